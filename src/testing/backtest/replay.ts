/** Plays the data to a paper account and a feed, one step at a time. */
import type { BigDecimal } from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { clip, describe } from "../../schema/input.js"
import { onBook, onCandle, onPrice, onTrades } from "../paper/moves.js"
import { type CheckedAccount, withNoRules } from "../paper/options.js"
import { runWaiting } from "../paper/orders.js"
import { Paper, type PaperMarket } from "../paper/state.js"
import { toDecimal, toUnits } from "../paper/units.js"
import { makeVenue, type PaperVenue } from "../paper/venue.js"
import type { Event } from "../recording/event.js"
import { SimulatedClock } from "./clock.js"
import { makeReplayFeed, provider, type ReplayFeed } from "./feed.js"
import { makeTally, type Result } from "./result.js"
import type { Upcoming } from "./upcoming.js"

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
    onFill: tally.addFill,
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
    else if (startOf(event) >= market.countedMillis) {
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
