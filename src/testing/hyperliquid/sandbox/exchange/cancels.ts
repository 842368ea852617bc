/** The actions that end orders: cancels, modifications and the scheduled cancel. */
import { dayMillis, one, print } from "../numbers.js"
import type { Order } from "../records.js"
import type { Venue } from "../venue.js"
import type { ActionOf } from "../wire/actions.js"
import { type ActionReply, err, errorOf, type OrderStatus, ok } from "../wire/replies.js"
import { cancel, cancelEach, findOpen, openOrders, triggerOf } from "./lifecycle.js"
import { batchFault, place, readOrders, statusesReply, unlisted } from "./orders.js"

const scheduling = { volume: 1_000_000n * one, leadMillis: 5_000, firingsPerDay: 10 }

export const cancelOrders = (venue: Venue, user: string, action: ActionOf<"cancel" | "cancelByCloid">): ActionReply => {
  const targets = action.cancels.map((each) =>
    "o" in each ? { asset: each.a, ref: each.o } : { asset: each.asset, ref: each.cloid },
  )
  const unknown = targets.find(({ asset }) => venue.marketOf(asset) === undefined)
  if (unknown !== undefined) return err(unlisted(unknown.asset))
  const statuses = targets.map(({ asset, ref }) => {
    const order = findOpen(venue, user, ref)
    if (order === undefined || venue.market(order.pairId).asset !== asset) {
      return { error: `Order was never placed, already canceled, or filled. asset=${asset}` }
    }
    if (action.f && triggerOf(order) !== undefined)
      return { error: `Cannot fast cancel a trigger order. asset=${asset}` }
    cancel(venue, order, "canceled")
    return "success"
  })
  return ok("cancel", { statuses })
}

/** Cancels, then places under a new oid. The old order is gone even if the new one is refused, unless it changes side. */
const replace = (venue: Venue, old: Order | undefined, order: Order, alwaysPlace: boolean): OrderStatus => {
  if (old === undefined && !alwaysPlace) return { error: "Cannot modify canceled or filled order" }
  if (old !== undefined && (old.isBid !== order.isBid || old.reduceOnly !== order.reduceOnly)) {
    return { error: "Attempted to modify to invalid new order" }
  }
  if (old !== undefined) cancel(venue, old, "canceled")
  const status =
    alwaysPlace || order.tif === "Alo" || order.tif === "Gtc"
      ? place(venue, alwaysPlace ? order : { ...order, tif: "Alo" })
      : { error: "The new order must be Alo or Gtc, unless it is always placed." }
  const error = errorOf(status)
  return error === undefined ? status : { error: `Error placing new order during modify: ${error}` }
}

export const modifyOrders = (venue: Venue, user: string, action: ActionOf<"modify" | "batchModify">): ActionReply => {
  const modifies = action.type === "modify" ? [action] : action.modifies
  const read = readOrders(
    venue,
    user,
    modifies.map(({ order }) => order),
  )
  if (typeof read === "string") return err(read)
  const oldOf = (index: number): Order | undefined => {
    const ref = modifies[index]?.oid
    const old = ref === undefined ? undefined : findOpen(venue, user, ref)
    return old?.pairId === read[index]?.pairId ? old : undefined
  }
  // An exit that stays a trigger order stays in its group.
  const orders = read.map((order, index) => {
    const old = oldOf(index)
    return { ...order, builderRate: old?.builderRate, group: order.trigger && old?.trigger && old.group }
  })
  const fault =
    orders.length === 0
      ? "Orders are empty."
      : orders.map((order) => batchFault(venue, order)).find((text) => text !== undefined)
  const statuses =
    fault === undefined
      ? orders.map((order, index) => replace(venue, oldOf(index), order, action.a ?? false))
      : [{ error: fault }]
  if (action.type === "batchModify") return statusesReply(statuses)
  const error = errorOf(statuses[0])
  return error === undefined ? ok() : err(error)
}

const firingsOn = (venue: Venue, user: string, time: number): { day: number; count: number } => {
  const { firings } = venue.user(user)
  const day = Math.floor(time / dayMillis)
  return firings.day === day ? firings : { day, count: 0 }
}

export const scheduleCancel = (venue: Venue, user: string, { time }: ActionOf<"scheduleCancel">): ActionReply => {
  const { volume } = venue.user(user)
  if (time === undefined) {
    venue.cancelTimes.delete(user)
    return ok()
  }
  if (volume < scheduling.volume) {
    return err(
      `Cannot set scheduled cancel time until enough volume traded. Required: $1000000. Traded: $${print(volume, 2)}.`,
    )
  }
  if (time < venue.now + scheduling.leadMillis) {
    return err("Scheduled cancel time too early, must be at least 5 seconds after current time.")
  }
  if (firingsOn(venue, user, venue.now).count >= scheduling.firingsPerDay) {
    return err("Scheduled cancel has been triggered too many times today.")
  }
  venue.cancelTimes.set(user, time)
  return ok()
}

/** Cancels all orders of the users whose time has come. */
export const runScheduledCancels = (venue: Venue): void => {
  for (const [user, time] of venue.cancelTimes) {
    if (time > venue.now) continue
    const { day, count } = firingsOn(venue, user, time)
    venue.cancelTimes.delete(user)
    venue.user(user).firings = { day, count: count + 1 }
    cancelEach(venue, openOrders(venue, user), "scheduledCancel")
  }
}
