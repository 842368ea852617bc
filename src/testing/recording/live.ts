/** A running feed as events. */
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Feed from "../../Feed.js"
import type * as Market from "../../schema/Market.js"
import type { Event } from "./event.js"
import { closeTimeOf } from "./spacing.js"

export interface LiveOptions {
  readonly provider: string
  readonly symbol: string
  readonly channels: ReadonlyArray<Event["channel"]>
  readonly interval: Market.Interval
  readonly depth?: number | undefined
}

type Events = Stream.Stream<Event, Feed.SubscribeError>

const unknown = DateTime.unsafeMake(0)

const channels: Record<Event["channel"], (options: LiveOptions) => Events> = {
  orderbook: ({ provider, symbol, depth }) =>
    Stream.map(Feed.subscribe({ provider, channel: "orderbook", symbol, depth }), (data) => ({
      time: data.timestamp,
      channel: "orderbook",
      symbol,
      data,
    })),
  trades: ({ provider, symbol }) =>
    Stream.mapConcat(Feed.subscribe({ provider, channel: "trades", symbol }), (data) =>
      data.slice(-1).map(({ createdAt }) => ({ time: createdAt, channel: "trades", symbol, data }) as const),
    ),
  // Some venues give prices no time. The host's clock may be wrong, so beside other channels they take the latest of those.
  prices: ({ provider, channels }) =>
    Stream.mapEffect(Feed.subscribe({ provider, channel: "prices" }), (data) =>
      Effect.map(DateTime.now, (now) => {
        const time =
          data.timestamp ?? (channels.some((name) => name === "orderbook" || name === "trades") ? unknown : now)
        return { time, channel: "prices", data }
      }),
    ),
  // A candle has closed once the next has begun.
  candle: ({ provider, symbol, interval }) =>
    Stream.mapConcat(
      Stream.zipWithPrevious(Feed.subscribe({ provider, channel: "candle", symbol, interval })),
      ([last, { openTime }]) =>
        last._tag === "Some" && DateTime.lessThan(last.value.openTime, openTime)
          ? [
              {
                time: closeTimeOf(last.value.openTime, interval),
                channel: "candle",
                symbol,
                interval,
                data: last.value,
              } as const,
            ]
          : [],
    ),
}

/** An event that arrives behind a later one takes that one's time, so that a replay shows nothing sooner than it came. */
export const liveEvents = (options: LiveOptions): Events =>
  Stream.mergeAll(
    [...new Set(options.channels)].map((name) => channels[name](options)),
    { concurrency: "unbounded" },
  ).pipe(
    Stream.mapAccum(unknown, (latest, event) => {
      const time = DateTime.max(latest, event.time)
      return [time, { ...event, time }]
    }),
    Stream.filter(({ time }) => time.epochMillis > 0),
  )
