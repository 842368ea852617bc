/** Recorded events: their Schema, a running feed as a stream of them, and several such streams as one. */
import * as Chunk from "effect/Chunk"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import * as Feed from "../../Feed.js"
import { SavedTime } from "../../schema/codec/time.js"
import * as Market from "../../schema/market/Market.js"
import { closeTimeOf } from "./candleSpacing.js"

const time = SavedTime

export const Event = Schema.Union(
  Schema.Struct({
    time,
    channel: Schema.Literal("candle"),
    symbol: Schema.String,
    interval: Market.Interval,
    data: Market.Candle,
    /** Set where the file has no volumes, which then read as zero. */
    isVolumeUnknown: Schema.optionalWith(Schema.Literal(true), { exact: true }),
  }),
  Schema.Struct({ time, channel: Schema.Literal("orderbook"), symbol: Schema.String, data: Market.Orderbook }),
  Schema.Struct({ time, channel: Schema.Literal("trades"), symbol: Schema.String, data: Schema.Array(Market.Trade) }),
  Schema.Struct({ time, channel: Schema.Literal("prices"), data: Market.Prices }),
)

/** One element of a `Feed` channel, and the `time` at which it could first be known. For a candle, that is its close. */
export type Event = typeof Event.Type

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

interface Source<E, R> {
  readonly pull: Effect.Effect<Chunk.Chunk<Event>, Option.Option<E>, R>
  events: ReadonlyArray<Event>
  taken: number
}

const nextMillis = <E, R>({ events, taken }: Source<E, R>): number =>
  events[taken]?.time.epochMillis ?? Number.POSITIVE_INFINITY

/** Gives none at the stream's end, where `Stream.toPull` fails with none. */
export const pullOrEnd = <A, E, R>(
  pull: Effect.Effect<A, Option.Option<E>, R>,
): Effect.Effect<Option.Option<A>, E, R> =>
  Effect.catchAll(Effect.asSome(pull), Option.match({ onNone: () => Effect.succeedNone, onSome: Effect.fail }))

/** Stream's own sorted merge takes a key to be unique, and events share their times. */
export const mergeByTime = <E, R>(streams: ReadonlyArray<Stream.Stream<Event, E, R>>): Stream.Stream<Event, E, R> =>
  Stream.unwrapScoped(
    Effect.map(
      Effect.forEach(streams, (stream) => Stream.toPull(stream)),
      (pulls) => {
        const sources = new Set(pulls.map((pull): Source<E, R> => ({ pull, events: [], taken: 0 })))
        const refill = Effect.gen(function* () {
          for (const source of sources) {
            while (sources.has(source) && source.taken === source.events.length) {
              const chunk = yield* pullOrEnd(source.pull)
              if (Option.isNone(chunk)) sources.delete(source)
              else Object.assign(source, { events: Chunk.toReadonlyArray(chunk.value), taken: 0 })
            }
          }
        })
        // Until a source runs dry, since its next event could be the earliest.
        const drain = (): Effect.Effect<Chunk.Chunk<Event>, Option.Option<never>> => {
          const live = [...sources]
          if (live.length === 0) return Effect.fail(Option.none())
          const merged: Array<Event> = []
          while (true) {
            const earliest = live.reduce((best, source) => (nextMillis(source) < nextMillis(best) ? source : best))
            merged.push(...earliest.events.slice(earliest.taken, ++earliest.taken))
            if (earliest.taken === earliest.events.length) return Effect.succeed(Chunk.unsafeFromArray(merged))
          }
        }
        return Stream.repeatEffectChunkOption(Effect.flatMap(Effect.asSomeError(refill), drain))
      },
    ),
  )
