/** Turns stale quotes into fresh ones: in one request if they pair up, and otherwise by a cancel and an order. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import type { OrderRejected } from "../../../errors/order.js"
import type * as Market from "../../../schema/market/Market.js"
import type { TradeError } from "../../../trading/Trader.js"
import { runOrRefused } from "../../../trading/trader/partway.js"
import type { LimitOrder, Replaced } from "../../../trading/trader/venue.js"

type Orders = ReadonlyArray<Market.Order>
type Quotes = ReadonlyArray<LimitOrder>
type Result = Either.Either<Market.Order, OrderRejected>

export interface Quoting {
  readonly place: (order: LimitOrder, replaces?: Market.Order) => Effect.Effect<Market.Order, TradeError>
  readonly cancel: (orders: Orders) => Effect.Effect<void, TradeError>
  /** Whether stops wait for an order, which only `cancel` keeps on what it has filled. */
  readonly hasStops: (order: Market.Order) => boolean
  /** Whether the address's request budget may not reach to so many items. */
  readonly isShortOf: (items: number) => Effect.Effect<boolean>
}

interface Pair {
  readonly old: Market.Order
  readonly order: LimitOrder
  /** The order's place among the fresh ones. */
  readonly at: number
}

/** Whether a new order would meet an old one that is replaced only after it. */
const meetsOwn = (pairs: ReadonlyArray<Pair>): boolean => {
  const best: { BUY?: BigDecimal.BigDecimal; SELL?: BigDecimal.BigDecimal } = {}
  return pairs.toReversed().some(({ old: { side, price }, order }) => {
    const [bid, ask] = order.side === "BUY" ? [order.price, best.SELL] : [best.BUY, order.price]
    if (price !== undefined) best[side] = (side === "BUY" ? BigDecimal.max : BigDecimal.min)(best[side] ?? price, price)
    return bid !== undefined && ask !== undefined && BigDecimal.greaterThanOrEqualTo(bid, ask)
  })
}

/** The venue refuses a modify that changes the side, and perhaps one to or from reduce-only, or from a trigger. */
const canBecome = ({ old, order }: Pair): boolean =>
  old.side === order.side && old.reduceOnly !== true && !order.reduceOnly && old.triggerPrice === undefined

/** The venue runs the pairs in turn, so the side that the market moved toward has to go first. */
const pairUp = (stale: Orders, fresh: Quotes): ReadonlyArray<Pair> | undefined => {
  if (stale.length !== fresh.length) return undefined
  const startingWith = (first: Market.Side): ReadonlyArray<Pair> => {
    const rank = ({ side }: { readonly side: Market.Side }): number => (side === first ? 0 : 1)
    const olds = stale.toSorted((a, b) => rank(a) - rank(b))
    return [...fresh.entries()]
      .sort(([, a], [, b]) => rank(a) - rank(b))
      .flatMap(([at, order], place) => (olds[place] === undefined ? [] : [{ old: olds[place], order, at }]))
  }
  return [startingWith("BUY"), startingWith("SELL")].find((pairs) => pairs.every(canBecome) && !meetsOwn(pairs))
}

/** Sends at one moment, to share a request. A failure that is no refusal waits for the others' results. */
const together = (
  sends: ReadonlyArray<Effect.Effect<Market.Order, TradeError>>,
): Effect.Effect<ReadonlyArray<Result>, TradeError> =>
  Effect.flatMap(Effect.forEach(sends, Effect.either, { concurrency: "unbounded" }), runOrRefused)

const isRefusedFor = (result: Result | undefined, ...reasons: ReadonlyArray<OrderRejected["reason"]>): boolean =>
  result?._tag === "Left" && reasons.includes(result.left.reason)

/** Places again the quotes that stale orders stood in the way of, which have gone since. */
const placeAgain = (
  { place }: Quoting,
  fresh: Quotes,
  results: ReadonlyArray<Result>,
  wasHindered: (result: Result | undefined, at: number) => boolean,
): Effect.Effect<ReadonlyArray<Result>, TradeError> => {
  const hindered = [...fresh.entries()].filter(([at]) => wasHindered(results[at], at))
  return Effect.map(together(hindered.map(([, order]) => place(order))), (again) => {
    const byPlace = new Map(hindered.map(([at], turn) => [at, again[turn]]))
    return results.map((result, at) => byPlace.get(at) ?? result)
  })
}

const modify = Effect.fnUntraced(function* (
  quoting: Quoting,
  pairs: ReadonlyArray<Pair>,
  fresh: Quotes,
): Effect.fn.Return<Replaced, TradeError> {
  const modified = yield* together(pairs.map(({ order, old }) => quoting.place(order, old)))
  const byPlace = new Map(pairs.map(({ at }, turn) => [at, modified[turn]]))
  const results = fresh.flatMap((_, at) => byPlace.get(at) ?? [])
  const replaced = pairs.filter(({ at }) => !isRefusedFor(results[at], "RateLimited"))
  // Only some refusals come after the old order was cancelled, and their texts are no proof of which.
  yield* quoting.cancel(replaced.filter(({ at }) => results[at]?._tag === "Left").map(({ old }) => old))
  // The orders that were replaced after it still held their margin.
  const wasEarly = (result: Result | undefined, at: number): boolean =>
    isRefusedFor(result, "InsufficientMargin") && at !== pairs.at(-1)?.at
  return { results: yield* placeAgain(quoting, fresh, results, wasEarly), removed: replaced.map(({ old }) => old) }
})

/** With the request budget spent, the venue would take the cancels and refuse the orders. So the orders go first. */
const placeThenCancel = Effect.fnUntraced(function* (
  quoting: Quoting,
  stale: Orders,
  fresh: Quotes,
): Effect.fn.Return<Replaced, TradeError> {
  const results = yield* together(fresh.map((order) => quoting.place(order)))
  const refusedSides = new Set(
    fresh.filter((_, at) => isRefusedFor(results[at], "RateLimited")).map(({ side }) => side),
  )
  const removed = results.some((result) => !isRefusedFor(result, "RateLimited"))
    ? stale.filter(({ side }) => !refusedSides.has(side))
    : []
  yield* quoting.cancel(removed)
  const wasHindered = (result: Result | undefined): boolean =>
    removed.length > 0 && isRefusedFor(result, "InsufficientMargin", "PostOnlyWouldCross", "TooManyOrders")
  return { results: yield* placeAgain(quoting, fresh, results, wasHindered), removed }
})

export const replace = Effect.fnUntraced(function* (
  quoting: Quoting,
  stale: Orders,
  fresh: Quotes,
): Effect.fn.Return<Replaced, TradeError> {
  const pairs = stale.some(quoting.hasStops) ? undefined : pairUp(stale, fresh)
  if (pairs !== undefined) return yield* modify(quoting, pairs, fresh)
  const isSwap = stale.length > 0 && fresh.length > 0
  if (isSwap && (yield* quoting.isShortOf(stale.length + fresh.length))) {
    return yield* placeThenCancel(quoting, stale, fresh)
  }
  yield* quoting.cancel(stale)
  return { results: yield* together(fresh.map((order) => quoting.place(order))), removed: stale }
})
