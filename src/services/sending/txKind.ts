import { isArray, type Json, member } from "../../schema/Json.js"
import type { Kind } from "../nonces/state.js"

const at = (json: Json | undefined, ...path: ReadonlyArray<string>): Json | undefined => path.reduce(member, json)

const kindOfOrder = (order: Json | undefined): Kind =>
  at(order, "kind", "limit", "time_in_force") === "POST" ? "postOnly" : "other"

const stepsOf = (message: Json): ReadonlyArray<Kind> => {
  const trade = at(message, "execute", "msg", "trade")
  const batch = at(trade, "batch_update_orders")
  if (isArray(batch))
    return batch.map((step) => (at(step, "cancel") === undefined ? kindOfOrder(at(step, "submit")) : "cancel"))
  const isCancel = (at(trade, "cancel_order") ?? at(trade, "cancel_conditional_order")) !== undefined
  return [isCancel ? "cancel" : kindOfOrder(at(trade, "submit_order"))]
}

/** Where a block will place a transaction: post-only orders first, with any cancels beside them, then pure cancels. */
export const txKind = (messages: ReadonlyArray<Json>): Kind => {
  const steps = messages.flatMap(stepsOf)
  return steps.includes("other") ? "other" : steps.includes("postOnly") ? "postOnly" : "cancel"
}
