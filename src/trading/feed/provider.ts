/** What a venue implements, how it is found in the context, and what every venue's feed needs. */
import * as BigDecimal from "effect/BigDecimal"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import type * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import { FeedError } from "../../errors/FeedError.js"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError } from "../../errors/request.js"
import { WsError } from "../../errors/WsError.js"
import { describe } from "../../schema/codec/input.js"
import type * as Market from "../../schema/market/Market.js"
import type { Classification } from "../../schema/market/Market.js"
import type { Policy } from "../../transport/RetryPolicy.js"
import type { ConnectionState } from "../../transport/socket/reconnecting.js"

/** The element of each channel's stream. */
export interface Data {
  readonly prices: Market.Prices
  readonly orderbook: Market.Orderbook
  readonly candle: Market.Candle
  /** The present rate, as it or the mark price changes. */
  readonly funding: Market.FundingRate
  /** The public trades that came together, oldest first. Never empty in a stream. */
  readonly trades: ReadonlyArray<Market.Trade>
  /** The changes that came together, in order. Never empty in a stream. */
  readonly orderUpdates: ReadonlyArray<Market.Order>
  /** The fills that came together, oldest first. Never empty in a stream. */
  readonly fills: ReadonlyArray<Market.Fill>
  /** Every open position. */
  readonly positions: ReadonlyArray<Market.Position>
  /** Every balance. */
  readonly spotBalances: ReadonlyArray<Market.SpotBalance>
}

/** The name of a channel. */
export type Channel = keyof Data

/** A channel that can also be read once. Public trades only stream. */
export type ReadChannel = Exclude<Channel, "trades">

export interface OfMarket {
  /** A neutral symbol, such as `ETH`, or the venue's own id. */
  readonly symbol: string
}

export interface OfAccount {
  readonly address: string
}

export interface OfCandles extends OfMarket {
  readonly interval: Market.Interval
}

/** What each channel takes, besides `channel` and `provider`. A provider gets them checked. */
export interface Params<Time = DateTime.Utc> {
  readonly prices: object
  readonly orderbook: OfMarket & {
    /** The most levels on each side. Default 20 on both built-in venues. */
    readonly depth?: number | undefined
  }
  readonly candle: OfCandles & {
    /** Give each candle once, at its close. A period with no trade gives a flat candle at the last price. */
    readonly closed?: boolean | undefined
    /** Start with this many closed candles, at most 4999. A young market may have fewer. */
    readonly history?: number | undefined
  }
  readonly funding: OfMarket
  readonly trades: OfMarket
  readonly orderUpdates: OfAccount
  readonly fills: OfAccount & {
    /** Start with the fills made at or after this time. */
    readonly since?: Time | undefined
  }
  readonly positions: OfAccount
  readonly spotBalances: OfAccount
}

/** What each one-shot read takes. */
export interface ReadParams<Time = DateTime.Utc> extends Omit<Params<Time>, "candle" | "trades"> {
  readonly funding: OfMarket & {
    /** Give the rates that were paid at or after this time. Without it, the present rate alone. */
    readonly since?: Time | undefined
    /** Only those paid before this time. It needs `since`. */
    readonly until?: Time | undefined
  }
  readonly candle: OfCandles & {
    /** Only closed candles, with a flat one for each period with no trade, as the stream gives them. */
    readonly closed?: boolean | undefined
    /** The most candles to give, at most 5000. They are the latest in the range. Default 100, or 5000 with `since`. */
    readonly limit?: number | undefined
    /** Only candles that open at or after this time. */
    readonly since?: Time | undefined
    /** Only candles that open before this time. Without it, the last one is still open. */
    readonly until?: Time | undefined
  }
}

/** What each one-shot read gives: the stream's element, except that candles and rates come as a list, oldest first. */
export interface ReadData extends Omit<Data, "candle" | "funding" | "trades"> {
  readonly funding: ReadonlyArray<Market.FundingRate>
  readonly candle: ReadonlyArray<Market.Candle>
}

/** What a one-shot read can fail with. */
export type ReadError = FeedError | InvalidInput | RequestError

/** What a stream can fail with. */
export type SubscribeError = ReadError | WsError

export type Streams = {
  readonly [C in Channel]?: (params: Params[C]) => Stream.Stream<Data[C], SubscribeError>
}

export type Reads = { readonly [C in ReadChannel]?: (params: ReadParams[C]) => Effect.Effect<ReadData[C], ReadError> }

/** What lets `Feed` close a venue's candles by the venue's own clock. Its reads of candles must then set `closed`. */
export interface VenueClock {
  /** A market's time in milliseconds, never ahead of the venue. */
  readonly time: (params: OfCandles) => Effect.Effect<number, ReadError>
  /**
   * Every update of a market's candles, through any outage. A later candle closes those before it. So does a number,
   * which is the time up to which nothing more will come.
   */
  readonly candles: (params: OfCandles) => Stream.Stream<Market.Candle | number, SubscribeError>
  /** The length of a `1M` candle, if that is not the calendar's. */
  readonly monthMillis?: number
  /** For the reads that a stream waits for. */
  readonly policy?: Effect.Effect<Policy>
}

/** A venue: a function for each channel that it has. One that is left out fails with `UnsupportedChannel`. */
export interface Provider {
  readonly subscribe: Streams
  readonly read?: Reads
  /** A market's rules for orders. Leave it out if it does not know them. */
  readonly instrument?: (params: OfMarket) => Effect.Effect<Market.Instrument, ReadError>
  /** Its connection's state now, and then each change. Leave it out if it has no connection to lose. */
  readonly connectionState?: Stream.Stream<ConnectionState>
  /** Set by a backtest, which knows at once that a period had no trade. Its stream of candles does `closed` and `history` itself. */
  readonly isReplay?: boolean
  /** Leave it out, and candles close by Effect's `Clock`. */
  readonly venueClock?: VenueClock
}

/** What a provider's layer puts into the context. */
export interface Installed<Name extends string> {
  readonly feedProvider: Name
}

const keyPrefix = "effect-dango/Feed/"

/** Each provider has a key of its own, so merging their layers loses none. */
export const providerTag = <Name extends string>(name: Name): Context.Tag<Installed<Name>, Provider> =>
  Context.GenericTag(keyPrefix + name)

export const installedNames = (context: Context.Context<never>): ReadonlyArray<string> =>
  [...context.unsafeMap.keys()].filter((key) => key.startsWith(keyPrefix)).map((key) => key.slice(keyPrefix.length))

export const defaultDepth = 20
export const defaultCandleCount = 100
export const maxCandleCount = 5000

export const unknownSymbol = (provider: string, symbol: string, listed: Iterable<string>): FeedError => {
  const lookalike = [...listed].find((name) => name.toLowerCase() === symbol.toLowerCase())
  const advice = lookalike === undefined ? "The prices channel lists its symbols." : `Did you mean "${lookalike}"?`
  const message = `${provider} has no market ${describe(symbol)}. ${advice}`
  return new FeedError({ reason: "UnknownSymbol", provider, message })
}

export const unsupportedInterval = (provider: string, interval: string, offered: Iterable<string>): FeedError => {
  const message = `${provider} has no ${describe(interval)} candles. Use one of ${[...offered].join(", ")}.`
  return new FeedError({ reason: "UnsupportedInterval", provider, message })
}

/** Ends a stream of candles that would otherwise go on with a hole. `from` is in milliseconds. */
export const missedCandles = (from: number, cause: { readonly message: string }): WsError => {
  const message = `Candles since ${new Date(from).toISOString()} were missed, and could not be read: ${cause.message}`
  return new WsError({ reason: "Gap", message, cause })
}

/** What a trade did to a position. Both are signed: negative for a short and for a sell. */
export const classify = (start: BigDecimal.BigDecimal, traded: BigDecimal.BigDecimal): Classification => {
  const before = BigDecimal.sign(start)
  const after = BigDecimal.sign(BigDecimal.sum(start, traded))
  const side = (after === 0 ? before : after) < 0 ? "Short" : "Long"
  if (before === 0) return `Opened ${side}`
  if (after === 0) return `Closed ${side}`
  if (after !== before) return `Switched ${side}`
  return BigDecimal.sign(traded) === before ? `Increased ${side}` : `Reduced ${side}`
}

/** The time in whole milliseconds. After a jittered delay, `TestClock` stands between two. */
export const now: Effect.Effect<number> = Effect.map(Clock.currentTimeMillis, Math.floor)
