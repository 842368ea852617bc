/** Recorded events: their Schema, a running feed as a stream of them, and several such streams as one. */
import * as Chunk from "effect/Chunk"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Order from "effect/Order"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import * as Feed from "../../Feed.js"
import { SavedTime } from "../../schema/codec/time.js"
import * as Market from "../../schema/market/Market.js"
import { closeTimeOf, lengthOf } from "./candleSpacing.js"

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
  Schema.Struct({ time, channel: Schema.Literal("funding"), symbol: Schema.String, data: Market.FundingRate }),
)

/**
 * One element of a `Feed` channel, and the `time` at which it could first be known. For a candle, that is its close.
 * A `funding` event is one hour's rate, at the time when it was paid.
 */
export type Event = typeof Event.Type

interface LiveOptions {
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
  // The channel tells what the hour's rate will be, so the last word before the hour is the rate that was paid.
  funding: ({ provider, symbol }) =>
    Stream.mapConcat(
      Stream.zipWithPrevious(Feed.subscribe({ provider, channel: "funding", symbol })),
      ([last, next]) => {
        const time = DateTime.startOf(next.timestamp, "hour")
        return last._tag === "Some" && DateTime.lessThan(last.value.timestamp, time)
          ? [{ time, channel: "funding", symbol, data: { ...last.value, timestamp: time } } as const]
          : []
      },
    ),
  candle: ({ provider, symbol, interval }) =>
    Stream.map(Feed.subscribe({ provider, channel: "candle", symbol, interval, closed: true }), (data) => ({
      time: closeTimeOf(data.openTime, interval),
      channel: "candle",
      symbol,
      interval,
      data,
    })),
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

/** Gives none at the stream's end, where `Stream.toPull` fails with none. */
export const pullOrEnd = <A, E, R>(
  pull: Effect.Effect<A, Option.Option<E>, R>,
): Effect.Effect<Option.Option<A>, E, R> =>
  Effect.catchAll(Effect.asSome(pull), Option.match({ onNone: () => Effect.succeedNone, onSome: Effect.fail }))

// What is finer comes first, since a candle only sums it up. Funding is paid at the prices of its moment.
export const stages: Readonly<Record<Event["channel"], number>> = {
  trades: 0,
  orderbook: 0,
  prices: 1,
  candle: 2,
  funding: 3,
}

const byPlace: Order.Order<Event> = (a, b) =>
  Order.number(stages[a.channel], stages[b.channel]) ||
  (a.channel === "candle" && b.channel === "candle" && Order.number(lengthOf(a.interval), lengthOf(b.interval))) ||
  (a.channel === "prices" || b.channel === "prices" ? 0 : Order.string(a.symbol, b.symbol))

const byContent = Order.array(
  Order.combine(
    byPlace,
    Order.mapInput(Order.string, (event: Event) => JSON.stringify(event)),
  ),
)

interface Source<E, R> {
  readonly pull: Effect.Effect<Chunk.Chunk<Event>, Option.Option<E>, R>
  events: Array<Event>
  taken: number
  hasEnded: boolean
}

const nextMillis = <E, R>({ events, taken }: Source<E, R>): number =>
  events[taken]?.time.epochMillis ?? Number.POSITIVE_INFINITY

/** Whether more of a source's next moment may be still to come. */
const isShort = <E, R>(source: Source<E, R>): boolean =>
  !source.hasEnded &&
  (source.taken === source.events.length || source.events.at(-1)?.time.epochMillis === nextMillis(source))

/** The earliest moment's events, in an order that owes nothing to the order of the sources. */
const takeMoment = <E, R>(sources: ReadonlyArray<Source<E, R>>): ReadonlyArray<Event> => {
  const millis = Math.min(...sources.map(nextMillis))
  const runs: Array<ReadonlyArray<Event>> = []
  for (const source of sources) {
    const from = source.taken
    while (source.events[source.taken]?.time.epochMillis === millis) source.taken++
    if (source.taken > from) runs.push(source.events.slice(from, source.taken))
  }
  return runs.length > 1 ? runs.sort(byContent).flat().sort(byPlace) : (runs[0] ?? [])
}

/** Stream's own sorted merge takes a key to be unique, and events share their times. */
export const mergeByTime = <E, R>(streams: ReadonlyArray<Stream.Stream<Event, E, R>>): Stream.Stream<Event, E, R> =>
  Stream.unwrapScoped(
    Effect.map(
      Effect.forEach(streams, (stream) => Stream.toPull(stream)),
      (pulls) => {
        const sources = pulls.map((pull): Source<E, R> => ({ pull, events: [], taken: 0, hasEnded: false }))
        const refill = Effect.gen(function* () {
          for (const source of sources) {
            while (isShort(source)) {
              const chunk = yield* pullOrEnd(source.pull)
              source.events.splice(0, source.taken)
              source.taken = 0
              source.hasEnded = Option.isNone(chunk)
              for (const event of Option.getOrElse(chunk, () => [])) source.events.push(event)
            }
          }
        })
        const drain = (): Effect.Effect<Chunk.Chunk<Event>, Option.Option<never>> => {
          const merged: Array<Event> = []
          while (!sources.some(isShort)) {
            const moment = takeMoment(sources)
            if (moment.length === 0) break
            for (const event of moment) merged.push(event)
          }
          return merged.length === 0 ? Effect.fail(Option.none()) : Effect.succeed(Chunk.unsafeFromArray(merged))
        }
        return Stream.repeatEffectChunkOption(Effect.flatMap(Effect.asSomeError(refill), drain))
      },
    ),
  )
