/** Runs a strategy on recorded prices, with a paper account and a simulated `Clock`. */
import { writeFile } from "node:fs/promises"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { InvalidInput } from "../errors/InvalidInput.js"
import { DurationArg, TimeArg, type TimeInput } from "../schema/codec/arguments.js"
import { checkInput, functionArg } from "../schema/codec/input.js"
import { Count, Timestamp } from "../schema/dango/Scalar.js"
import { renderReport } from "./backtest/report.js"
import type { Result } from "./backtest/result.js"
import { type Given, type Progress, runBacktest } from "./backtest/run.js"
import { type AccountOptions, accountFields } from "./paper/options.js"
import { checkPath, inFile, type RecordingError } from "./recording/dataFile.js"
import type { Event } from "./recording/events.js"

export type { Hole, Point } from "./backtest/result.js"
export type { RoundTrip } from "./backtest/roundTrips.js"
export type { Stats } from "./backtest/stats.js"
export type { Progress, Result }

/** The data, the account, and how the run goes. */
export interface Options<E = never, R = never> extends AccountOptions {
  /** Oldest first, as `Recording` gives them. */
  readonly data: Stream.Stream<Event, E, R>
  /** When the strategy starts. It can read the data before this as history. Default: the start of the data. */
  readonly from?: TimeInput | undefined
  /** When the run ends. The last candle is the one that closes at or before this. Default: the end of the data. */
  readonly until?: TimeInput | undefined
  /** Runs after every 1,000 events, and after the last. */
  readonly onProgress?: ((progress: Progress) => Effect.Effect<unknown>) | undefined
  /** Seeds the strategy's `Random`. Default 1. */
  readonly seed?: number | undefined
  /** The real time that the run waits for one Promise or callback of the strategy, or lets it compute. Default 30 seconds. */
  readonly patience?: Duration.DurationInput | undefined
}

const OptionalTime = Schema.optional(Schema.compose(TimeArg, Timestamp))

const checkOptions = checkInput(
  Schema.Struct({
    ...accountFields,
    data: Schema.declare((input): input is object => Predicate.hasProperty(input, Stream.StreamTypeId), {
      description: "a Stream of events, such as Recording.fromFile gives",
    }),
    from: OptionalTime,
    until: OptionalTime,
    onProgress: Schema.optional(functionArg<NonNullable<Options["onProgress"]>>()),
    seed: Schema.optionalWith(Count, { default: () => 1 }),
    patience: Schema.optionalWith(DurationArg, { default: () => Duration.seconds(30) }),
  }).pipe(
    Schema.filter(
      ({ from, until }) =>
        from === undefined ||
        until === undefined ||
        from.epochMillis < until.epochMillis || { path: ["until"], message: "must be after from" },
    ),
  ),
  "options",
)

/**
 * Replays all the data, and gives the strategy `Trader`, the feed under `trader.provider`, and a `Scope`. A strategy
 * that still runs at the end is interrupted, and one that fails is the run's failure.
 *
 * @example
 * ```ts
 * const hold = Effect.flatMap(Trader.Trader, (trader) => trader.place({ symbol: "BTC", side: "BUY", size: "1" }))
 * const data = Recording.fromFile("btcusd-1m.csv", { symbol: "BTC" })
 * const { finalEquity, fills } = yield* Backtest.run(hold, { data, balance: "10000" })
 * ```
 */
export const run = <A, E, R, E2 = never, R2 = never>(
  strategy: Effect.Effect<A, E, R>,
  options: Options<E2, R2>,
): Effect.Effect<Result, E | E2 | InvalidInput, Exclude<R, Given> | R2> =>
  Effect.flatMap(checkOptions(options), (checked) =>
    Effect.isEffect(strategy)
      ? runBacktest(strategy, { ...checked, data: options.data })
      : new InvalidInput({ field: "strategy", reason: "expected an Effect" }),
  )

/** How to head the page. */
export interface ReportOptions {
  /** Default "Backtest". */
  readonly title?: string | undefined
}

const checkReportOptions = checkInput(Schema.Struct({ title: Schema.optional(Schema.String) }), "options")

/** Writes a result as one HTML page, with price, fills and equity. It has no script, and loads nothing. */
export const writeReport = (
  path: string | URL,
  result: Result,
  options: ReportOptions = {},
): Effect.Effect<void, InvalidInput | RecordingError> =>
  Effect.gen(function* () {
    const file = yield* checkPath(path)
    const { title = "Backtest" } = yield* checkReportOptions(options)
    if (!Array.isArray(result?.equityCurve)) {
      return yield* new InvalidInput({ field: "result", reason: "expected what Backtest.run gave" })
    }
    const page = renderReport(result, title)
    yield* Effect.tryPromise({ try: () => writeFile(file, page), catch: inFile(file) })
  })
