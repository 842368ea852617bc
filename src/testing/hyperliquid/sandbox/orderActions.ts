/** The actions that place, cancel and modify orders: what sinks a whole batch, and what sinks one order. */
import { abs } from "../../../simulation/engine/fixed.js"
import type { Group, Order, TriggerTerms, Venue } from "./exchangeState.js"
import {
  announce,
  arm,
  awaitsEntry,
  cancel,
  cancelEach,
  cannotReduce,
  canReduce,
  execute,
  findOpen,
  openOrders,
  plainOrder,
  reject,
  triggerOf,
} from "./orderExecution.js"
import type { Market } from "./perpMarket.js"
import {
  type ActionOf,
  type ActionReply,
  err,
  errorOf,
  notModelled,
  type OrderStatus,
  ok,
  type WireOrder,
} from "./wireActions.js"
import { dayMillis, mul, one, print, stepOf } from "./wireNumbers.js"

const minimumValue = 10n * one
const belowMinimum = "Order must have minimum value of $10."
const timesInForce = { Gtc: "GTC", Ioc: "IOC", FrontendMarket: "IOC", Alo: "POST" } as const
/** In tenths of a basis point. */
const maxBuilderFee = 100

const statusesReply = (statuses: ReadonlyArray<OrderStatus>): ActionReply => ok("order", { statuses })

/** The words for an asset id that is not a listed perpetual. */
export const unlisted = (asset: number): string => {
  return asset >= 10_000 && asset < 100_000 ? notModelled("spot trading") : `Invalid asset ${asset}.`
}

const triggerTerms = ({ b, t }: WireOrder): TriggerTerms | undefined => {
  if (!("trigger" in t)) return undefined
  const { triggerPx, isMarket, tpsl } = t.trigger
  return {
    triggerPrice: triggerPx,
    isMarket,
    tpsl,
    direction: b === (tpsl === "sl") ? "above" : "below",
    hasFired: false,
  }
}

/** Numbers the orders of a batch, or gives the words for an asset that is not listed. */
const readOrders = (venue: Venue, user: string, wires: ReadonlyArray<WireOrder>): Array<Order> | string => {
  const orders: Array<Order> = []
  for (const wire of wires) {
    const market = venue.marketOf(wire.a)
    if (market === undefined) return unlisted(wire.a)
    orders.push({
      ...plainOrder(venue, user, market.coin, wire.b ? wire.s : -wire.s, wire.p),
      isBid: wire.b,
      reduceOnly: wire.r ?? false,
      tif: "limit" in wire.t ? wire.t.limit.tif : undefined,
      trigger: triggerTerms(wire),
      cloid: wire.c,
    })
  }
  return orders
}

/** An order that closes the whole position may be of any value. */
const isBelowMinimum = (venue: Venue, { user, pairId, size, price, reduceOnly }: Order): boolean =>
  size !== 0n &&
  mul(abs(size), price) < minimumValue &&
  !(reduceOnly && abs(size) >= abs(venue.positionSize(user, pairId)))

const isFarFrom = ({ markPrice }: Market, price: bigint): boolean => price * 5n <= markPrice || price > markPrice * 5n

/** The fault of one order that sinks its whole batch. */
const batchFault = (venue: Venue, order: Order): string | undefined => {
  const { size, price, trigger, group } = order
  const market = venue.market(order.pairId)
  const isOnPosition = group !== undefined && group.entryId === undefined
  if (size === 0n && !isOnPosition) return "Order has zero size."
  if (size % market.lot !== 0n) return "Order has invalid size."
  if (price === 0n || price % market.finestTick !== 0n) return "Order has invalid price."
  if (trigger === undefined && isFarFrom(market, price)) {
    return "Order price cannot be more than 80% away from the reference price"
  }
  return order.tif === "Alo" && isBelowMinimum(venue, order) ? `${belowMinimum} asset=${market.asset}` : undefined
}

const hasTooManyOrders = (venue: Venue, { user, reduceOnly, trigger }: Order): boolean => {
  const { waiting, volume, dexes } = venue.user(user)
  const earned = reduceOnly || trigger !== undefined ? 0 : Math.min(4_000, Number(volume / (5_000_000n * one)))
  const open = [...dexes].reduce((count, { accounts }) => count + accounts.get(user).openOrderCount, waiting.size)
  return open >= venue.settings.maxOpenOrders + earned
}

const orderFault = (venue: Venue, order: Order): readonly [status: string, text: string] | undefined => {
  const { trigger, tif } = order
  const market = venue.market(order.pairId)
  if (!market.isOnTick(order.price)) return ["tickRejected", "Price must be divisible by tick size."]
  if (trigger !== undefined && !market.isOnTick(trigger.triggerPrice))
    return ["badTriggerPxRejected", "Invalid TP/SL price."]
  if (!awaitsEntry(venue, order)) {
    // A reduce-only trigger is taken on a flat account, to wait for a position.
    const mayWait = trigger !== undefined && venue.positionSize(order.user, order.pairId) === 0n
    if (order.reduceOnly && !mayWait && !canReduce(venue, order)) return cannotReduce
    if (isBelowMinimum(venue, order)) return ["minTradeNtlRejected", belowMinimum]
  }
  const mayRest = tif === undefined || timesInForce[tif] !== "IOC"
  return mayRest && hasTooManyOrders(venue, order) ? ["tooManyOpenOrdersRejected", "Too many open orders."] : undefined
}

/** Checks and places one order. A trigger order waits; if the mark has passed it, it fires as the block ends. */
const place = (venue: Venue, order: Order): OrderStatus => {
  const fault = orderFault(venue, order)
  if (fault !== undefined) return reject(venue, order, ...fault)
  if (order.tif !== undefined) return execute(venue, order, timesInForce[order.tif])
  venue.user(order.user).waiting.set(order.id, order)
  order.group?.exitIds.push(order.id)
  announce(venue, order)
  if (awaitsEntry(venue, order)) return "waitingForFill"
  arm(venue, order)
  return order.group === undefined ? { resting: { oid: Number(order.id), cloid: order.cloid } } : "waitingForTrigger"
}

const groupFault = (entry: Order | undefined, exits: ReadonlyArray<Order>): string | undefined => {
  const [first] = exits
  if (entry?.trigger !== undefined) return "Main order cannot be trigger order."
  if (exits.some(({ trigger }) => trigger === undefined)) return "TP/SL orders must be trigger orders."
  if (exits.some(({ reduceOnly }) => !reduceOnly)) return "TP/SL orders must be reduce-only."
  if (new Set(exits.map(({ trigger }) => trigger?.tpsl)).size < exits.length)
    return "A group has at most one TP and one SL."
  const coin = (entry ?? first)?.pairId
  const isBid = entry === undefined ? first?.isBid : !entry.isBid
  const fits = exits.every((exit) => exit.pairId === coin && exit.isBid === isBid)
  return fits ? undefined : "TP/SL orders must close the position of their group."
}

export const placeOrders = (venue: Venue, user: string, action: ActionOf<"order">): ActionReply => {
  const { grouping = "na", builder } = action
  if (builder !== undefined && builder.f > maxBuilderFee) return err("Builder fee is too high.")
  // A fee of zero needs no approval: Hummingbot names its builder so on every mainnet order.
  if (
    builder !== undefined &&
    builder.f > (venue.user(venue.user(user).owner?.address ?? user).builderFees.get(builder.b) ?? 0)
  ) {
    return err("Builder fee has not been approved.")
  }
  const read = readOrders(venue, user, action.orders)
  if (typeof read === "string") return err(read)
  if (read.length === 0) return statusesReply([{ error: "Orders are empty." }])

  const entry = grouping === "normalTpsl" ? read[0] : undefined
  const group: Group | undefined = grouping === "na" ? undefined : { entryId: entry?.id, exitIds: [] }
  const builderRate = builder && BigInt(builder.f) * stepOf(5)
  const orders = read.map((order) => ({ ...order, group, builderRate }))
  const fault =
    (group && groupFault(entry, entry === undefined ? read : read.slice(1))) ??
    orders.map((order) => batchFault(venue, order)).find((text) => text !== undefined)
  if (fault !== undefined) return statusesReply([{ error: fault }])

  const statuses: Array<OrderStatus> = []
  for (const order of orders) {
    statuses.push(place(venue, order))
    // The exits of a refused entry are not placed, and get no status.
    if (entry !== undefined && errorOf(statuses[0]) !== undefined) break
  }
  return statusesReply(statuses)
}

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
