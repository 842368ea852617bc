/** Candles: the latest of a range, and a stream that makes up for an outage. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { FeedError } from "../../../errors/FeedError.js"
import { ServerError } from "../../../errors/request.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { once } from "../../../internal/shared.js"
import { timeoutOption } from "../../../internal/timeout.js"
import type { Candle, Interval } from "../../../schema/market/Market.js"
import { missedCandles, now, type SubscribeError, unsupportedInterval } from "../../../trading/feed/provider.js"
import { retryOutage } from "../../../transport/retry.js"
import type { Info, InfoError } from "../info.js"
import { provider, toCandle } from "../neutral.js"
import type { Subscription } from "../protocol.js"
import * as Wire from "../wire.js"
import { markStart } from "./snapshots.js"
import { briefMillis, frameReader, retryStore, type TimedFrames, type Upstream } from "./subscriptions.js"

const Candles = Schema.Array(Wire.Candle)

type Candles = ReadonlyArray<Wire.Candle>

const day = 1440

const minutes: ReadonlyMap<string, number> = new Map(
  Object.entries({
    "1m": 1,
    "3m": 3,
    "5m": 5,
    "15m": 15,
    "30m": 30,
    "1h": 60,
    "2h": 120,
    "4h": 240,
    "8h": 480,
    "12h": 720,
    "1d": day,
    "3d": 3 * day,
    "1w": 7 * day,
    "1M": 30 * day,
  }),
)

/** The venue's months are all as long. */
export const monthMillis = 30 * day * 60_000

/** How long a candle lasts, in milliseconds. */
export const lengthOf = (interval: Interval): Either.Either<number, FeedError> =>
  Either.map(
    Either.fromNullable(minutes.get(interval), () => unsupportedInterval(provider, interval, minutes.keys())),
    (count) => count * 60_000,
  )

export interface Series {
  readonly coin: string
  readonly interval: Interval
  /** From `lengthOf`. */
  readonly length: number
}

const keptCandles = 5000
// The year 2100. An end that is taken from the host's clock would cut off the newest candles if that were slow.
const noEnd = 4_102_444_800_000

/** The host's clock only tells how many rows to pay for in advance. */
const candlesBetween = Effect.fnUntraced(function* (
  info: Info,
  { coin, interval, length }: Series,
  startTime: number,
  endTime: number,
): Effect.fn.Return<Candles, InfoError> {
  const periods = Math.max(0, Math.min(yield* now, endTime) - startTime) / length + 1
  const req = { coin, interval, startTime, endTime }
  return yield* info.method("candleSnapshot", Candles)({ req }, { rows: periods < keptCandles ? periods : undefined })
})

/** The latest `limit` candles that open from `since` and before `until`. */
export const readCandles = Effect.fnUntraced(function* (
  info: Info,
  series: Series,
  range: { readonly limit: number; readonly since: number | undefined; readonly until: number | undefined },
): Effect.fn.Return<Candles, InfoError> {
  const { limit, since = 0, until = noEnd } = range
  const wanted = (candles: Candles): Candles => candles.filter(({ t }) => t >= since && t < until).slice(-limit)
  const present = yield* now
  const from = Math.max(since, Math.min(present, until) - 2 * limit * series.length)
  const likely = wanted(yield* candlesBetween(info, series, from, until))
  if (likely.length === limit || (from === since && since > present - keptCandles * series.length)) return likely

  // A period with no trades has no candle, so on a thin market the latest ones may go back any distance.
  const kept = yield* candlesBetween(info, series, 0, noEnd)
  const found = wanted(kept)
  const oldest = kept[0]?.t ?? 0
  if (found.length === limit || kept.length < keptCandles || oldest <= since) return found
  const message =
    `Hyperliquid keeps the last ${keptCandles} candles, and these begin at ${new Date(oldest).toISOString()}. ` +
    "Ask for a later range, or a longer interval."
  return yield* new ServerError({ reason: "Limit", message })
})

const readCandle = frameReader(Wire.Candle)

/** A candle that says whether it had closed by the venue's `time`. */
export const toCandleAt = (candle: Wire.Candle, { length }: Series, time: number): Candle => ({
  ...toCandle(candle),
  closed: candle.t + length <= time,
})

/** What differs between a stream of candles as they grow, and one that `Feed` closes. */
interface Mode<A> {
  readonly frames: (subscription: Subscription) => ReturnType<TimedFrames>
  /** Called at each acknowledgement. Candles that had ended by the time that it gives are marked as closed. */
  readonly markSubscribed: Effect.Effect<Effect.Effect<number>>
  readonly retried: <B>(read: Effect.Effect<B, InfoError>) => Effect.Effect<B, InfoError>
  /** Comes before a read of what an outage hid. A frame that shows nothing was missed saves that read. */
  readonly beforeRecovery: Effect.Effect<void>
  readonly ofTime: (time: number) => ReadonlyArray<A>
}

type Tools<A> = Parameters<Upstream<A>>[0]

/** Gives each frame's candle, and after an outage those that were missed, without ever going back. */
const follow = Effect.fnUntraced(function* <A>(
  series: Series,
  { rest, background, sink }: Tools<Candle | A>,
  mode: Mode<A>,
) {
  const start = yield* markStart(rest)
  let subscriptions = 0
  let subscribedAt = Effect.succeed(0)
  let last: Wire.Candle | undefined
  let recovery: Fiber.Fiber<void, SubscribeError> = Fiber.void
  // A REST reply can be newer than the frames that queued up behind it.
  let recovered: Wire.Candle | undefined

  const isStale = ({ t, v }: Wire.Candle): boolean =>
    recovered !== undefined && (t < recovered.t || (t === recovered.t && BigDecimal.lessThan(v, recovered.v)))

  const recover = Effect.gen(function* () {
    yield* mode.beforeRecovery
    const from = last?.t ?? Math.max(0, (yield* mode.retried(start.time)) - series.length + 1)
    const kept = yield* mode.retried(candlesBetween(rest.info, series, from, noEnd))
    if (kept.length >= keptCandles && (kept[0]?.t ?? 0) >= from + series.length) {
      return yield* new ServerError({ reason: "Limit", message: `Hyperliquid keeps the last ${keptCandles}.` })
    }
    const missed = kept.filter(({ t }) => t >= from)
    const time = Math.max(yield* subscribedAt, missed.at(-1)?.t ?? 0)
    recovered = missed.at(-1) ?? recovered
    last = missed.at(-1) ?? last
    sink.emit(missed.map((candle) => toCandleAt(candle, series, time)))
  }).pipe(Effect.mapError((error) => missedCandles(last?.t ?? start.hostTime, error)))

  const onSubscribed = Effect.gen(function* () {
    yield* Fiber.interrupt(recovery)
    subscribedAt = yield* mode.markSubscribed
    recovery = ++subscriptions === 1 && (yield* start.isRecent) ? Fiber.void : yield* background(recover)
  })

  const onCandle = Effect.fnUntraced(function* (candle: Wire.Candle) {
    // While the same candle is open none was missed, so there is no need to wait.
    yield* candle.t === last?.t ? Fiber.interrupt(recovery) : Fiber.join(recovery)
    recovery = Fiber.void
    if (isStale(candle)) return
    last = candle
    sink.emit([toCandleAt(candle, series, yield* subscribedAt)])
  })

  yield* Stream.runForEach(mode.frames({ type: "candle", coin: series.coin, interval: series.interval }), (frame) => {
    if (typeof frame === "number") return Effect.map(Fiber.join(recovery), () => sink.emit(mode.ofTime(frame)))
    if (frame === "cutOff") return Effect.sync(sink.forget)
    return frame === "subscribed" ? onSubscribed : Effect.flatMap(readCandle(frame), onCandle)
  })
})

/** Candles as they grow. On a thin market, the one that opens a subscription may have closed long ago. */
export const followCandles =
  (series: Series, venueTime: Effect.Effect<number, InfoError>): Upstream<Candle> =>
  (tools) =>
    follow<never>(series, tools, {
      frames: (subscription) => tools.frames([subscription]),
      markSubscribed: Effect.map(monotonicMillis, (at) =>
        Effect.zipWith(venueTime, monotonicMillis, (time, answeredAt) => time - (answeredAt - at)).pipe(
          (then) =>
            timeoutOption(
              Effect.orElseSucceed(then, () => 0),
              briefMillis,
            ),
          Effect.map(Option.getOrElse(() => 0)),
          once,
        ),
      ),
      retried: (read) => retryStore(tools.rest, read),
      beforeRecovery: Effect.void,
      ofTime: () => [],
    })

/** The same with the times that close them. It waits for a venue that is down, where the other fails with `Gap`. */
export const followTimedCandles =
  (series: Series, frames: TimedFrames): Upstream<Candle | number> =>
  (tools) =>
    follow<number>(series, tools, {
      frames,
      markSubscribed: Effect.succeed(Effect.succeed(0)),
      retried: (read) => retryOutage(tools.rest.policy, read),
      // Frames are held for `briefMillis` first.
      beforeRecovery: Effect.sleep(1.5 * briefMillis),
      ofTime: (time) => [time],
    })
