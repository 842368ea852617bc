/** Turns stale quotes into fresh ones: in one request if they pair up, and otherwise by a cancel and an order. */
import * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import type { OrderRejected } from "../../../errors/order.js"
import type * as Market from "../../../schema/Market.js"
import type { TradeError } from "../../../trading/Trader.js"
import { runOrRefused } from "../../../trading/trader/partway.js"
import type { LimitOrder } from "../../../trading/trader/venue.js"
import { pairUp } from "./pairing.js"

type Result = Either.Either<Market.Order, OrderRejected>

export interface Quoting {
  readonly place: (order: LimitOrder, replaces?: Market.Order) => Effect.Effect<Market.Order, TradeError>
  readonly cancel: (orders: ReadonlyArray<Market.Order>) => Effect.Effect<void, TradeError>
}

/** Sends at one moment, to share a request. A failure that is no refusal waits for the others' results. */
const together = (
  sends: ReadonlyArray<Effect.Effect<Market.Order, TradeError>>,
): Effect.Effect<ReadonlyArray<Result>, TradeError> =>
  Effect.flatMap(Effect.forEach(sends, Effect.either, { concurrency: "unbounded" }), runOrRefused)

export const replace = Effect.fnUntraced(function* (
  { place, cancel }: Quoting,
  stale: ReadonlyArray<Market.Order>,
  fresh: ReadonlyArray<LimitOrder>,
): Effect.fn.Return<ReadonlyArray<Result>, TradeError> {
  const pairs = pairUp(stale, fresh)
  if (pairs === undefined) return yield* Effect.zipRight(cancel(stale), together(fresh.map((order) => place(order))))

  const modified = yield* together(pairs.map(({ order, old }) => place(order, old)))
  const results = new Map(pairs.map(({ at }, turn) => [at, modified[turn]]))
  const refused = pairs.flatMap((pair, turn) => {
    const result = modified[turn]
    return result?._tag === "Left" ? [{ ...pair, error: result.left, isLast: turn === pairs.length - 1 }] : []
  })
  // Only some refusals come after the old order was cancelled, and their texts are no proof of which.
  yield* cancel(refused.map(({ old }) => old))
  // The orders that were replaced after it still held their margin.
  const early = refused.filter(({ error, isLast }) => error.reason === "InsufficientMargin" && !isLast)
  const again = yield* together(early.map(({ order }) => place(order)))
  for (const [turn, { at }] of early.entries()) results.set(at, again[turn])
  return fresh.flatMap((_, at) => results.get(at) ?? [])
})
