/** What a transaction does to orders: where a block will place it, and which cancels concern it. */

import { isArray, type Json, member } from "../../schema/codec/Json.js"
import { cancelTag } from "../../trading/Sender.js"
import type { Kind } from "../nonces/nonceState.js"

/** The value at a path in a message, if there is one. */
export const at = (json: Json | undefined, ...path: ReadonlyArray<string>): Json | undefined =>
  path.reduce(member, json)

/** A cancel concerns a send if one of its `removes` is among the other's `leaves`. */
export interface Steps {
  readonly kind: Kind
  /** Enough gas to run them with no simulation, less the signature's. */
  readonly gas: number
  /** How many orders and stops they place. An entry and its stops are one. */
  readonly orders: number
  readonly leaves: ReadonlyArray<string>
  readonly removes: ReadonlyArray<string>
}

/** What every order and trigger in a pair leaves, and what an exit that trades there removes. */
export const marketTag = (pair: Json | undefined): string => `market ${pair}`
export const isMarketTag = (tag: string): boolean => tag.startsWith("market ")

// The whole limit is paid for, so only a transaction that may walk a book or all orders gets much.
const gas = { step: 400_000, walk: 5_000_000 }

const directions = ["above", "below"]
const triggers = (pair: Json | undefined, which: ReadonlyArray<Json | undefined>): ReadonlyArray<string> =>
  which.map((direction) => `trigger ${pair} ${direction}`)

const submit = (order: Json | undefined): Steps => {
  const limit = at(order, "kind", "limit")
  const timeInForce = at(limit, "time_in_force")
  const clientId = at(limit, "client_order_id")
  const canRest = limit !== undefined && timeInForce !== "IOC"
  // Either of these overwrites both triggers.
  const hasTriggers = Boolean(at(order, "tp") ?? at(order, "sl"))
  const leaves = [
    ...(order === undefined ? [] : [marketTag(at(order, "pair_id"))]),
    ...(canRest ? ["order"] : []),
    ...(canRest && clientId !== undefined ? [`order ${clientId}`] : []),
    ...(hasTriggers ? ["trigger", ...triggers(at(order, "pair_id"), directions)] : []),
  ]
  return {
    kind: timeInForce === "POST" ? "postOnly" : "other",
    gas: gas.walk,
    orders: order === undefined ? 0 : 1,
    leaves,
    removes: [],
  }
}

const cancelOf = (removes: ReadonlyArray<string>): Steps => ({
  kind: "cancel",
  gas: removes.includes("order") || removes.includes("trigger") ? gas.walk : 0,
  orders: 0,
  leaves: [cancelTag],
  removes,
})

// An order has its id only once it is in a block, so a cancel by that id concerns nothing in flight.
const cancel = (which: Json): Steps => {
  const clientId = at(which, "one_by_client_order_id")
  return cancelOf(which === "all" ? ["order"] : clientId === undefined ? [] : [`order ${clientId}`])
}

const cancelTriggers = (which: Json): Steps => {
  const one = at(which, "one")
  if (one !== undefined) return cancelOf(triggers(at(one, "pair_id"), [at(one, "trigger_direction")]))
  return cancelOf(which === "all" ? ["trigger"] : triggers(at(which, "all_for_pair", "pair_id"), directions))
}

const inBatch = (step: Json): Steps => {
  const which = at(step, "cancel")
  return which === undefined ? submit(at(step, "submit")) : cancel(which)
}

const inMessage = (message: Json): ReadonlyArray<Steps> => {
  const trade = at(message, "execute", "msg", "trade")
  const batch = at(trade, "batch_update_orders")
  if (isArray(batch)) return batch.map(inBatch)
  const orders = at(trade, "cancel_order")
  if (orders !== undefined) return [cancel(orders)]
  const stops = at(trade, "cancel_conditional_order")
  if (stops !== undefined) return [cancelTriggers(stops)]
  const stop = at(trade, "submit_conditional_order")
  if (stop === undefined) return [submit(at(trade, "submit_order"))]
  const pair = at(stop, "pair_id")
  const leaves = [marketTag(pair), "trigger", ...triggers(pair, [at(stop, "trigger_direction")])]
  return [{ kind: "other", gas: 0, orders: 1, leaves, removes: [] }]
}

/** A block runs post-only orders first, with any cancels beside them, then pure cancels, and then the rest. */
export const stepsOf = (messages: ReadonlyArray<Json>): Steps => {
  const steps = messages.flatMap(inMessage)
  const has = (kind: Kind): boolean => steps.some((step) => step.kind === kind)
  return {
    kind: has("other") ? "other" : has("postOnly") ? "postOnly" : "cancel",
    gas: steps.reduce((most, step) => Math.max(most, step.gas), 0) + steps.length * gas.step,
    orders: steps.reduce((sum, step) => sum + step.orders, 0),
    leaves: [...new Set(steps.flatMap(({ leaves }) => leaves))],
    removes: [...new Set(steps.flatMap(({ removes }) => removes))],
  }
}
