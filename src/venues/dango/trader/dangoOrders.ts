/** A `Trader`'s orders on Dango: what a snapshot and a receipt say of them, and which are this client's own. */
import * as BigDecimal from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { RecentMap } from "../../../internal/recentMap.js"
import { timeoutOption } from "../../../internal/timeout.js"
import { omittable, snakeStruct } from "../../../schema/codec/combinators.js"
import { parseDecimal, printTrimmed } from "../../../schema/codec/decimalText.js"
import { isArray, type Json } from "../../../schema/codec/Json.js"
import type { Message } from "../../../schema/dango/Message.js"
import type * as Order from "../../../schema/dango/Order.js"
import type { Receipt } from "../../../schema/dango/Outcome.js"
import type { PairParam, RestingOrder } from "../../../schema/dango/Perps.js"
import * as Decimal from "../../../schema/market/Decimal.js"
import type * as Market from "../../../schema/market/Market.js"
import { at } from "../../../services/sending/txSteps.js"
import type { Placed } from "../../../trading/Trader.js"
import type { LimitOrder } from "../../../trading/trader/venue.js"
import { assetOf, type Viewed } from "../feed/dangoClient.js"
import { fromResting, sizes, withFills } from "../feed/dangoOrderUpdates.js"
import { makeTriggers } from "../feed/dangoTriggers.js"
import type { ChainState } from "./dangoAccount.js"
import type { TraderClient } from "./dangoVenue.js"

/** The chain keeps only what remains of an order, and no time for a stop. The rest is remembered here, or looked up. */
export interface OrderRecords {
  /** Notes an order that is about to be sent, and gives the client order id by which it will be known. */
  readonly announce: (order: LimitOrder) => string
  /** A snapshot's resting orders, and then its stops. */
  readonly of: (snapshot: Viewed<ChainState>) => Effect.Effect<ReadonlyArray<Market.Order>>
}

const mostAnnounced = 2_000
// What has filled of an order is a detail, and an indexer that is down must not hold up a cancel.
const lookupMillis = 2_000

/** The stops of what has not filled of a resting order. The chain keeps them in the order, so they have no id. */
export const waitingStops = (order: Omit<RestingOrder, "reservedMargin">): ReadonlyArray<Market.Order> =>
  (["sl", "tp"] as const).flatMap((kind): ReadonlyArray<Market.Order> => {
    const stop = order[kind]
    if (stop === undefined) return []
    return [
      {
        orderId: `${order.orderId}:${kind}`,
        asset: assetOf(order.pairId),
        side: BigDecimal.isNegative(order.size) ? "BUY" : "SELL",
        type: kind === "sl" ? "STOP_MARKET" : "TAKE_PROFIT_MARKET",
        ...sizes(zero, BigDecimal.min(BigDecimal.abs(order.size), BigDecimal.abs(stop.size ?? order.size))),
        reduceOnly: true,
        isTrigger: true,
        triggerPrice: stop.triggerPrice,
        isPositionStop: false,
        status: "WAITING",
        rawStatus: "order_persisted",
        createdAt: order.createdAt,
        updatedAt: order.createdAt,
      },
    ]
  })

/** The id of the order that a `WAITING` stop waits for. */
export const entryIdOf = ({ orderId }: Market.Order): string => orderId.slice(0, orderId.indexOf(":"))

export const makeOrderRecords = (client: TraderClient): OrderRecords => {
  const announced = new RecentMap<string, LimitOrder>(mostAnnounced)
  let known = { height: 0, orders: new Map<string, Market.Order>() }

  const withTerms = (order: Market.Order): Market.Order => {
    const { timeInForce } = announced.get(order.clientOrderId ?? "") ?? known.orders.get(order.orderId) ?? {}
    return { ...order, isTrigger: false, ...(timeInForce && { timeInForce }) }
  }

  const recall = (order: RestingOrder, { block }: Viewed<ChainState>): Market.Order | undefined => {
    const remaining = BigDecimal.abs(order.size)
    const before = known.orders.get(order.orderId)
    if (before !== undefined && BigDecimal.equals(before.remainingSize, remaining)) return before
    const own = announced.get(order.clientOrderId ?? "")
    const size = before?.originalSize ?? own?.size
    if (size === undefined || BigDecimal.lessThan(size, remaining)) return undefined
    const base = before ?? withTerms(fromResting(order))
    if (BigDecimal.equals(size, remaining)) return base
    // A reduce-only order also shrinks with the position.
    if (order.reduceOnly) return undefined
    const filled = sizes(BigDecimal.subtract(size, remaining), remaining)
    return { ...base, ...filled, rawStatus: "order_filled", updatedAt: block.timestamp }
  }

  const of: OrderRecords["of"] = Effect.fnUntraced(function* (snapshot) {
    const { block, value } = snapshot
    const recalled = value.resting.map((order) => recall(order, snapshot))
    const strangers = value.resting.filter((_, at) => recalled[at] === undefined)
    const lookUp = timeoutOption(withFills(client, client.signer.address, strangers, block.height), lookupMillis)
    const found =
      strangers.length === 0 ? undefined : Option.getOrUndefined(Option.flatten(yield* Effect.option(lookUp)))
    const stops = makeTriggers(value.user, block.timestamp)
      .standing(block.timestamp)
      .map((stop) => {
        const before = known.orders.get(stop.orderId)
        if (before === undefined) return stop
        return BigDecimal.equals(before.remainingSize, stop.remainingSize) &&
          before.isPositionStop === stop.isPositionStop
          ? before
          : { ...stop, createdAt: before.createdAt }
      })
    const orders = [
      ...value.resting.map((order, at) => recalled[at] ?? withTerms(found?.get(order.orderId) ?? fromResting(order))),
      ...stops,
      ...value.resting.flatMap(waitingStops),
    ]
    if (block.height >= known.height) {
      known = { height: block.height, orders: new Map(orders.map((order) => [order.orderId, order])) }
    }
    return orders
  })

  return {
    announce: (order) => {
      const id = crypto.getRandomValues(new BigUint64Array(1)).join()
      announced.set(id, order)
      return id
    },
    of,
  }
}

/** What a transaction's events say of one order. */
interface Trace {
  filled: BigDecimal.BigDecimal
  /** The fills' sizes times their prices. */
  worth: BigDecimal.BigDecimal
  /** What the last fill left. The chain cuts a reduce-only order to the position first. */
  left?: BigDecimal.BigDecimal | undefined
  /** The size that went on the book. */
  resting?: BigDecimal.BigDecimal
  removal?: string
  clientOrderId?: string | undefined
}

const zero = BigDecimal.make(0n, 0)

const averageOf = (worth: BigDecimal.BigDecimal, size: BigDecimal.BigDecimal): BigDecimal.BigDecimal =>
  BigDecimal.normalize(BigDecimal.round(BigDecimal.unsafeDivide(worth, size), { scale: 12, mode: "half-even" }))

/**
 * The chain drops a stop that finds no price within its slippage, and also one whose slippage is above the market's
 * cap when it fires. Half the cap leaves room for a thin book, and for a cut in the cap.
 */
export const stopSlippage = (param: PairParam | undefined): BigDecimal.BigDecimal | undefined =>
  param && BigDecimal.scale(BigDecimal.multiply(param.maxMarketSlippage, BigDecimal.make(5n, 1)), 6)

export const signedSize = ({ side, size }: Pick<LimitOrder, "side" | "size">): BigDecimal.BigDecimal =>
  side === "BUY" ? size : BigDecimal.negate(size)

export const limitTerms = (orders: OrderRecords, order: LimitOrder): Order.LimitTerms => ({
  limitPrice: order.price,
  timeInForce: order.timeInForce,
  clientOrderId: order.timeInForce === "IOC" ? undefined : orders.announce(order),
})

/** What an order's result repeats of it. With no price it is a market order. */
type Terms = Pick<LimitOrder, "side" | "size" | "reduceOnly"> &
  (Pick<LimitOrder, "price" | "timeInForce"> | { readonly price?: undefined })

const decodeSubmit = Schema.decodeUnknownOption(
  snakeStruct({
    pairId: Schema.String,
    size: Decimal.FromText,
    reduceOnly: Schema.Boolean,
    kind: Schema.Struct({
      limit: omittable(
        snakeStruct({ limitPrice: Decimal.FromText, timeInForce: omittable(Schema.Literal("GTC", "IOC", "POST")) }),
      ),
    }),
  }),
)

/** The first order that a transaction submits, if any. */
export const orderIn = (messages: ReadonlyArray<Message>): (Terms & { readonly asset: Market.Asset }) | undefined => {
  const [order] = messages.flatMap((message) =>
    Option.toArray(decodeSubmit(at(message, "execute", "msg", "trade", "submit_order"))),
  )
  if (order === undefined) return undefined
  const { pairId, size, reduceOnly, kind } = order
  const side: Market.Side = BigDecimal.isNegative(size) ? "SELL" : "BUY"
  const terms = { asset: assetOf(pairId), side, size: BigDecimal.abs(size), reduceOnly }
  return kind.limit ? { ...terms, price: kind.limit.limitPrice, timeInForce: kind.limit.timeInForce ?? "GTC" } : terms
}

/** Reads a receipt once. The function that it gives takes each order with its place among those of the transaction. */
export const placedIn = (
  { orderIds, events }: Receipt,
  asset: Market.Asset,
  time: DateTime.Utc,
): ((order: Terms, place: number) => Placed) => {
  const byOrder = new Map<string, Trace>(orderIds.map((orderId) => [orderId, { filled: zero, worth: zero }]))
  for (const event of events) {
    const trace = "orderId" in event ? byOrder.get(event.orderId) : undefined
    if (trace === undefined || !("orderId" in event)) continue
    trace.clientOrderId = event.clientOrderId
    if (event._tag === "OrderFilled") {
      const size = BigDecimal.abs(event.fillSize)
      trace.filled = BigDecimal.sum(trace.filled, size)
      trace.worth = BigDecimal.sum(trace.worth, BigDecimal.multiply(size, event.fillPrice))
      trace.left = event.remainingOrderSize
    } else if (event._tag === "OrderRemoved") trace.removal = event.reason
    else trace.resting = event._tag === "OrderResized" ? event.newSize : event.size
  }

  return (order, place) => {
    const orderId = orderIds[place] ?? ""
    const { filled = zero, worth = zero, left, resting, removal, clientOrderId } = byOrder.get(orderId) ?? {}
    const figures = sizes(filled, resting ?? left ?? BigDecimal.subtract(order.size, filled))
    // What is left of a market or IOC order is dropped with no event.
    const isDropped = figures.status !== "FILLED" && (resting === undefined || removal !== undefined)
    return {
      orderId,
      ...(clientOrderId !== undefined && { clientOrderId }),
      asset,
      side: order.side,
      ...(order.price === undefined
        ? { type: "MARKET", timeInForce: "IOC" }
        : { type: "LIMIT", price: order.price, timeInForce: order.timeInForce }),
      reduceOnly: order.reduceOnly,
      isTrigger: false,
      ...figures,
      ...(BigDecimal.isPositive(filled) && { averagePrice: averageOf(worth, filled) }),
      ...(isDropped && { status: "CANCELLED" }),
      rawStatus: removal ?? (resting === undefined ? "order_filled" : "order_persisted"),
      createdAt: time,
      updatedAt: time,
    }
  }
}

/** Tells the orders of this client, those sent straight through `Exchange` too, from another process's. */
interface OwnOrders {
  /** Takes the messages of each transaction before it leaves. */
  readonly note: (messages: ReadonlyArray<Json>) => void
  readonly isForeign: (order: Market.Order | Market.Fill) => boolean
}

const mostMarks = 10_000

const priceText = (price: Json | BigDecimal.BigDecimal | undefined): string => {
  const parsed = typeof price === "string" ? parseDecimal(price) : price
  return BigDecimal.isBigDecimal(parsed) ? printTrimmed(parsed) : ""
}

/** A market or IOC order can have no client id. Without one an order is known by its terms, and a likeness spares it. */
const marksOfOrder = (order: Json | undefined): ReadonlyArray<string> => {
  if (order === undefined) return []
  const [pairId, limit] = [at(order, "pair_id"), at(order, "kind", "limit")]
  const stops = [at(order, "tp"), at(order, "sl")].flatMap((stop) => marksOfStop(pairId, stop))
  const clientId = at(limit, "client_order_id")
  if (typeof clientId === "string") return [clientId, ...stops]
  const trade = `${pairId} ${String(at(order, "size")).startsWith("-") ? "SELL" : "BUY"}`
  return [`${trade} ${priceText(at(limit, "limit_price"))}`, ...(at(order, "reduce_only") ? [] : [trade]), ...stops]
}

const marksOfStop = (pairId: Json | undefined, stop: Json | undefined): ReadonlyArray<string> =>
  stop ? [`${pairId} stop ${priceText(at(stop, "trigger_price"))}`] : []

const marksOf = (message: Json): ReadonlyArray<string> => {
  const trade = at(message, "execute", "msg", "trade")
  const [batch, stop] = [at(trade, "batch_update_orders"), at(trade, "submit_conditional_order")]
  if (isArray(batch)) return batch.flatMap((step) => marksOfOrder(at(step, "submit")))
  return stop ? marksOfStop(at(stop, "pair_id"), stop) : marksOfOrder(at(trade, "submit_order"))
}

const onlyReduces = ({ side, size, startPosition }: Market.Fill): boolean =>
  startPosition !== undefined &&
  BigDecimal.lessThanOrEqualTo(size, side === "SELL" ? startPosition : BigDecimal.negate(startPosition))

export const makeOwnOrders = (): OwnOrders => {
  const marks = new RecentMap<string, true>(mostMarks)
  return {
    note: (messages) => {
      for (const mark of messages.flatMap(marksOf)) marks.set(mark, true)
    },
    isForeign: (order) => {
      const { clientOrderId, asset, side } = order
      // It may be a close or a stop of ours, and it leaves nothing to get out of.
      if ("fee" in order) return !onlyReduces(order) && !marks.has(clientOrderId ?? `${asset.assetId} ${side}`)
      const terms = order.isTrigger ? `stop ${priceText(order.triggerPrice)}` : `${side} ${priceText(order.price)}`
      return !marks.has(clientOrderId ?? `${asset.assetId} ${terms}`)
    },
  }
}
