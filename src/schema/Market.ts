/** Market and account data in one shape for every venue. Amounts keep each digit that the venue sent. */
import type { BigDecimal } from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import * as Schema from "effect/Schema"

/** What is traded. */
export interface Asset {
  /** The venue's own id, such as `perp/ethusd` or `@107`. */
  readonly assetId: string
  readonly market: "perp" | "spot" | "outcome"
  /** The neutral symbol: `ETH` for a perpetual, `HYPE/USDC` for a spot pair. */
  readonly displaySymbol: string
  /** What prices are in, where the venue says. */
  readonly displayQuote?: string
}

/** The mid price of every market, by neutral symbol. */
export interface Prices {
  readonly prices: Readonly<Record<string, BigDecimal>>
}

/** All that rests at one price. */
export interface Level {
  readonly price: BigDecimal
  readonly size: BigDecimal
}

/** A whole book, each side best first. It replaces the one before. */
export interface Orderbook {
  readonly provider: string
  /** The neutral symbol, also when the venue's own id was asked for. */
  readonly symbol: string
  readonly bids: ReadonlyArray<Level>
  readonly asks: ReadonlyArray<Level>
  readonly timestamp: DateTime.Utc
}

/** The length of a candle. `1m` is a minute and `1M` a month. No venue has them all. */
export const Interval = Schema.Literal(
  "1s",
  "1m",
  "3m",
  "5m",
  "15m",
  "30m",
  "1h",
  "2h",
  "4h",
  "8h",
  "12h",
  "1d",
  "3d",
  "1w",
  "1M",
)
export type Interval = typeof Interval.Type

/** One period of trading. While it lasts, the same `openTime` comes again with newer figures. */
export interface Candle {
  readonly openTime: DateTime.Utc
  readonly open: BigDecimal
  readonly high: BigDecimal
  readonly low: BigDecimal
  readonly close: BigDecimal
  /** In the base asset. */
  readonly volume: BigDecimal
}

/** The direction of an order or a fill. */
export type Side = "BUY" | "SELL"

/** Where an order stands. `UNKNOWN` is a status that this release has never seen; `rawStatus` has its text. */
export type OrderStatus = "OPEN" | "PARTIALLY_FILLED" | "TRIGGERED" | "FILLED" | "CANCELLED" | "REJECTED" | "UNKNOWN"

/** The kind of an order. */
export type OrderType = "MARKET" | "LIMIT" | "STOP_MARKET" | "STOP_LIMIT" | "TAKE_PROFIT_MARKET" | "TAKE_PROFIT_LIMIT"

/** An order after a change. Sizes are never negative. An optional field is absent where the venue does not tell. */
export interface Order {
  readonly orderId: string
  readonly clientOrderId?: string
  readonly asset: Asset
  readonly side: Side
  readonly type?: OrderType
  /** The limit price. */
  readonly price?: BigDecimal
  readonly originalSize: BigDecimal
  /** What has not filled, also once the order has ended. */
  readonly remainingSize: BigDecimal
  readonly filledSize: BigDecimal
  readonly timeInForce?: "GTC" | "IOC" | "POST"
  readonly reduceOnly?: boolean
  readonly isTrigger?: boolean
  readonly triggerPrice?: BigDecimal
  readonly status: OrderStatus
  /** The venue's own word, such as `reduceOnlyCanceled` or `self_trade_prevention`. */
  readonly rawStatus: string
  readonly createdAt: DateTime.Utc
  readonly updatedAt: DateTime.Utc
}

/** What a fill did to the position. `Switched Long` ends long. */
export type Classification =
  `${"Opened" | "Increased" | "Reduced" | "Closed" | "Switched"} ${"Long" | "Short"}` | `Spot ${"Buy" | "Sell"}`

/** One account's side of a trade. */
export interface Fill {
  /** The venue's trade id, which both sides share. A fill that has none gets one made from its other fields. */
  readonly id: string
  readonly orderId: string
  readonly clientOrderId?: string
  readonly asset: Asset
  readonly side: Side
  /** Never negative. */
  readonly size: BigDecimal
  readonly price: BigDecimal
  readonly liquidity?: "maker" | "taker"
  /** Negative for a rebate. */
  readonly fee: BigDecimal
  /** What the fee was paid in. */
  readonly feeCoin?: string
  /** Before fees and funding. */
  readonly realizedPnl: BigDecimal
  /** The position before the fill, negative for a short. */
  readonly startPosition?: BigDecimal
  readonly classification?: Classification
  /** Whether the venue made the account trade, by liquidation or auto-deleveraging. */
  readonly forced: boolean
  readonly createdAt: DateTime.Utc
}

/** An open position in a perpetual. */
export interface Position {
  readonly asset: Asset
  readonly side: "LONG" | "SHORT"
  /** Never negative. */
  readonly size: BigDecimal
  readonly entryPrice: BigDecimal
  readonly markPrice: BigDecimal
  /** Absent when no price would liquidate it. */
  readonly liquidationPrice?: BigDecimal
  readonly unrealizedPnl: BigDecimal
  /** The position's value over the margin that opening it takes. */
  readonly leverage: number
  readonly marginUsed: BigDecimal
  readonly marginMode: "CROSS" | "ISOLATED"
}

/** Tokens held outside the margin account, in whole tokens. `hold` is the locked part of `total`. */
export interface SpotBalance {
  readonly coin: string
  readonly total: BigDecimal
  readonly hold: BigDecimal
}
