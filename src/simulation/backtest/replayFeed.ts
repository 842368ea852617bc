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
import type { Event } from "../recording/events.js"

export const provider = "backtest"

export interface ReplayFeed extends Provider {
  /** Hands an event to its readers, with the prices that it set. */
  readonly publish: (event: Event, prices: Readonly<Record<string, BigDecimal>>) => void
  /** Ends the streams, as `Topic.end` does. One that the data had nothing for fails. */
  readonly end: (forGood: boolean) => void
}

interface Channel {
  readonly name: string
  readonly symbol: string | undefined
  readonly topic: Pick<Topic<unknown, FeedError>, "end" | "latest">
}

/** `listed` has the markets that the data is known to hold, each with the intervals of its candles. */
export const makeReplayFeed = (
  listed: ReadonlyMap<string, ReadonlySet<Market.Interval>>,
  instrumentOf: (symbol: string) => Market.Instrument,
): ReplayFeed => {
  const channels: Array<Channel> = []
  const history = new Map<Topic<Market.Candle, FeedError>, { candles: Array<Market.Candle>; isCut: boolean }>()
  let isOver = false

  const lackOf = ({ name, symbol }: Channel): FeedError => {
    const had = channels.filter((each) => each.topic.latest !== undefined && each.symbol !== undefined)
    const ofSymbol = had.filter((each) => each.symbol === symbol)
    const isInterval = [name, ofSymbol[0]?.name].every((each) => each?.endsWith("candles"))
    const reason = ofSymbol.length === 0 ? "UnknownSymbol" : isInterval ? "UnsupportedInterval" : "UnsupportedChannel"
    const list = had.map((each) => `${each.name} of ${each.symbol}`).join(", ") || "prices"
    const message = `The backtest's data has no ${name} of ${describe(symbol)}. It has ${list}.`
    return new FeedError({ reason, provider, message })
  }

  const endChannel = (channel: Channel, forGood: boolean): void => {
    if (channel.topic.latest === undefined) channel.topic.end(true, Exit.fail(lackOf(channel)))
    else channel.topic.end(forGood)
  }

  const topicsOf = <A>(kind: "state" | "events") => {
    const topics = new Map<string, Topic<A, FeedError>>()
    return (name: string, symbol?: string): Topic<A, FeedError> => {
      const known = topics.get(`${name} ${symbol}`)
      if (known !== undefined) return known
      const channel = { name, symbol, topic: new Topic<A, FeedError>(kind) }
      topics.set(`${name} ${symbol}`, channel.topic)
      channels.push(channel)
      if (isOver) endChannel(channel, true)
      return channel.topic
    }
  }
  const books = topicsOf<Market.Orderbook>("state")
  const trades = topicsOf<ReadonlyArray<Market.Trade>>("events")
  const candles = topicsOf<Market.Candle>("events")
  const prices = topicsOf<Market.Prices>("state")("prices")

  /** The latest value, or else the first to come. */
  const current = <A>({ stream }: Topic<A, FeedError>): Effect.Effect<A, FeedError> =>
    Effect.flatMap(Stream.runHead(stream), Option.match({ onSome: Effect.succeed, onNone: () => Effect.interrupt }))

  const unlisted = (symbol: string): FeedError => {
    const message = `The backtest's data has no market ${describe(symbol)} so far, only ${clip([...listed.keys()].join(", "), 200)}.`
    return new FeedError({ reason: "UnknownSymbol", provider, message })
  }

  const readCandles = ({ symbol, interval, since, until, limit = defaultCandleCount }: ReadParams["candle"]) => {
    const intervals = listed.get(symbol)
    if (intervals === undefined) return unlisted(symbol)
    if (!intervals.has(interval)) {
      const others = intervals.size === 0 ? "" : `, only ${[...intervals].join(", ")}`
      const message = `The backtest's data has no ${interval} candles of ${describe(symbol)} so far${others}.`
      return new FeedError({ reason: others === "" ? "UnsupportedChannel" : "UnsupportedInterval", provider, message })
    }
    const { candles: past = [], isCut = false } = history.get(candles(`${interval} candles`, symbol)) ?? {}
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

  const publishCandle = (topic: Topic<Market.Candle, FeedError>, candle: Market.Candle): void => {
    const past = history.get(topic) ?? { candles: [], isCut: false }
    history.set(topic, past)
    // One more than a read may ask for, to tell that nothing of its range is missing.
    if (past.candles.push(candle) > maxCandleCount + 1) past.isCut = past.candles.shift() !== undefined
    topic.publish(candle)
  }

  return {
    subscribe: {
      prices: () => prices.stream,
      orderbook: ({ symbol }) => books("books", symbol).stream,
      trades: ({ symbol }) => trades("trades", symbol).stream,
      candle: ({ symbol, interval }) => candles(`${interval} candles`, symbol).stream,
    },
    read: {
      prices: () => current(prices),
      orderbook: ({ symbol }) => current(books("books", symbol)),
      candle: readCandles,
    },
    instrument: ({ symbol }) => (listed.has(symbol) ? Effect.succeed(instrumentOf(symbol)) : unlisted(symbol)),
    publish: (event, changed) => {
      prices.publish({ prices: { ...prices.latest?.prices, ...changed }, timestamp: event.time })
      if (event.channel === "candle") publishCandle(candles(`${event.interval} candles`, event.symbol), event.data)
      if (event.channel === "orderbook") books("books", event.symbol).publish({ ...event.data, provider })
      if (event.channel === "trades" && event.data.length > 0) trades("trades", event.symbol).publish(event.data)
    },
    end: (forGood) => {
      isOver = true
      for (const channel of channels) endChannel(channel, forGood)
    },
  }
}
