/** The events that are still to come. The exchange learns from them which markets exist, and when a candle opens. */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { InvalidInput } from "../../errors/InvalidInput.js"
import type * as Market from "../../schema/Market.js"
import type { Event } from "../recording/event.js"
import { pullOrEnd } from "../recording/merge.js"
import { closeTimeOf } from "../recording/spacing.js"

export interface Upcoming<E, R> {
  /** Reads on, until `isLow` is false. */
  readonly refill: Effect.Effect<void, E | InvalidInput, R>
  readonly isLow: () => boolean
  readonly events: ReadonlyArray<Event>
  readonly take: () => Event | undefined
  /** The markets of the past events and of `events`, each with the intervals of its candles. */
  readonly symbols: ReadonlyMap<string, ReadonlySet<Market.Interval>>
  /** A market's first candle that opens at or after a time. */
  readonly candleFrom: (symbol: string, millis: number) => Market.Candle | undefined
}

// A fixed count, so that a result does not depend on how the stream is cut into chunks.
const lookAhead = 10_000

const channels: ReadonlyArray<unknown> = ["candle", "orderbook", "trades", "prices"]

const faultOf = (event: Event, lastMillis: number): string | undefined => {
  if (!Predicate.isRecord(event) || !channels.includes(event.channel) || !Number.isInteger(event.time?.epochMillis)) {
    return "is no Recording.Event"
  }
  if (event.time.epochMillis < lastMillis)
    return "is older than the one before it; join recordings with Recording.merge"
  const isEarly =
    event.channel === "candle" && event.time.epochMillis < closeTimeOf(event.data.openTime, event.interval).epochMillis
  return isEarly ? "is a candle whose time is before its close" : undefined
}

export const makeUpcoming = Effect.fnUntraced(function* <E, R>(
  data: Stream.Stream<Event, E, R>,
): Effect.fn.Return<Upcoming<E, R>, never, R | Scope.Scope> {
  const pull = yield* Stream.toPull(data)
  const events: Array<Event> = []
  const symbols = new Map<string, Set<Market.Interval>>()
  const candles = new Map<string, Array<Market.Candle>>()
  let read: ReadonlyArray<Event> = []
  let used = 0
  let count = 0
  let lastMillis = Number.NEGATIVE_INFINITY
  let hasEnded = false

  const topUp = (): void => {
    while (events.length < lookAhead) {
      const event = read[used]
      if (event === undefined) return
      used++
      events.push(event)
      for (const symbol of event.channel === "prices" ? Object.keys(event.data.prices) : [event.symbol]) {
        if (!symbols.has(symbol)) symbols.set(symbol, new Set())
      }
      if (event.channel !== "candle") continue
      symbols.get(event.symbol)?.add(event.interval)
      const ofMarket = candles.get(event.symbol) ?? []
      candles.set(event.symbol, ofMarket)
      ofMarket.push(event.data)
    }
  }

  const isLow = (): boolean => !hasEnded && events.length < lookAhead

  const refill = Effect.gen(function* () {
    while (isLow()) {
      const chunk = yield* pullOrEnd(pull)
      hasEnded = Option.isNone(chunk)
      read = Option.match(chunk, { onNone: () => [], onSome: Chunk.toReadonlyArray })
      used = 0
      for (const event of read) {
        const fault = faultOf(event, lastMillis)
        count++
        if (fault !== undefined) return yield* new InvalidInput({ field: "data", reason: `event ${count} ${fault}` })
        lastMillis = event.time.epochMillis
      }
      topUp()
    }
  })

  return {
    refill,
    isLow,
    events,
    symbols,
    take: () => {
      const event = events.shift()
      if (event?.channel === "candle") candles.get(event.symbol)?.shift()
      topUp()
      return event
    },
    candleFrom: (symbol, millis) => candles.get(symbol)?.find(({ openTime }) => openTime.epochMillis >= millis),
  }
})
