/** Plays the data to the paper account and the feed. All of a moment trades before the strategy sees any of it. */
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { clip, describe } from "../../schema/codec/input.js"
import type * as Market from "../../schema/market/Market.js"
import { chargeFunding } from "../paper/funding.js"
import { type Bar, checkMargin, onBook, onPrice, onTrades, toBar } from "../paper/moves.js"
import { type CheckedAccount, withNoRules } from "../paper/options.js"
import { runWaiting } from "../paper/orders.js"
import { Paper, type PaperMarket } from "../paper/state.js"
import { toDecimal, toUnits } from "../paper/units.js"
import { makeVenue, type PaperVenue } from "../paper/venue.js"
import { lengthOf, slackOf } from "../recording/candleSpacing.js"
import type { Event } from "../recording/events.js"
import { closeMillisOf } from "./candleSeries.js"
import { type MarketFeed, makeReplayFeed, noMarket, provider, type ReplayFeed } from "./replayFeed.js"
import { Requotes } from "./requotes.js"
import { type Hole, makeTally, type Result, type Tally } from "./result.js"
import { SimulatedClock } from "./simulatedClock.js"
import { type CandleEvent, Listing, type Upcoming } from "./upcoming.js"

const never = Number.POSITIVE_INFINITY
const hour = lengthOf("1h")

/** The hour on which a rate is paid. A venue stamps it a little before or after. */
const dueMillisOf = ({ timestamp }: Market.FundingRate): number =>
  Math.ceil((timestamp.epochMillis - lengthOf("1m")) / hour) * hour

/** One market, as the replay follows it. */
interface Track {
  readonly market: PaperMarket
  readonly listing: Listing
  readonly feed: MarketFeed
  /** The shortest interval so far, and the close of its last candle. */
  interval: Market.Interval | undefined
  closeMillis: number
  lastRate: Market.FundingRate | undefined
}

export class Replay {
  readonly clock: SimulatedClock
  readonly venue: PaperVenue
  readonly feed: ReplayFeed
  /** How many events have been played since `begin`. */
  played = 0
  private readonly paper: Paper
  private readonly requotes: Requotes
  private readonly tracks = new Map<string, Track>()
  /** The markets that are in a hole, where the clock must close the candles. */
  private readonly idle = new Set<Track>()
  private readonly holes: Array<Hole> = []
  private tally: Tally | undefined
  private startMillis = never
  private lastMomentMillis: number
  private nextHour: number

  constructor(
    private readonly upcoming: Upcoming,
    private readonly options: CheckedAccount,
  ) {
    const clock = new SimulatedClock(upcoming.startMillis())
    this.clock = clock
    this.lastMomentMillis = clock.millis
    this.nextHour = (Math.floor(clock.millis / hour) + 1) * hour
    this.paper = new Paper(options, {
      nowMillis: () => clock.millis,
      marketMillis: () => clock.millis,
      openNow: ({ pairId }) => {
        const candle = this.track(pairId).listing.candleFrom(clock.millis)
        return candle?.openTime.epochMillis === clock.millis ? toUnits(candle.open) : undefined
      },
    })
    this.requotes = new Requotes(this.paper)
    this.venue = makeVenue(this.paper, {
      provider,
      rest: clock.sleepUntil(Number.MIN_SAFE_INTEGER),
      find: (symbol) =>
        Effect.suspend(() =>
          upcoming.listings.has(symbol)
            ? Effect.succeed(this.track(symbol).market)
            : new InvalidInput({ field: "symbol", reason: `the data ${noMarket(upcoming, symbol)}` }),
        ),
    })
    this.feed = makeReplayFeed({
      upcoming,
      instrumentOf: (symbol) => this.track(symbol).market.instrument,
      nowMillis: () => clock.millis,
      hasFundingRate: options.fundingRate !== undefined,
    })
  }

  /** The time of the next thing that happens by itself: events, a whole hour, or a close within a hole. */
  get nextMoment(): number {
    let next = Math.min(this.upcoming.nextMillis(), this.nextHour)
    for (const track of this.idle) {
      const { nextClose } = track.feed.candles
      if (nextClose <= this.holeEnd(track)) next = Math.min(next, nextClose)
    }
    return next
  }

  get hasWaitingOrders(): boolean {
    for (const { market } of this.tracks.values()) if (market.waiting.length > 0) return true
    return false
  }

  /** Starts the count at a time. What was played before it is history. */
  begin(millis: number): void {
    this.clock.millis = Math.max(this.clock.millis, millis)
    this.startMillis = this.clock.millis
    this.played = 0
    this.tally = makeTally(this.paper)
    this.tally.sample(this.paper.markets.values())
  }

  /** Plays what comes next: a moment, the end of a sleep, or the opens that takers wait for. At one time, in that order. */
  step(): void {
    const { clock } = this
    const momentAt = this.nextMoment
    const wakeAt = clock.nextWake
    let openAt = never
    for (const track of this.tracks.values()) {
      openAt = Math.min(openAt, this.awaitedCandle(track)?.openTime.epochMillis ?? never)
    }
    this.passTime(Math.min(momentAt, wakeAt, openAt))
    if (openAt < Math.min(momentAt, wakeAt)) this.open(openAt)
    else if (wakeAt < momentAt) clock.wakeNext()
    else this.play()
  }

  /** Says that no more data will come. The streams end as with `Topic.end`. */
  end(forGood: boolean): void {
    const { paper, venue } = this
    paper.isOver = true
    for (const market of paper.markets.values()) runWaiting(paper, market)
    venue.announce()
    venue.endStreams(forGood)
    this.feed.end(forGood)
  }

  result(): Either.Either<Result, InvalidInput> {
    const { instruments = {} } = this.options
    const unknown = Object.keys(instruments).find((symbol) => !this.upcoming.listings.has(symbol))
    const traded = new Set(this.paper.ledger.flatMap(({ fill }) => fill?.asset.assetId ?? []))
    const unruled = [...traded].filter((symbol) => !Object.hasOwn(instruments, symbol))
    if (unknown !== undefined && unruled.length > 0) {
      const reason = `${describe(unknown)} is no market of the data, and ${clip(unruled.join(", "), 200)} traded with no rules`
      return Either.left(new InvalidInput({ field: "instruments", reason }))
    }
    for (const track of this.tracks.values()) {
      const { interval, closeMillis } = track
      const hasStopped = interval !== undefined && closeMillisOf(closeMillis, interval) <= this.lastMomentMillis
      if (hasStopped) this.noteHole(track, this.lastMomentMillis)
    }
    const holes = this.holes.sort((a, b) => a.from.epochMillis - b.from.epochMillis)
    return Either.right((this.tally ?? makeTally(this.paper)).finish(holes))
  }

  private track(symbol: string): Track {
    let track = this.tracks.get(symbol)
    if (track === undefined) {
      track = {
        market: this.paper.market(withNoRules(symbol)),
        listing: this.upcoming.listings.get(symbol) ?? new Listing(),
        feed: this.feed.market(symbol),
        interval: undefined,
        closeMillis: never,
        lastRate: undefined,
      }
      this.tracks.set(symbol, track)
    }
    return track
  }

  private passTime(until: number): void {
    if (until <= this.clock.millis) return
    this.clock.millis = until
    if (this.tally === undefined) return
    for (const { market, listing } of this.tracks.values()) {
      const next = listing.candles.at(0)
      const isWithin = next !== undefined && until < next.time.epochMillis && next.data.openTime.epochMillis < until
      if (isWithin) this.requotes.note(market, until)
    }
  }

  private awaitedCandle({ market, listing }: Track): Market.Candle | undefined {
    const first = market.waiting[0]
    return first && listing.candleFrom(first.placedMillis)
  }

  private open(millis: number): void {
    for (const track of this.tracks.values()) {
      const candle = this.awaitedCandle(track)
      if (candle?.openTime.epochMillis !== millis) continue
      runWaiting(this.paper, track.market, { price: toUnits(candle.open), millis })
    }
    this.venue.announce()
  }

  private play(): void {
    const { clock, paper, upcoming } = this
    const events = upcoming.nextMillis() <= clock.millis ? upcoming.take() : []
    paper.lastNow = events[0]?.time ?? paper.lastNow
    const moved = this.trade(events)
    const isOnTheHour = clock.millis >= this.nextHour
    if (isOnTheHour) this.payFunding()
    if (moved.length > 1 || isOnTheHour) checkMargin(paper)
    if (moved.length > 0 || paper.newFills.length > 0) this.tally?.sample(moved)
    this.venue.announce()
    this.publish(events)
    this.played += events.length
    for (const track of this.idle) track.feed.candles.closeUntil(Math.min(clock.millis, this.holeEnd(track)))
  }

  /** Gives the markets that the events moved. */
  private trade(events: ReadonlyArray<Event>): ReadonlyArray<PaperMarket> {
    const { paper } = this
    const moved = this.marketsOf(events)
    const isAlone = moved.length === 1
    let bars: Array<Bar> = []
    for (const event of events) {
      if (event.channel === "prices") {
        for (const [symbol, price] of Object.entries(event.data.prices)) {
          const units = toUnits(price)
          const market = this.tracks.get(symbol)?.market
          if (market !== undefined) onPrice(paper, market, units, isAlone)
          this.feed.market(symbol).price = units
        }
        continue
      }
      const track = this.track(event.symbol)
      const { market } = track
      if (event.channel === "orderbook") onBook(paper, market, event.data, isAlone)
      else if (event.channel === "trades") onTrades(paper, market, event.data, isAlone)
      else if (event.channel === "funding") track.lastRate = event.data
      else {
        const openMillis = event.data.openTime.epochMillis
        // Trades, or shorter candles, may have told of the same trading already.
        if (openMillis < market.countedMillis) {
          if (!bars.some((bar) => bar.market === market)) this.requotes.forget(market.pairId)
          continue
        }
        // A recording's candles can arrive late, and then several of one market share a moment.
        if (bars.some((bar) => bar.market === market)) {
          this.requotes.trade(bars)
          bars = []
        }
        // A book that has not changed in a whole candle is no longer being recorded.
        if (market.seenMillis < openMillis) market.book = undefined
        market.countedMillis = openMillis + 1
        bars.push(toBar(market, event.data, event.isVolumeUnknown !== true && track.listing.hasVolumes))
      }
    }
    if (bars.length > 0) this.requotes.trade(bars)
    for (const { pairId, mark } of moved) if (mark !== undefined) this.track(pairId).feed.price = mark
    return moved
  }

  private marketsOf(events: ReadonlyArray<Event>): ReadonlyArray<PaperMarket> {
    const markets: Array<PaperMarket> = []
    for (const event of events) {
      if (event.channel === "prices") {
        for (const [symbol, { market }] of this.tracks) {
          if (Object.hasOwn(event.data.prices, symbol)) markets.push(market)
        }
      } else if (event.channel !== "funding") markets.push(this.track(event.symbol).market)
    }
    return markets.length > 1 ? [...new Set(markets)] : markets
  }

  private payFunding(): void {
    const millis = this.nextHour
    this.nextHour += hour
    const { fundingRate } = this.options
    for (const [symbol, { market, listing, feed, lastRate }] of this.tracks) {
      const inData = [lastRate, listing.rates.at(0)].find((rate) => rate !== undefined && dueMillisOf(rate) === millis)
      chargeFunding(this.paper, market, inData)
      if (inData !== undefined) feed.paidRates.push(inData)
      else if (fundingRate !== undefined && market.mark !== undefined) {
        const rate = { symbol, rate: fundingRate, markPrice: toDecimal(market.mark), timestamp: this.paper.now() }
        feed.paidRates.push(rate)
        feed.funding.publish(rate)
      }
    }
  }

  private publish(events: ReadonlyArray<Event>): void {
    const [first] = events
    if (first === undefined) return
    if (first.channel !== "funding") {
      this.lastMomentMillis = this.clock.millis
      this.feed.publishPrices(first.time)
    }
    const candles: Array<CandleEvent> = []
    for (const event of events) {
      if (event.channel === "prices") continue
      const { feed, market } = this.track(event.symbol)
      if (event.channel === "candle") candles.push(event)
      else if (event.channel === "orderbook") feed.books.publish({ ...event.data, provider })
      else if (event.channel === "funding") {
        feed.funding.publish(
          market.mark === undefined ? event.data : { markPrice: toDecimal(market.mark), ...event.data },
        )
      } else if (event.data.length > 0) feed.trades.publish(event.data)
    }
    // The longest first, so that a candle of the data takes the place of the one that is built for its period.
    if (candles.length > 1) candles.sort((a, b) => lengthOf(b.interval) - lengthOf(a.interval))
    for (const event of candles) this.publishCandle(event)
  }

  private publishCandle({ symbol, interval, data, time }: CandleEvent): void {
    const track = this.track(symbol)
    const openMillis = data.openTime.epochMillis
    const closeMillis = Math.min(time.epochMillis, closeMillisOf(openMillis, interval))
    track.feed.candles.add(interval, data, closeMillis)
    if (track.interval !== undefined && lengthOf(interval) > lengthOf(track.interval)) {
      if (openMillis < track.closeMillis) return
    }
    if (openMillis - track.closeMillis > slackOf(interval)) this.noteHole(track, openMillis)
    track.interval = interval
    track.closeMillis = closeMillis
    if (this.holeEnd(track) > closeMillis) this.idle.add(track)
    else if (this.idle.size > 0) this.idle.delete(track)
  }

  /** The open of a market's next candle, or infinity. */
  private holeEnd({ listing, closeMillis }: Track): number {
    return listing.candleFrom(closeMillis)?.openTime.epochMillis ?? never
  }

  private noteHole({ market, closeMillis }: Track, untilMillis: number): void {
    const fromMillis = Math.max(closeMillis, this.startMillis)
    if (fromMillis >= untilMillis) return
    const [from, until] = [DateTime.unsafeMake(fromMillis), DateTime.unsafeMake(untilMillis)]
    this.holes.push({ symbol: market.pairId, from, until })
  }
}
