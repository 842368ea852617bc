/** The `Feed` provider of a backtest. It holds only what has been replayed, so it has no future to give away. */
import type { BigDecimal } from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { FeedError } from "../../errors/FeedError.js"
import { clip, describe } from "../../schema/codec/input.js"
import type * as Market from "../../schema/market/Market.js"
import { defaultCandleCount, maxCandleCount, type Provider, type ReadParams } from "../../trading/feed/provider.js"
import { firstIndex } from "../engine/sorted.js"
import { Topic } from "../paper/topic.js"
import { toDecimal } from "../paper/units.js"
import type { Event } from "../recording/events.js"
import { intervalsFrom, MarketCandles } from "./candleSeries.js"
import type { Upcoming } from "./upcoming.js"

export const provider = "backtest"

/** All that is published of one market. */
export class MarketFeed {
  readonly books = new Topic<Market.Orderbook, FeedError>("state")
  readonly trades = new Topic<ReadonlyArray<Market.Trade>, FeedError>("events")
  readonly funding = new Topic<Market.FundingRate, FeedError>("state")
  readonly candles = new MarketCandles()
  /** Oldest first, one for each hour. */
  readonly paidRates: Array<Market.FundingRate> = []
  /** In the engine's units. */
  price: bigint | undefined
}

export interface ReplayFeed extends Provider {
  readonly market: (symbol: string) => MarketFeed
  /** Tells readers of each market's `price`. */
  readonly publishPrices: (time: DateTime.Utc) => void
  /** Ends the streams, as `Topic.end` does. One that the data had nothing for fails. */
  readonly end: (forGood: boolean) => void
}

interface FeedSource {
  readonly upcoming: Upcoming
  readonly instrumentOf: (symbol: string) => Market.Instrument
  readonly nowMillis: () => number
  /** Whether the `fundingRate` option stands in for rates that the data lacks. */
  readonly hasFundingRate: boolean
}

interface Wanted {
  readonly channel: Exclude<Event["channel"], "prices">
  readonly symbol: string
  readonly interval?: Market.Interval
}

export const noMarket = ({ listings }: Upcoming, symbol: string): string =>
  `has no market ${describe(symbol)} so far, only ${clip([...listings.keys()].join(", "), 200)}`

export const makeReplayFeed = ({ upcoming, instrumentOf, nowMillis, hasFundingRate }: FeedSource): ReplayFeed => {
  const markets = new Map<string, MarketFeed>()
  const subscribed = new Map<Pick<Topic<unknown, FeedError>, "end">, Wanted>()
  const prices = new Topic<Market.Prices, FeedError>("state")
  let pricesTime: DateTime.Utc | undefined
  let arePricesRead = false
  let isOver = false

  const market = (symbol: string): MarketFeed => {
    let feed = markets.get(symbol)
    if (feed === undefined) {
      feed = new MarketFeed()
      markets.set(symbol, feed)
    }
    return feed
  }

  const lacks = (reason: FeedError["reason"], what: string): FeedError =>
    new FeedError({ reason, provider, message: `The backtest's data ${what}.` })

  const lackOf = ({ channel, symbol, interval }: Wanted): FeedError | undefined => {
    const listing = upcoming.listings.get(symbol)
    if (listing === undefined) return lacks("UnknownSymbol", noMarket(upcoming, symbol))
    if (!listing.channels.has(channel) && !(channel === "funding" && hasFundingRate)) {
      const others = [...listing.channels].join(", ")
      return lacks("UnsupportedChannel", `has no ${channel} channel of ${describe(symbol)} so far, only ${others}`)
    }
    if (interval === undefined || listing.intervals.has(interval)) return undefined
    const offered = intervalsFrom(listing.intervals)
    if (offered.includes(interval)) return undefined
    return lacks(
      "UnsupportedInterval",
      `gives no ${interval} candles of ${describe(symbol)}, only ${offered.join(", ")}`,
    )
  }

  const endTopic = (topic: Pick<Topic<unknown, FeedError>, "end">, wanted: Wanted, forGood: boolean): void => {
    const lack = lackOf(wanted)
    if (lack === undefined) topic.end(forGood)
    else topic.end(true, Exit.fail(lack))
  }

  /** A market or a channel may begin later than the data has been read, so a stream waits for it until the end. */
  const streamOf = <A>(
    wanted: Wanted,
    topic: Topic<A, FeedError>,
    stream = topic.stream,
  ): Stream.Stream<A, FeedError> => {
    const lack = lackOf(wanted)
    if (lack !== undefined && (lack.reason === "UnsupportedInterval" || upcoming.isAllRead())) return Stream.fail(lack)
    if (isOver && !subscribed.has(topic)) endTopic(topic, wanted, true)
    subscribed.set(topic, wanted)
    return stream
  }

  /** The latest value, or else the first to come. */
  const current = <A>(stream: Stream.Stream<A, FeedError>): Effect.Effect<A, FeedError> =>
    Effect.flatMap(Stream.runHead(stream), Option.match({ onSome: Effect.succeed, onNone: () => Effect.interrupt }))

  // Most strategies never read the prices, and making them would be a large part of each candle's cost.
  const publishPrices = (timestamp: DateTime.Utc): void => {
    pricesTime = timestamp
    if (!arePricesRead) return
    const known: Array<[string, BigDecimal]> = []
    for (const symbol of upcoming.listings.keys()) {
      const price = markets.get(symbol)?.price
      if (price !== undefined) known.push([symbol, toDecimal(price)])
    }
    prices.publish({ prices: Object.fromEntries(known), timestamp })
  }

  const subscribe = {
    prices: () => {
      const isFirst = !arePricesRead
      arePricesRead = true
      if (isFirst && pricesTime !== undefined) publishPrices(pricesTime)
      if (isFirst && isOver) prices.end(true)
      return prices.stream
    },
    orderbook: ({ symbol }) => streamOf({ channel: "orderbook", symbol }, market(symbol).books),
    trades: ({ symbol }) => streamOf({ channel: "trades", symbol }, market(symbol).trades),
    funding: ({ symbol }) => streamOf({ channel: "funding", symbol }, market(symbol).funding),
    candle: ({ symbol, interval, closed = false, history = 0 }) => {
      const wanted: Wanted = { channel: "candle", symbol, interval }
      const series = market(symbol).candles.series(interval)
      return closed || history > 0
        ? streamOf(wanted, series.everyPeriod, series.withHistory(history, nowMillis))
        : streamOf(wanted, series.topic)
    },
  } satisfies Provider["subscribe"]

  const readCandles = ({ symbol, interval, since, until, limit = defaultCandleCount }: ReadParams["candle"]) => {
    const lack = lackOf({ channel: "candle", symbol, interval })
    if (lack !== undefined) return lack
    const { past, isCut } = market(symbol).candles.series(interval)
    const indexOf = (time: DateTime.Utc): number =>
      firstIndex(past, ({ openTime }) => openTime.epochMillis >= time.epochMillis)
    const end = until === undefined ? past.length : indexOf(until)
    const start = since === undefined ? 0 : indexOf(since)
    if (isCut && start === 0 && end < limit) {
      const message = `A backtest keeps only the last ${maxCandleCount} candles of a market.`
      return new FeedError({ reason: "Provider", provider, message })
    }
    return Effect.succeed(past.slice(Math.max(start, end - limit), end))
  }

  const readFunding = ({ symbol, since }: ReadParams["funding"]) => {
    const lack = lackOf({ channel: "funding", symbol })
    if (lack !== undefined) return lack
    if (since === undefined) return Effect.map(current(subscribe.funding({ symbol })), (rate) => [rate])
    const { paidRates } = market(symbol)
    const indexOf = (millis: number): number =>
      firstIndex(paidRates, ({ timestamp }) => timestamp.epochMillis >= millis)
    return Effect.succeed(paidRates.slice(indexOf(since.epochMillis), indexOf(nowMillis() + 1)))
  }

  return {
    isReplay: true,
    subscribe,
    read: {
      prices: () => current(subscribe.prices()),
      orderbook: (params) => current(subscribe.orderbook(params)),
      candle: readCandles,
      funding: readFunding,
    },
    instrument: ({ symbol }) =>
      upcoming.listings.has(symbol)
        ? Effect.succeed(instrumentOf(symbol))
        : lacks("UnknownSymbol", noMarket(upcoming, symbol)),
    market,
    publishPrices,
    end: (forGood) => {
      isOver = true
      prices.end(forGood)
      for (const [topic, wanted] of subscribed) endTopic(topic, wanted, forGood)
    },
  }
}
