/** Checks the data, and plays it to the paper account and the feed, one event at a time. */
import type { BigDecimal } from "effect/BigDecimal"
import * as Chunk from "effect/Chunk"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { clip, describe } from "../../schema/codec/input.js"
import type * as Market from "../../schema/market/Market.js"
import { Journal } from "../engine/rollback.js"
import { SortedSet } from "../engine/sorted.js"
import { onBook, onCandle, onPrice, onTrades } from "../paper/moves.js"
import { type CheckedAccount, withNoRules } from "../paper/options.js"
import { runWaiting } from "../paper/orders.js"
import { Paper, type PaperMarket } from "../paper/state.js"
import { toDecimal, toUnits } from "../paper/units.js"
import { makeVenue, type PaperVenue } from "../paper/venue.js"
import { closeTimeOf } from "../recording/candleSpacing.js"
import { type Event, pullOrEnd } from "../recording/events.js"
import { makeReplayFeed, provider, type ReplayFeed } from "./replayFeed.js"
import { makeTally, type Result } from "./result.js"

interface Timer {
  readonly at: number
  readonly id: number
  readonly wake: () => void
}

/** A clock that moves only when it is set, in whole milliseconds. `TestClock` would cost a real timer at each step. */
class SimulatedClock implements Clock.Clock {
  readonly [Clock.ClockTypeId]: Clock.ClockTypeId = Clock.ClockTypeId
  private readonly timers = new SortedSet<Timer>(new Journal(), (a, b) => a.at - b.at || a.id - b.id)
  private lastId = 0

  constructor(public millis: number) {}

  readonly unsafeCurrentTimeMillis = (): number => this.millis
  readonly unsafeCurrentTimeNanos = (): bigint => BigInt(this.millis) * 1_000_000n
  readonly currentTimeMillis = Effect.sync(this.unsafeCurrentTimeMillis)
  readonly currentTimeNanos = Effect.sync(this.unsafeCurrentTimeNanos)

  sleep(duration: Duration.Duration): Effect.Effect<void> {
    return Effect.suspend(() => this.sleepUntil(this.millis + Math.ceil(Duration.toMillis(duration))))
  }

  /** A time that has passed comes once the strategy is at rest, ahead of any event. */
  sleepUntil(at: number): Effect.Effect<void> {
    return Effect.async((resume) => {
      const timer = { at, id: ++this.lastId, wake: () => resume(Effect.void) }
      if (Number.isFinite(at)) this.timers.put(timer)
      return Effect.sync(() => this.timers.remove(timer))
    })
  }

  /** When the next sleep ends, or infinity. */
  get nextWake(): number {
    return this.timers.first(() => 0)?.at ?? Number.POSITIVE_INFINITY
  }

  /** Moves to the end of the next sleep, and ends it. Gives false if there is none. */
  wakeNext(): boolean {
    const timer = this.timers.first(() => 0)
    if (timer === undefined) return false
    this.timers.remove(timer)
    this.millis = Math.max(this.millis, timer.at)
    timer.wake()
    return true
  }
}

/** The events that are still to come. The exchange learns from them which markets exist, and when a candle opens. */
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

export interface Replay {
  readonly clock: SimulatedClock
  readonly venue: PaperVenue
  readonly feed: ReplayFeed
  /** How many events have been played. */
  readonly played: () => number
  /** Plays what comes next: an event, the end of a sleep, or a candle's open. At one moment, they come in that order. */
  readonly step: () => void
  /** Says that no more data will come. The streams end as with `Topic.end`. */
  readonly end: (forGood: boolean) => void
  readonly result: () => Result
}

const startOf = (event: Event): number => (event.channel === "candle" ? event.data.openTime : event.time).epochMillis

export const makeReplay = <E, R>(upcoming: Upcoming<E, R>, options: CheckedAccount): Replay => {
  const clock = new SimulatedClock(Math.min(...upcoming.events.map(startOf)))
  const paper = new Paper(options, {
    nowMillis: () => clock.millis,
    marketMillis: () => clock.millis,
    openNow: ({ pairId }) => {
      const candle = upcoming.candleFrom(pairId, clock.millis)
      return candle?.openTime.epochMillis === clock.millis ? toUnits(candle.open) : undefined
    },
  })
  const tally = makeTally(paper)
  const marketOf = (symbol: string): PaperMarket => paper.markets.get(symbol) ?? paper.market(withNoRules(symbol))
  const venue = makeVenue(paper, {
    provider,
    rest: clock.sleepUntil(Number.MIN_SAFE_INTEGER),
    find: (symbol) =>
      Effect.suspend(() => {
        if (upcoming.symbols.has(symbol)) return Effect.succeed(marketOf(symbol))
        const reason = `the data has no market ${describe(symbol)} so far, only ${clip([...upcoming.symbols.keys()].join(", "), 200)}`
        return new InvalidInput({ field: "symbol", reason })
      }),
  })
  const feed = makeReplayFeed(upcoming.symbols, (symbol) => marketOf(symbol).instrument)
  let played = 0

  /** Gives the markets that the event moved. */
  const trade = (event: Event): ReadonlyArray<PaperMarket> => {
    if (event.channel === "prices") {
      return [...paper.markets.values()].filter((market) => {
        const price = Object.hasOwn(event.data.prices, market.pairId) ? event.data.prices[market.pairId] : undefined
        if (price !== undefined) onPrice(paper, market, toUnits(price))
        return price !== undefined
      })
    }
    const market = marketOf(event.symbol)
    if (event.channel === "orderbook") onBook(paper, market, event.data)
    else if (event.channel === "trades") onTrades(paper, market, event.data)
    // Trades, or shorter candles, may have told of the same trading already.
    else if (event.channel === "candle" && startOf(event) >= market.countedMillis) {
      // A book that has not changed in a whole candle is no longer being recorded.
      if (market.seenMillis < startOf(event)) market.book = undefined
      market.countedMillis = startOf(event) + 1
      onCandle(paper, market, event.data, event.isVolumeUnknown !== true)
    }
    return [market]
  }

  const play = (event: Event): void => {
    clock.millis = event.time.epochMillis
    played++
    const moved = trade(event)
    const prices: Record<string, BigDecimal> = event.channel === "prices" ? { ...event.data.prices } : {}
    for (const { pairId, mark } of moved) if (mark !== undefined) prices[pairId] = toDecimal(mark)
    tally.sample(moved)
    venue.announce()
    feed.publish(event, prices)
  }

  const nextOpen = (): { market: PaperMarket; price: bigint; millis: number } | undefined => {
    let next: ReturnType<typeof nextOpen>
    for (const market of paper.markets.values()) {
      const [first] = market.waiting
      const candle = first && upcoming.candleFrom(market.pairId, first.placedMillis)
      if (candle === undefined || (next !== undefined && next.millis <= candle.openTime.epochMillis)) continue
      next = { market, price: toUnits(candle.open), millis: candle.openTime.epochMillis }
    }
    return next
  }

  return {
    clock,
    venue,
    feed,
    played: () => played,
    step: () => {
      const open = nextOpen()
      const eventAt = upcoming.events[0]?.time.epochMillis ?? Number.POSITIVE_INFINITY
      const wakeAt = clock.nextWake
      if (open !== undefined && open.millis < Math.min(eventAt, wakeAt)) {
        clock.millis = Math.max(clock.millis, open.millis)
        runWaiting(paper, open.market, open)
        venue.announce()
      } else if (wakeAt < eventAt) clock.wakeNext()
      else {
        const event = upcoming.take()
        if (event !== undefined) play(event)
      }
    },
    end: (forGood) => {
      paper.isOver = true
      for (const market of paper.markets.values()) runWaiting(paper, market)
      venue.announce()
      venue.endStreams(forGood)
      feed.end(forGood)
    },
    result: tally.finish,
  }
}
