import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { looksSame } from "../../../internal/looksSame.js"
import type { CandleInterval, PerpsCandle } from "../../../schema/Indexed.js"
import type * as Market from "../../../schema/Market.js"
import { missedCandles } from "../../../trading/feed/missedCandles.js"
import { outlastStore } from "../../../trading/feed/outlastStore.js"
import {
  defaultCandleCount,
  type Params,
  type ReadError,
  type ReadParams,
  type SubscribeError,
  unsupportedInterval,
} from "../../../trading/feed/provider.js"
import type { Client } from "./client.js"
import { findPair, provider } from "./markets.js"

const intervals = new Map<Market.Interval, CandleInterval>([
  ["1s", "ONE_SECOND"],
  ["1m", "ONE_MINUTE"],
  ["5m", "FIVE_MINUTES"],
  ["15m", "FIFTEEN_MINUTES"],
  ["1h", "ONE_HOUR"],
  ["4h", "FOUR_HOURS"],
  ["1d", "ONE_DAY"],
  ["1w", "ONE_WEEK"],
])

const seriesOf = Effect.fnUntraced(function* ({ info }: Client, params: Params["candle"]) {
  const interval = yield* Either.fromNullable(intervals.get(params.interval), () =>
    unsupportedInterval(provider, params.interval, intervals.keys()),
  )
  return { pairId: (yield* findPair(info, params.symbol)).pairId, interval }
})

const toCandle = ({ timeStart, open, high, low, close, volume }: PerpsCandle): Market.Candle => ({
  openTime: timeStart,
  open,
  high,
  low,
  close,
  volume,
})

const oldestFirst = <E>(rows: Stream.Stream<PerpsCandle, E>): Effect.Effect<Array<PerpsCandle>, E> =>
  Effect.map(Stream.runCollect(rows), (newestFirst) => [...newestFirst].reverse())

/** The indexer's bounds are inclusive. */
const justBefore = (time: DateTime.Utc): DateTime.Utc => DateTime.subtract(time, { millis: 1 })

export const readCandles = Effect.fnUntraced(function* (
  client: Client,
  { limit = defaultCandleCount, since, until, ...params }: ReadParams["candle"],
): Effect.fn.Return<ReadonlyArray<Market.Candle>, ReadError> {
  const rows = client.indexer.perpsCandlesAll({
    ...(yield* seriesOf(client, params)),
    includeOpen: true,
    laterThan: since,
    earlierThan: until && justBefore(until),
  })
  return (yield* oldestFirst(Stream.take(rows, limit))).map(toCandle)
})

export const watchCandles = (client: Client, params: Params["candle"]): Stream.Stream<Market.Candle, SubscribeError> =>
  Effect.map(outlastStore(seriesOf(client, params)), (series) => {
    /** The end of the last candle, and those after it, if blocks went by unseen. */
    const missed = (
      last: PerpsCandle | undefined,
      next: PerpsCandle,
    ): Effect.Effect<ReadonlyArray<PerpsCandle>, SubscribeError> => {
      if (last === undefined || next.minBlockHeight <= last.maxBlockHeight + 1) return Effect.succeed([])
      if (DateTime.lessThanOrEqualTo(next.timeStart, last.timeStart)) return Effect.succeed([])
      const range = { laterThan: last.timeStart, earlierThan: justBefore(next.timeStart) }
      // One that has only just closed may still be in the node's memory alone.
      return oldestFirst(client.indexer.perpsCandlesAll({ ...series, ...range, includeOpen: true })).pipe(
        outlastStore,
        Effect.mapError((error) => missedCandles(last.timeStart.epochMillis, error)),
      )
    }
    return Stream.zipWithPrevious(client.subscriptions.perpsCandles(series)).pipe(
      Stream.mapConcatEffect(([last, next]) =>
        Effect.map(missed(Option.getOrUndefined(last), next), (rows) => [...rows, next]),
      ),
      Stream.map(toCandle),
      Stream.changesWith(looksSame),
    )
  }).pipe(Stream.unwrap)
