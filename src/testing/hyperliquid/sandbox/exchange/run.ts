import type { Venue } from "../venue.js"
import type { Action } from "../wire/actions.js"
import { type ActionReply, err, notModelled, ok } from "../wire/replies.js"
import { approveAgent, approveBuilderFee, createSubAccount, setReferrer } from "./access.js"
import { cancelOrders, modifyOrders, scheduleCancel } from "./cancels.js"
import { subAccountTransfer, updateIsolatedMargin, updateLeverage, usdClassTransfer } from "./funds.js"
import { placeOrders } from "./orders.js"

/** Carries out an action on an account. */
export const runAction = (venue: Venue, user: string, action: Action): ActionReply => {
  switch (action.type) {
    case "order":
      return placeOrders(venue, user, action)
    case "cancel":
    case "cancelByCloid":
      return cancelOrders(venue, user, action)
    case "modify":
    case "batchModify":
      return modifyOrders(venue, user, action)
    case "scheduleCancel":
      return scheduleCancel(venue, user, action)
    case "updateLeverage":
      return updateLeverage(venue, user, action)
    case "updateIsolatedMargin":
      return updateIsolatedMargin(venue, user, action)
    case "usdClassTransfer":
      return usdClassTransfer(venue, user, action)
    case "subAccountTransfer":
      return subAccountTransfer(venue, user, action)
    case "createSubAccount":
      return createSubAccount(venue, user, action)
    case "approveAgent":
      return approveAgent(venue, user, action)
    case "approveBuilderFee":
      return approveBuilderFee(venue, user, action)
    case "setReferrer":
      return setReferrer(venue, user, action)
    case "twapOrder":
    case "twapCancel":
      return err(notModelled(action.type))
    case "noop":
      return ok()
  }
}

/** The order within a block: what cannot take from the book, then cancels, then what can. */
export const priorities = { passive: 0, cancel: 1, taker: 2 } as const

export const priorityOf = (action: Action): number => {
  if ("cancels" in action) return priorities.cancel
  const modifies = action.type === "batchModify" ? action.modifies : action.type === "modify" ? [action] : []
  const orders = action.type === "order" ? action.orders : modifies.map(({ order }) => order)
  return orders.some(({ t }) => "limit" in t && t.limit.tif !== "Alo") ? priorities.taker : priorities.passive
}

/** Whether an action sits out one timed block. On the venue a taker or a plain cancel takes twice as long as the rest. */
export const isSlow = (action: Action): boolean =>
  "cancels" in action ? action.f !== true : priorityOf(action) === priorities.taker
