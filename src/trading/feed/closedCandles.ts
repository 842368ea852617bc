/** Gives every provider `closed` and `history`, from its stream and its read of candles. Times are in milliseconds. */
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { FeedError } from "../../errors/FeedError.js"
import { raceFirst } from "../../internal/timeout.js"
import type { Candle } from "../../schema/market/Market.js"
import * as RetryPolicy from "../../transport/RetryPolicy.js"
import { retryOutage } from "../../transport/retry.js"
import { makeReader } from "../../transport/socket/reader.js"
import { type Periods, periodsOf } from "./periods.js"
import {
  defaultCandleCount,
  maxCandleCount,
  missedCandles,
  now,
  type OfCandles,
  type Params,
  type Provider,
  type ReadError,
  type ReadParams,
  type Reads,
  type Streams,
  type SubscribeError,
} from "./provider.js"

type Candles = ReadonlyArray<Candle>
type Read = NonNullable<Reads["candle"]>

/** A provider, and the name that it is installed under. */
export interface Named {
  readonly provider: Provider
  readonly name: string
}

/** How long a provider that has no clock of its own gets to send a period's last update. */
const graceMillis = 3_000

const timeOf = (millis: number): DateTime.Utc => DateTime.unsafeMake(millis)
const startOf = ({ openTime }: Candle): number => openTime.epochMillis
const marked = (candle: Candle, closed: boolean): Candle => (candle.closed === closed ? candle : { ...candle, closed })

/** The provider's own word stands. */
const markedAt = (periods: Periods, candle: Candle, time: number): Candle =>
  marked(candle, candle.closed ?? periods.endOf(candle) <= time)

/** A provider may give more than the range. */
const readRange = (read: Read, params: ReadParams["candle"]): Effect.Effect<Candles, ReadError> => {
  const { since, until } = params
  const [from, to] = [since?.epochMillis ?? -Infinity, until?.epochMillis ?? Infinity]
  return Effect.map(read(params), (candles) => candles.filter((each) => startOf(each) >= from && startOf(each) < to))
}

/** The latest closed candles of a range, as of the venue's `time`, with a flat one for each period with no trade. */
const readClosed = Effect.fnUntraced(function* (
  { venueClock, isReplay }: Provider,
  read: Read,
  { limit = defaultCandleCount, ...range }: ReadParams["candle"],
  time: number,
): Effect.fn.Return<Candles, ReadError> {
  const { symbol, interval, since, until } = range
  const periods = periodsOf(interval, venueClock?.monthMillis)
  const [from, to] = [since?.epochMillis ?? -Infinity, until?.epochMillis ?? Infinity]
  const rows = yield* readRange(read, { ...range, limit: Math.min(limit + 1, maxCandleCount) })
  const open = rows.find((row) => !markedAt(periods, row, time).closed)
  const settled = venueClock === undefined && !isReplay ? time - graceMillis : time
  const end = Math.min(open === undefined ? settled : startOf(open), to + periods.longest)
  const earliest = Math.max(from, end - (limit + 2) * periods.longest)

  const filled = (traded: Candles): Candles =>
    traded
      .flatMap((candle, at) => {
        const next = traded[at + 1]
        return [marked(candle, true), ...periods.quietAfter(candle, earliest, next === undefined ? end : startOf(next))]
      })
      .filter((candle) => startOf(candle) >= from && startOf(candle) < to)
      .slice(-limit)

  const closed = open === undefined ? rows : rows.slice(0, rows.indexOf(open))
  const found = filled(closed)
  const [first] = rows
  const startsQuiet = since !== undefined && (first === undefined || startOf(first) - from >= periods.shortest)
  if (found.length === limit || !(startsQuiet || rows.length === maxCandleCount)) return found

  // A quiet start takes its price from the candle before, and the open candle may have taken the place of that one.
  const before = yield* readRange(read, { symbol, interval, until: first?.openTime ?? since, limit: 1 }).pipe(
    Effect.catchIf(
      (error) => error._tag === "ServerError" && error.reason === "Limit",
      () => Effect.succeed([]),
    ),
  )
  return filled([...before.slice(-1), ...closed])
})

export const readCandles = Effect.fnUntraced(function* (
  read: Read,
  { closed, ...params }: ReadParams["candle"],
  { provider }: Named,
): Effect.fn.Return<Candles, ReadError> {
  // The time comes first, since a candle that ends during the read may lack its last trades.
  if (closed) return yield* readClosed(provider, read, params, yield* provider.venueClock?.time(params) ?? now)
  const [time, periods] = [yield* now, periodsOf(params.interval)]
  return (yield* readRange(read, params)).map((candle) => markedAt(periods, candle, time))
})

/** Turns updates of candles into each period's candle, once and in order. */
interface Sequence {
  /** Takes the newest state of a candle, which closes those before it. */
  readonly update: (candle: Candle) => void
  /** Closes the periods that end by this time. */
  readonly closeUntil: (time: number) => void
  /** The start of the first period that has not closed. Nothing until a candle is known. */
  readonly openSince: () => number | undefined
  /** The earliest that the next period can close. */
  readonly nextClose: () => number
}

/** It gives the periods that end after `start`, and whatever the provider itself sends as closed. */
const makeSequence = (
  periods: Periods,
  start: number,
  lastGiven: Candle | undefined,
  give: (candle: Candle) => void,
): Sequence => {
  let last = lastGiven
  let open: Candle | undefined
  let closedUntil = start

  const closeUntil = (time: number): void => {
    closedUntil = Math.max(closedUntil, time)
    if (open !== undefined) {
      if (periods.endOf(open) > time) return
      if (open.closed || periods.endOf(open) > start) give(marked(open, true))
      last = open
      open = undefined
    }
    if (last === undefined) return
    for (const quiet of periods.quietAfter(last, start, time)) {
      give(quiet)
      last = quiet
    }
  }

  return {
    closeUntil,
    update: (candle) => {
      const opens = startOf(candle)
      if ((last !== undefined && opens <= startOf(last)) || (open !== undefined && opens < startOf(open))) return
      if (open !== undefined && opens > startOf(open)) closeUntil(periods.endOf(open))
      closeUntil(opens)
      open = candle
      if (candle.closed) closeUntil(periods.endOf(candle))
      else if (periods.endOf(candle) > start) give(marked(candle, false))
    },
    openSince: () => (open === undefined ? last && periods.endOf(last) : startOf(open)),
    nextClose: () => {
      if (open !== undefined) return periods.endOf(open)
      if (last !== undefined && periods.endOf(last) >= start) return periods.endOf(last) + periods.shortest
      return (Math.floor(closedUntil / periods.step) + 1) * periods.step
    },
  }
}

/** Runs for as long as the provider's stream, and gives each update and each close to `give`. */
const follow = Effect.fnUntraced(function* (
  subscribe: NonNullable<Streams["candle"]>,
  { history = 0, symbol, interval }: Params["candle"],
  { provider, name }: Named,
  give: (candle: Candle) => void,
) {
  const { venueClock } = provider
  const read = provider.read?.candle
  const series: OfCandles = { symbol, interval }
  const periods = periodsOf(interval, venueClock?.monthMillis)
  const policy = venueClock?.policy ?? (yield* RetryPolicy.capture)
  if (read === undefined && history > 0) {
    const message = `The provider ${name} has no one-shot read of candle, which history needs.`
    return yield* new FeedError({ reason: "UnsupportedChannel", provider: name, message })
  }

  const began = yield* retryOutage(policy, venueClock?.time(series) ?? now)
  const past =
    read === undefined || history === 0
      ? []
      : yield* retryOutage(policy, readClosed(provider, read, { ...series, limit: history }, began))
  for (const candle of past) give(candle)
  const lastGiven = past.at(-1)
  const start = lastGiven === undefined ? began : periods.endOf(lastGiven)
  const sequence = makeSequence(periods, start, lastGiven, give)
  /** Whether the stream alone tells all from here on. It does not tell what came before its first candle. */
  let isInSync = false

  /** Reads the candles that open before `until`, since the stream may not have sent them. */
  const catchUp = Effect.fnUntraced(function* (until: number) {
    if (read === undefined) return
    const since = sequence.openSince()
    const from = Math.max(since ?? start, start - periods.longest)
    // Without a known candle, one more gives the price for a quiet start.
    const count = Math.ceil((until - from) / periods.shortest) + (since === undefined ? 1 : 0)
    const limit = Math.min(count, maxCandleCount)
    const range = { ...(since !== undefined && { since: timeOf(from) }), until: timeOf(until), limit }
    const rows = yield* retryOutage(policy, readRange(read, { ...series, ...range }))
    if (count > limit && rows.length >= limit) {
      return yield* missedCandles(from, { message: `there are more than ${limit}.` })
    }
    for (const row of rows) sequence.update(marked(row, false))
  })

  const onCandle = (candle: Candle): Effect.Effect<void, SubscribeError> => {
    const skipsAhead = !isInSync && startOf(candle) > Math.max(sequence.openSince() ?? start, start)
    isInSync = venueClock !== undefined
    if (skipsAhead) return Effect.map(catchUp(startOf(candle)), () => sequence.update(candle))
    sequence.update(candle)
    return Effect.void
  }

  const onTime = Effect.fnUntraced(function* (time: number) {
    if (!isInSync && sequence.nextClose() <= time) {
      yield* catchUp(time + 1)
      isInSync = true
    }
    if (isInSync) sequence.closeUntil(time)
  })

  if (venueClock !== undefined) {
    return yield* Stream.runForEach(venueClock.candles(series), (update) =>
      typeof update === "number" ? onTime(update) : onCandle(update),
    )
  }

  // With no word from the venue, a read confirms a close. Without a read, silence counts only while connected.
  const confirm = (time: number): Effect.Effect<boolean, SubscribeError> =>
    read === undefined
      ? Effect.map(
          Stream.runHead(provider.connectionState ?? Stream.empty),
          (state) => !Option.exists(state, ({ _tag }) => _tag !== "Connected"),
        )
      : Effect.as(catchUp(time), true).pipe(
          // A replay knows nothing of a market until its data begins.
          Effect.catchIf(
            (error) => error._tag === "FeedError" && sequence.openSince() === undefined,
            () => Effect.succeed(false),
          ),
        )

  const closeOnTime = Effect.gen(function* () {
    while (true) {
      const due = sequence.nextClose()
      yield* Effect.sleep(Math.max(0, due + graceMillis - (yield* now)))
      if (sequence.nextClose() > due) continue
      const time = due + Math.max(0, Math.floor(((yield* now) - graceMillis - due) / periods.step)) * periods.step
      if (yield* confirm(time)) sequence.closeUntil(time)
      if (sequence.nextClose() <= due) yield* Effect.sleep(periods.step)
    }
  })

  yield* raceFirst(Stream.runForEach(subscribe(series), onCandle), closeOnTime)
})

export const watchCandles = (
  subscribe: NonNullable<Streams["candle"]>,
  params: Params["candle"],
  named: Named,
): Stream.Stream<Candle, SubscribeError> => {
  if (named.provider.isReplay) return subscribe(params)
  const { symbol, interval, closed = false, history = 0 } = params
  if (!closed && history === 0) {
    const periods = periodsOf(interval)
    return Stream.flatMap(Effect.clock, (clock) =>
      Stream.map(subscribe({ symbol, interval }), (each) => markedAt(periods, each, clock.unsafeCurrentTimeMillis())),
    )
  }
  // The provider is read apart from the caller, who may be slow. What waits is at most one candle for each period.
  return Stream.unwrapScoped(
    Effect.gen(function* () {
      const reader = makeReader<Candle, SubscribeError>()
      const give = (candle: Candle): void => {
        if (closed && !candle.closed) return
        if (reader.buffer.at(-1)?.closed === false) reader.buffer.pop()
        reader.buffer.push(candle)
        reader.wake()
      }
      const fiber = yield* Effect.forkScoped(Effect.interruptible(follow(subscribe, params, named, give)))
      fiber.addObserver(reader.end)
      return reader.stream
    }),
  )
}
