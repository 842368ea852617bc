/** The `order` action: what sinks a whole batch, what sinks one order, and how the rest are placed. */
import { abs } from "../../../engine/fixed.js"
import type { Market } from "../market.js"
import { mul, one, stepOf } from "../numbers.js"
import type { Group, Order, TriggerTerms } from "../records.js"
import type { Venue } from "../venue.js"
import type { ActionOf, WireOrder } from "../wire/actions.js"
import { type ActionReply, err, errorOf, notModelled, type OrderStatus, ok } from "../wire/replies.js"
import { announce, arm, awaitsEntry, canReduce } from "./lifecycle.js"
import { cannotReduce, execute, plainOrder, reject } from "./trading.js"

const minimumValue = 10n * one
const belowMinimum = "Order must have minimum value of $10."
const timesInForce = { Gtc: "GTC", Ioc: "IOC", FrontendMarket: "IOC", Alo: "POST" } as const
/** In tenths of a basis point. */
const maxBuilderFee = 100

export const statusesReply = (statuses: ReadonlyArray<OrderStatus>): ActionReply => ok("order", { statuses })

/** The words for an asset id that is not a listed perpetual. */
export const unlisted = (asset: number): string => {
  if (asset < 10_000) return `Invalid asset ${asset}.`
  return notModelled(asset < 100_000 ? "spot trading" : "builder dexes")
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
export const readOrders = (venue: Venue, user: string, wires: ReadonlyArray<WireOrder>): Array<Order> | string => {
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
  !(reduceOnly && abs(size) >= abs(venue.accounts.positionSize(user, pairId)))

const isFarFrom = ({ markPrice }: Market, price: bigint): boolean => price * 5n <= markPrice || price > markPrice * 5n

/** The fault of one order that sinks its whole batch. */
export const batchFault = (venue: Venue, order: Order): string | undefined => {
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
  const { waiting, volume } = venue.user(user)
  const earned = reduceOnly || trigger !== undefined ? 0 : Math.min(4_000, Number(volume / (5_000_000n * one)))
  return venue.accounts.get(user).openOrderCount + waiting.size >= venue.settings.maxOpenOrders + earned
}

const orderFault = (venue: Venue, order: Order): readonly [status: string, text: string] | undefined => {
  const { trigger, tif } = order
  const market = venue.market(order.pairId)
  if (!market.isOnTick(order.price)) return ["tickRejected", "Price must be divisible by tick size."]
  if (trigger !== undefined && !market.isOnTick(trigger.triggerPrice))
    return ["badTriggerPxRejected", "Invalid TP/SL price."]
  if (!awaitsEntry(venue, order)) {
    // A reduce-only trigger is taken on a flat account, to wait for a position.
    const mayWait = trigger !== undefined && venue.accounts.positionSize(order.user, order.pairId) === 0n
    if (order.reduceOnly && !mayWait && !canReduce(venue, order)) return cannotReduce
    if (isBelowMinimum(venue, order)) return ["minTradeNtlRejected", belowMinimum]
  }
  const mayRest = tif === undefined || timesInForce[tif] !== "IOC"
  return mayRest && hasTooManyOrders(venue, order) ? ["tooManyOpenOrdersRejected", "Too many open orders."] : undefined
}

/** Checks and places one order. A trigger order waits; if the mark has passed it, it fires as the block ends. */
export const place = (venue: Venue, order: Order): OrderStatus => {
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
  if (
    builder !== undefined &&
    builder.f > (venue.user(venue.user(user).owner?.address ?? user).builderFees.get(builder.b) ?? -1)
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
