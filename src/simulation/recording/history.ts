/** A venue's past candles and funding rates, as recorded events. */
import * as Chunk from "effect/Chunk"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { FeedError } from "../../errors/FeedError.js"
import * as Feed from "../../Feed.js"
import type * as Market from "../../schema/market/Market.js"
import { periodsOf } from "../../trading/feed/periods.js"
import { maxCandleCount } from "../../trading/feed/provider.js"
import { closeTimeOf } from "./candleSpacing.js"
import { type Event, mergeByTime } from "./events.js"

interface Range {
  readonly provider: string
  readonly symbol: string
  readonly interval: Market.Interval
  readonly since: DateTime.Utc
  readonly until?: DateTime.Utc | undefined
}

type Candles = ReadonlyArray<Market.Candle>
type Events = Stream.Stream<Event, Feed.ReadError>

/** A read gives the latest candles of its range, so a page must span fewer periods than a read can give. */
const pagePeriods = maxCandleCount - 2

const tooShort = ({ provider, symbol, interval, since }: Range, detail: string, cause?: unknown): FeedError => {
  const message = `${provider}'s ${interval} candles of ${symbol} do not reach back to ${DateTime.formatIso(since)}. ${detail}`
  return new FeedError({ reason: "HistoryTooShort", provider, message, cause })
}

const readClosed = (
  range: Range,
  page: Pick<Feed.ReadOptions<"candle">, "since" | "until" | "limit">,
): Effect.Effect<Candles, Feed.ReadError> => {
  const { provider, symbol, interval } = range
  return Effect.mapError(
    Feed.read({ provider, channel: "candle", symbol, interval, closed: true, ...page }),
    (error) =>
      error._tag === "ServerError" && error.reason === "Limit" ? tooShort(range, error.message, error) : error,
  )
}

/** Just under one of Hyperliquid's replies. Its limit lets about 18 through in a minute, so years take minutes. */
const ratePageHours = 498

/** Rates paid from `since` up to and at `end`. A venue that keeps none gives none, which a backtest reports. */
const paidRates = ({ provider, symbol, since }: Range, end: DateTime.Utc): Events =>
  // A venue stamps a payment with the first block after the hour, so pages are cut on the hour.
  Stream.paginateChunkEffect(DateTime.startOf(since, "hour"), (from) => {
    const until = DateTime.min(DateTime.add(from, { hours: ratePageHours }), DateTime.add(end, { hours: 1 }))
    const isInPage = ({ timestamp }: Market.FundingRate): boolean =>
      DateTime.lessThanOrEqualTo(from, timestamp) && DateTime.lessThan(timestamp, until)
    return Effect.map(Feed.read({ provider, channel: "funding", symbol, since: from, until }), (rates) => [
      Chunk.unsafeFromArray(rates.filter(isInPage)),
      Option.liftPredicate(until, DateTime.lessThanOrEqualTo(end)),
    ])
  }).pipe(
    Stream.catchAll((error) =>
      error._tag === "FeedError" && error.reason === "UnsupportedChannel" ? Stream.empty : Stream.fail(error),
    ),
    Stream.map((data): Event => ({ time: DateTime.startOf(data.timestamp, "hour"), channel: "funding", symbol, data })),
    Stream.filter(({ time }) => DateTime.between(time, { minimum: since, maximum: end })),
  )

/** The last candle and the first page are read at once, so a range that the venue lacks fails before any event. */
export const historyEvents = Effect.fnUntraced(function* (range: Range): Effect.fn.Return<Events, Feed.ReadError> {
  const { symbol, interval, since, until } = range
  const { shortest, longest } = periodsOf(interval)
  const [last] = (yield* readClosed(range, { until, limit: 1 })).slice(-1)
  if (last === undefined) return yield* tooShort(range, "It has no closed candle up to the end of that range.")
  if (DateTime.lessThan(last.openTime, since)) return Stream.empty

  const endMillis = last.openTime.epochMillis + 1
  const span = pagePeriods * shortest
  const page = (from: number): Effect.Effect<Candles, Feed.ReadError> =>
    readClosed(range, {
      since: DateTime.unsafeMake(from),
      until: DateTime.unsafeMake(Math.min(from + span, endMillis)),
    })

  const firstPage = yield* page(since.epochMillis)
  const begins = firstPage[0]?.openTime
  if (begins === undefined) {
    const pageEnd = DateTime.formatIso(DateTime.unsafeMake(Math.min(since.epochMillis + span, endMillis)))
    return yield* tooShort(range, `It has none before ${pageEnd}.`)
  }
  if (begins.epochMillis - since.epochMillis > longest) {
    return yield* tooShort(range, `They begin at ${DateTime.formatIso(begins)}.`)
  }

  const toEvents = (candles: Candles): Chunk.Chunk<Event> =>
    Chunk.unsafeFromArray(
      candles.map((data, at) => {
        // A venue's month may be longer than the calendar's.
        const time = DateTime.max(closeTimeOf(data.openTime, interval), (candles[at + 1] ?? data).openTime)
        return { time, channel: "candle", symbol, interval, data }
      }),
    )
  const candles = Stream.paginateChunkEffect(since.epochMillis, (from) =>
    Effect.map(from === since.epochMillis ? Effect.succeed(firstPage) : page(from), (found) => [
      toEvents(found),
      Option.liftPredicate(from + span, (next) => next < endMillis),
    ]),
  )
  return mergeByTime([candles, paidRates(range, closeTimeOf(last.openTime, interval))])
})
