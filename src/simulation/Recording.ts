/** Market data for backtests: a venue's history, what you record from a feed, and files of candles. */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type * as Feed from "../Feed.js"
import { PositiveU32Arg, TimeArg, type TimeInput } from "../schema/codec/arguments.js"
import { checkInput } from "../schema/codec/input.js"
import { Timestamp } from "../schema/dango/Scalar.js"
import * as Market from "../schema/market/Market.js"
import type { Tick } from "./engine/ticks.js"
import { readCandles } from "./recording/candleFile.js"
import { checkPath, inFile, Problem, RecordingError, readStart } from "./recording/dataFile.js"
import { type Event, liveEvents, mergeByTime } from "./recording/events.js"
import { historyEvents } from "./recording/history.js"
import { isRecording, openWriter, readEvents } from "./recording/jsonLines.js"
import { paced, timedTicks } from "./recording/ticks.js"

export { type Event, RecordingError }

/** How to read a file. Only `symbol` is needed, unless an error asks for more. */
export interface FileOptions {
  /** The market that a file of candles is about. Of a recording, it picks that market's events; leave it out for all. */
  readonly symbol?: string | undefined
  /** The candles' length. Default: worked out from their times. */
  readonly interval?: Market.Interval | undefined
  /** For dates such as 01/02/2024, if no row of the file settles it. */
  readonly dateOrder?: "day-first" | "month-first" | undefined
  /** For numbers such as 1,234, if no row of the file settles it. */
  readonly decimalMark?: "." | "," | undefined
}

/** What to record. */
export interface FeedOptions {
  readonly provider: Feed.ProviderName
  readonly symbol: string
  /** Default `orderbook` and `trades`. */
  readonly channels?: ReadonlyArray<Event["channel"]> | undefined
  /** Of the `candle` channel. Default `1m`. */
  readonly interval?: Market.Interval | undefined
  /** Of the `orderbook` channel. */
  readonly depth?: number | undefined
}

/** Which of a venue's past candles to read. */
export interface HistoryOptions {
  readonly provider: Feed.ProviderName
  readonly symbol: string
  readonly interval: Market.Interval
  /** Only candles that open at or after this time. */
  readonly since: TimeInput
  /** Only candles that open before this time. Default: up to the last that has closed. */
  readonly until?: TimeInput | undefined
}

const Time = Schema.compose(TimeArg, Timestamp)

const checkHistoryOptions = checkInput(
  Schema.Struct({
    provider: Schema.String,
    symbol: Schema.String,
    interval: Market.Interval,
    since: Time,
    until: Schema.optional(Time),
  }).pipe(
    Schema.filter(
      ({ since, until }) =>
        until === undefined ||
        since.epochMillis < until.epochMillis || { path: ["until"], message: "must be after since" },
    ),
  ),
  "options",
)

const checkFileOptions = checkInput(
  Schema.Struct({
    symbol: Schema.optional(Schema.NonEmptyString),
    interval: Schema.optional(Market.Interval),
    dateOrder: Schema.optional(Schema.Literal("day-first", "month-first")),
    decimalMark: Schema.optional(Schema.Literal(".", ",")),
  }),
  "options",
)

const checkFeedOptions = checkInput(
  Schema.Struct({
    provider: Schema.String,
    symbol: Schema.String,
    channels: Schema.optionalWith(Schema.Array(Schema.Literal("orderbook", "trades", "candle", "prices", "funding")), {
      default: () => ["orderbook", "trades"] as const,
    }),
    interval: Schema.optionalWith(Market.Interval, { default: () => "1m" }),
    depth: Schema.optional(PositiveU32Arg),
  }),
  "options",
)

const checkTickOptions = checkInput(
  Schema.Struct({ speed: Schema.optionalWith(Schema.Finite.pipe(Schema.positive()), { default: () => 1 }) }),
  "options",
)

async function* readRecording(path: string, symbol: string | undefined): AsyncGenerator<ReadonlyArray<Event>> {
  const markets = new Set<string>()
  for await (const events of readEvents(path)) {
    for (const event of events) if (event.channel !== "prices") markets.add(event.symbol)
    yield events.filter((event) => event.channel === "prices" || event.symbol === (symbol ?? event.symbol))
  }
  if (symbol !== undefined && markets.size > 0 && !markets.has(symbol)) {
    throw new Problem(`the recording is of ${[...markets].join(", ")}, and has nothing of that symbol`)
  }
}

const openFile = async (
  path: string,
  { symbol, ...options }: FileOptions,
  signal: AbortSignal,
): Promise<Stream.Stream<Event, RecordingError>> => {
  const start = await readStart(path)
  if (isRecording(start))
    return Stream.flattenIterables(Stream.fromAsyncIterable(readRecording(path, symbol), inFile(path)))
  if (symbol === undefined) throw new Problem("a file of candles does not name its market; pass symbol")
  return readCandles(path, start, { ...options, symbol }, signal)
}

/**
 * A file's events, oldest first: one that `save` wrote, or candles as CSV or JSON, with or without gzip. Times
 * with no zone are UTC.
 *
 * @example
 * ```ts
 * const data = Recording.fromFile("btcusd-1m.csv", { symbol: "BTC" })
 * ```
 */
export const fromFile = (
  path: string | URL,
  options: FileOptions = {},
): Stream.Stream<Event, RecordingError | InvalidInput> =>
  Stream.unwrap(
    Effect.flatMap(Either.all([checkPath(path), checkFileOptions(options)]), ([file, checked]) =>
      Effect.tryPromise({ try: (signal) => openFile(file, checked, signal), catch: inFile(file) }),
    ),
  )

/**
 * A venue's past closed candles and funding rates, oldest first, read a page at a time. If the candles do not reach
 * back to `since`, it fails before its first event, with a `FeedError` whose reason is `HistoryTooShort`.
 *
 * @example
 * ```ts
 * const data = Recording.fromHistory({ provider: "hyperliquid", symbol: "ETH", interval: "1h", since: "2026-10-01" })
 * ```
 */
export const fromHistory = (options: HistoryOptions): Stream.Stream<Event, Feed.ReadError> =>
  Stream.unwrap(Effect.flatMap(checkHistoryOptions(options), historyEvents))

/** A provider's events as they come, on the venue's clock. A candle comes once, when it has closed. */
export const fromFeed = (options: FeedOptions): Stream.Stream<Event, Feed.SubscribeError> =>
  Stream.unwrap(Effect.map(checkFeedOptions(options), liveEvents))

/**
 * Writes events to a JSON Lines file as they come, until the stream ends. It adds to a recording that exists.
 *
 * @example
 * ```ts
 * const record = Recording.save("eth.jsonl", Recording.fromFeed({ provider: "hyperliquid", symbol: "ETH" }))
 * ```
 */
export const save = <E, R>(
  path: string | URL,
  events: Stream.Stream<Event, E, R>,
): Effect.Effect<void, E | RecordingError | InvalidInput, R> =>
  Effect.flatMap(checkPath(path), (file) => {
    const attempt = <A>(work: () => Promise<A>): Effect.Effect<A, RecordingError> =>
      Effect.uninterruptible(Effect.tryPromise({ try: work, catch: inFile(file) }))
    return Effect.acquireUseRelease(
      attempt(() => openWriter(file)),
      ({ append }) => Stream.runForEachChunk(events, (chunk) => attempt(() => append(Chunk.toReadonlyArray(chunk)))),
      ({ close }) => Effect.ignoreLogged(attempt(close)),
    )
  })

/** Several recordings as one, by time. The order of the arguments changes nothing. */
export function merge<Streams extends ReadonlyArray<Stream.Stream<Event, unknown, unknown>>>(
  ...recordings: Streams
): Stream.Stream<Event, Stream.Stream.Error<Streams[number]>, Stream.Stream.Context<Streams[number]>>
export function merge<E, R>(...recordings: ReadonlyArray<Stream.Stream<Event, E, R>>): Stream.Stream<Event, E, R> {
  return mergeByTime(recordings)
}

/**
 * Events as ticks for a sandbox's `moveMarket`, at `speed` times their recorded pace. A candle gives four.
 *
 * @example
 * ```ts
 * const data = Recording.fromFile("eth-1m.csv", { symbol: "ETH" })
 * const replay = Sandbox.moveMarket(Recording.ticks(data, { speed: 60 }))
 * ```
 */
export const ticks = <E, R>(
  events: Stream.Stream<Event, E, R>,
  options: { readonly speed?: number | undefined } = {},
): Stream.Stream<Tick, E | InvalidInput, R> =>
  Stream.unwrap(Effect.map(checkTickOptions(options), ({ speed }) => paced(timedTicks(events), speed)))
