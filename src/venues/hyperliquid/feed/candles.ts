import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { FeedError } from "../../../errors/FeedError.js"
import type { WsError } from "../../../errors/WsError.js"
import type { Interval } from "../../../schema/Market.js"
import { missedCandles } from "../../../trading/feed/missedCandles.js"
import { now } from "../../../trading/feed/now.js"
import { unsupportedInterval } from "../../../trading/feed/provider.js"
import type { Info, InfoError } from "../info.js"
import { provider } from "../neutral.js"
import type * as Wire from "../wire.js"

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
    "1M": 31 * day,
  }),
)

/** The longest that a candle lasts, in milliseconds. */
export const lengthOf = (interval: Interval): Either.Either<number, FeedError> =>
  Either.map(
    Either.fromNullable(minutes.get(interval), () => unsupportedInterval(provider, interval, minutes.keys())),
    (count) => count * 60_000,
  )

// Our clock may be behind the venue's.
const clockSlackMillis = 86_400_000

export const candlesSince = (
  info: Info,
  market: { readonly coin: string; readonly interval: Interval },
  startTime: number,
): Effect.Effect<Candles, InfoError> =>
  Effect.flatMap(now, (millis) =>
    info.candleSnapshot({ req: { ...market, startTime, endTime: Math.max(millis, startTime) + clockSlackMillis } }),
  )

/** Gives each frame's candle, and after an outage those that were missed, without ever going back. */
export const trackCandles = (
  info: Info,
  market: { readonly coin: string; readonly interval: Interval },
): ((frame: Wire.Candle | "subscribed") => Effect.Effect<Candles, WsError>) => {
  let last: Wire.Candle | undefined
  // A REST reply can be newer than the frames that queued up behind it.
  let recovered: Wire.Candle | undefined

  const isStale = ({ t, v }: Wire.Candle): boolean =>
    recovered !== undefined && (t < recovered.t || (t === recovered.t && BigDecimal.lessThan(v, recovered.v)))

  const recover = (from: number): Effect.Effect<Candles, WsError> =>
    candlesSince(info, market, from).pipe(
      Effect.map((candles) => {
        const missed = candles.filter(({ t }) => t >= from)
        recovered = missed.at(-1) ?? recovered
        last = missed.at(-1) ?? last
        return missed
      }),
      Effect.mapError((error) => missedCandles(from, error)),
    )

  return (frame) =>
    Effect.suspend(() => {
      if (frame === "subscribed") return last === undefined ? Effect.succeed([]) : recover(last.t)
      if (isStale(frame)) return Effect.succeed([])
      last = frame
      return Effect.succeed([frame])
    })
}
