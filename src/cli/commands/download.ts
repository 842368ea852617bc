/** `effect-dango download`: a market's candles and funding, added to a recording. */
import * as BigDecimal from "effect/BigDecimal"
import * as Chunk from "effect/Chunk"
import * as Clock from "effect/Clock"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Layer from "effect/Layer"
import * as Stream from "effect/Stream"
import * as Feed from "../../Feed.js"
import { parseTime } from "../../schema/codec/time.js"
import * as Market from "../../schema/market/Market.js"
import * as Recording from "../../simulation/Recording.js"
import { historyEvents } from "../../simulation/recording/history.js"
import { periodsOf } from "../../trading/feed/periods.js"
import { maxCandleCount } from "../../trading/feed/provider.js"
import { createEmpty, lock, nothingSaved, readSaved, type Saved, withEvent } from "../downloadFile.js"
import type { Command } from "../effectDango.js"
import { oneOf, type UsageError, wrongUsage } from "../flags.js"
import { type Failure, failIfInterrupted, failWith } from "../run.js"
import { Terminal } from "../terminal.js"
import { count, minuteOf, wrap } from "../text.js"

interface Series {
  readonly provider: string
  readonly symbol: string
  readonly interval: Market.Interval
}

type Events = Stream.Stream<Recording.Event, Failure>

const day = 86_400_000
const unitMillis: Readonly<Record<string, number>> = { m: 60_000, h: 3_600_000, d: day, w: 7 * day, y: 365 * day }

const readSince = (text: string, now: number): Either.Either<number, UsageError> => {
  const [, amount, unit = ""] = /^(\d{1,6})([mhdwy])$/.exec(text) ?? []
  if (amount !== undefined) return Either.right(Math.max(0, now - Number(amount) * (unitMillis[unit] ?? 0)))
  const millis = Either.map(parseTime(text), (nanos) => Number(nanos / 1_000_000n))
  if (Either.isLeft(millis)) return wrongUsage("--since", `it is no age such as 30d, and ${millis.left}`)
  return millis.right > now ? wrongUsage("--since", "it is in the future") : Either.right(millis.right)
}

/** The first pages are read at once, so a range that the venue lacks fails before the file is touched. */
const eventsSince = (series: Series, since: number): Effect.Effect<Events, Feed.ReadError> =>
  historyEvents({ ...series, since: DateTime.unsafeMake(since) })

const isTooShort = (error: Feed.ReadError): boolean => error._tag === "FeedError" && error.reason === "HistoryTooShort"

/** Where the venue's latest candles begin. Of a full list the oldest is left out, since the next candle pushes it off. */
const oldestKept = Effect.fnUntraced(function* (series: Series) {
  const kept = yield* Feed.read({ ...series, channel: "candle", limit: maxCandleCount })
  const oldest = kept[kept.length < maxCandleCount ? 0 : 1]
  return oldest?.openTime.epochMillis ?? (yield* failWith(`The venue has no candles of ${series.symbol}.`))
})

interface Range {
  readonly since: number
  readonly events: Events
}

/** From the last saved candle, which is read again to see that it is the same market's. */
const rangeFor = Effect.fnUntraced(function* (series: Series, { last }: Saved, asked: number | undefined) {
  const from = (since: number): Effect.Effect<Range, Feed.ReadError> =>
    Effect.map(eventsSince(series, since), (events) => ({ since, events }))
  const allKept = Effect.flatMap(oldestKept(series), from)
  if (last !== undefined) return yield* Effect.catchIf(from(last.openTime.epochMillis), isTooShort, () => allKept)
  if (asked === undefined) return yield* allKept
  return yield* Effect.catchIf(from(asked), isTooShort, () =>
    Effect.flatMap(oldestKept(series), (oldest) =>
      failWith(
        `The venue's ${series.interval} candles of ${series.symbol} begin at ${minuteOf(oldest)}, ` +
          "so give a later --since or none, or a longer --interval.",
      ),
    ),
  )
})

const isNew = (event: Recording.Event, { last, time, rateTime }: Saved): boolean =>
  event.time.epochMillis >= time &&
  (event.channel === "candle"
    ? last === undefined || event.data.openTime.epochMillis > last.openTime.epochMillis
    : event.time.epochMillis > rateTime)

/** A recording does not name its venue. A candle's first trade does not change, so that tells two markets apart. */
const contradicts = (event: Recording.Event, { last }: Saved): boolean =>
  event.channel === "candle" &&
  event.data.openTime.epochMillis === last?.openTime.epochMillis &&
  [event.data, last].every(({ volume }) => BigDecimal.isPositive(volume)) &&
  !BigDecimal.equals(event.data.open, last.open)

const barWidth = 30

const progressBar = ({ symbol, interval }: Series, share: number, candles: number): string => {
  const percent = Math.floor(100 * Math.min(1, Math.max(0, share)))
  const bar = "#".repeat(Math.floor((percent * barWidth) / 100)).padEnd(barWidth, "-")
  return `${symbol} ${interval} [${bar}] ${String(percent).padStart(3)}%  ${count(candles, "candle")}`
}

/** Adds what is new, and gives what the file then has, with the first candle that was added. */
const append = Effect.fnUntraced(function* (path: string, series: Series, before: Saved | undefined, range: Range) {
  const { progress } = yield* Terminal
  const old = before ?? nothingSaved
  const span = (yield* Clock.currentTimeMillis) - range.since
  let saved = old
  let firstNew: Market.Candle | undefined
  const otherMarket = failWith(`${path} has the prices of another venue or network, so choose another --out.`)

  if (before === undefined) yield* createEmpty(path)
  yield* Stream.runForEachChunk(
    range.events,
    Effect.fnUntraced(function* (page) {
      if (Chunk.some(page, (event) => contradicts(event, old))) return yield* otherMarket
      const fresh = Chunk.filter(page, (event) => isNew(event, old))
      if (Chunk.isEmpty(fresh)) return
      yield* Recording.save(path, Stream.fromChunk(fresh))
      for (const event of fresh) {
        saved = withEvent(saved, event)
        if (event.channel === "candle") firstNew ??= event.data
      }
      yield* progress(progressBar(series, (saved.time - range.since) / span, saved.candles - old.candles))
    }),
  )
  return { saved, firstNew }
})

export const download: Command = Effect.fnUntraced(function* (flags, venue) {
  const { print, warn, progress, width } = yield* Terminal
  const [name] = flags.symbols
  if (name === undefined) return yield* wrongUsage("arguments", "download needs a symbol, such as ETH")
  if (flags.out === "" || flags.out === "-") return yield* wrongUsage("--out", "expected the name of a file")
  const length =
    flags.interval === undefined ? undefined : yield* oneOf("interval", flags.interval, ...Market.Interval.literals)
  const since = flags.since === undefined ? undefined : yield* readSince(flags.since, yield* Clock.currentTimeMillis)

  const { provider } = venue
  const onFeed = Effect.provide(yield* Layer.build(venue.feed))
  const { asset } = yield* onFeed(Feed.instrument({ provider, symbol: name }))
  const path = flags.out ?? `${asset.displaySymbol.replace(/[^\w-]/g, "_")}-${length ?? "1h"}.jsonl`
  yield* lock(path)
  const before = yield* readSaved(path)
  const old = before ?? nothingSaved
  const { symbol = asset.displaySymbol, interval = length ?? "1h" } = old
  if (![asset.displaySymbol, asset.assetId].includes(symbol) || interval !== (length ?? interval)) {
    return yield* failWith(
      `${path} has ${interval} candles of ${symbol}, so it was left as it is; choose another --out.`,
    )
  }

  const series = { provider, symbol, interval }
  const { saved, firstNew } = yield* progress(progressBar(series, 0, 0)).pipe(
    Effect.zipRight(rangeFor(series, old, since)),
    Effect.flatMap((range) => append(path, series, before, range)),
    Effect.ensuring(progress("")),
    onFeed,
  )

  const { longest, endOf } = periodsOf(interval)
  const { first, last } = saved
  const span = first && last && `, from ${minuteOf(first.openTime.epochMillis)} to ${minuteOf(endOf(last))}`
  const added = `${count(saved.candles - old.candles, "candle")} and ${count(saved.rates - old.rates, "funding rate")}`
  const sentences = [
    `Added ${added} to ${path}.`,
    `It has ${count(saved.candles, `${interval} candle`)} of ${symbol}${span ?? ""}.`,
  ]
  yield* print(...sentences.flatMap((text) => wrap(text, width())))
  if (since !== undefined && old.first !== undefined && since <= old.first.openTime.epochMillis - longest) {
    yield* warn("A file grows only at its end, so an earlier --since needs a new --out.")
  }
  if (old.last && firstNew && firstNew.openTime.epochMillis - old.last.openTime.epochMillis > longest) {
    const hole = `${minuteOf(endOf(old.last))} to ${minuteOf(firstNew.openTime.epochMillis)}`
    return yield* failWith(
      `${path} has a hole from ${hole}, which the venue can no longer fill, so download more often.`,
    )
  }
}, failIfInterrupted("The download was interrupted, and the next one will go on from there."))
