/** Reads the data ahead of the run, checks it, and groups it into moments. */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { InvalidInput } from "../../errors/InvalidInput.js"
import type * as Market from "../../schema/market/Market.js"
import { compare } from "../engine/fixed.js"
import { lengthOf, slackOf } from "../recording/candleSpacing.js"
import { type Event, pullOrEnd, stages } from "../recording/events.js"
import { closeMillisOf, periodStart } from "./candleSeries.js"

export type CandleEvent = Extract<Event, { channel: "candle" }>

/** First in, first out. `Array.shift` copies a long array. */
class Fifo<A> {
  private items: Array<A> = []
  private taken = 0

  get length(): number {
    return this.items.length - this.taken
  }

  at(index: number): A | undefined {
    return this.items[this.taken + index]
  }

  push(item: A): void {
    this.items.push(item)
  }

  /** Removes the first items, and gives them. */
  take(count: number): ReadonlyArray<A> {
    const first = this.items.slice(this.taken, this.taken + count)
    this.drop(count)
    return first
  }

  drop(count: number): void {
    this.taken += count
    if (this.taken * 2 < this.items.length) return
    this.items = this.items.slice(this.taken)
    this.taken = 0
  }
}

/** What is known of a market, from the past events and from those that have been read ahead. */
export class Listing {
  readonly channels = new Set<Event["channel"]>()
  readonly intervals = new Set<Market.Interval>()
  /** False while every candle's volume is zero, as in a file of index prices. */
  hasVolumes = false
  /** Those still to come. */
  readonly candles = new Fifo<CandleEvent>()
  readonly rates = new Fifo<Market.FundingRate>()

  /** The first candle that opens at or after a time. */
  candleFrom(millis: number): Market.Candle | undefined {
    for (let index = 0; ; index++) {
      const candle = this.candles.at(index)?.data
      if (candle === undefined || candle.openTime.epochMillis >= millis) return candle
    }
  }
}

/** The events that are still to come. The exchange learns from them which markets exist, and when a candle opens. */
export interface Upcoming<E = unknown, R = unknown> {
  /** Reads on, until `isLow` is false. */
  readonly refill: Effect.Effect<void, E | InvalidInput, R>
  readonly isLow: () => boolean
  /** Whether `listings` has all that the data holds. */
  readonly isAllRead: () => boolean
  readonly listings: ReadonlyMap<string, Listing>
  /** The earliest time that an event which has been read tells of. For a candle, that is its open. */
  readonly startMillis: () => number
  /** The time of the next moment, or infinity. */
  readonly nextMillis: () => number
  /** All the events of the next moment, in the order in which they trade. */
  readonly take: () => ReadonlyArray<Event>
}

// A fixed count of events, so that a result does not depend on how the stream is cut into chunks.
const lookAhead = 10_000

const channels: ReadonlySet<unknown> = new Set(Object.keys(stages))

const byTradingOrder = (a: Event, b: Event): number =>
  stages[a.channel] - stages[b.channel] ||
  (a.channel === "candle" && b.channel === "candle" ? lengthOf(a.interval) - lengthOf(b.interval) : 0) ||
  (a.channel === "prices" || b.channel === "prices" ? 0 : compare(a.symbol, b.symbol))

const faultOf = (event: Event, lastMillis: number): string | undefined => {
  if (!Predicate.isRecord(event) || !channels.has(event.channel) || !Number.isInteger(event.time?.epochMillis)) {
    return "is no Recording.Event"
  }
  if (event.time.epochMillis < lastMillis)
    return "is older than the one before it; join recordings with Recording.merge"
  if (event.channel !== "candle") return undefined
  const { time, interval, data } = event
  const openMillis = data?.openTime?.epochMillis
  if (!Number.isInteger(openMillis + lengthOf(interval))) return "is no Recording.Event"
  // A session that opens off the hour has a short first candle, which closes with its period.
  const closeMillis = closeMillisOf(periodStart(openMillis, interval), interval) - slackOf(interval)
  return time.epochMillis <= openMillis || time.epochMillis < closeMillis
    ? "is a candle whose time is before its close"
    : undefined
}

/** It reads no further than the first event after `untilMillis`. */
export const makeUpcoming = Effect.fnUntraced(function* <E, R>(
  data: Stream.Stream<Event, E, R>,
  untilMillis: number,
): Effect.fn.Return<Upcoming<E, R>, never, R | Scope.Scope> {
  const pull = yield* Stream.toPull(data)
  // Whole moments, in one list. A list for each would outlive the young heap, as its events do.
  const held = new Fifo<Event>()
  const listings = new Map<string, Listing>()
  let read: ReadonlyArray<Event> = []
  // The events of a moment that may go on in the next chunk.
  let forming: Array<Event> = []
  let [used, count] = [0, 0]
  let lastMillis = Number.NEGATIVE_INFINITY
  let startMillis = Number.POSITIVE_INFINITY
  let hasEnded = false

  const list = (symbol: string, channel: Event["channel"]): Listing => {
    let listing = listings.get(symbol)
    if (listing === undefined) {
      listing = new Listing()
      listings.set(symbol, listing)
    }
    listing.channels.add(channel)
    return listing
  }

  const add = (event: Event): void => {
    startMillis = Math.min(startMillis, (event.channel === "candle" ? event.data.openTime : event.time).epochMillis)
    if (event.channel === "prices") {
      for (const symbol of Object.keys(event.data.prices)) list(symbol, "prices")
      return
    }
    const listing = list(event.symbol, event.channel)
    if (event.channel === "funding") listing.rates.push(event.data)
    if (event.channel !== "candle") return
    listing.intervals.add(event.interval)
    listing.hasVolumes ||= event.data.volume.value !== 0n
    listing.candles.push(event)
  }

  const endMoment = (): void => {
    if (forming.length > 1) forming.sort(byTradingOrder)
    for (const event of forming) {
      add(event)
      held.push(event)
    }
  }

  const topUp = (): void => {
    while (held.length < lookAhead) {
      const event = read[used]
      if (event === undefined) {
        if (!hasEnded || forming.length === 0) return
        endMoment()
        forming = []
      } else {
        used++
        if (forming.length === 0 || forming[0]?.time.epochMillis === event.time.epochMillis) forming.push(event)
        else {
          endMoment()
          forming = [event]
        }
      }
    }
  }

  /** Takes a chunk as `read`, and gives its fault if it has one. */
  const accept = (events: ReadonlyArray<Event>): string | undefined => {
    read = events
    used = 0
    for (const event of events) {
      const fault = faultOf(event, lastMillis)
      count++
      if (fault !== undefined) return `event ${count} ${fault}`
      lastMillis = event.time.epochMillis
      if (lastMillis <= untilMillis) continue
      read = events.slice(0, events.indexOf(event))
      hasEnded = true
      break
    }
    return undefined
  }

  const millisAt = (index: number): number => held.at(index)?.time.epochMillis ?? Number.POSITIVE_INFINITY
  const isLow = (): boolean => !hasEnded && held.length < lookAhead

  const refill = Effect.gen(function* () {
    while (isLow()) {
      const chunk = yield* pullOrEnd(pull)
      hasEnded = Option.isNone(chunk)
      const reason = accept(Option.match(chunk, { onNone: () => [], onSome: Chunk.toReadonlyArray }))
      if (reason !== undefined) return yield* new InvalidInput({ field: "data", reason })
      topUp()
    }
  })

  return {
    refill,
    isLow,
    isAllRead: () => hasEnded && forming.length === 0,
    listings,
    startMillis: () => startMillis,
    nextMillis: () => millisAt(0),
    take: () => {
      let size = 0
      while (size < held.length && millisAt(size) === millisAt(0)) size++
      const events = held.take(size)
      for (const event of events) {
        if (event.channel === "candle") listings.get(event.symbol)?.candles.drop(1)
        else if (event.channel === "funding") listings.get(event.symbol)?.rates.drop(1)
      }
      topUp()
      return events
    },
  }
})
