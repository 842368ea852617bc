/**
 * Market and account data in one shape for every venue. Amounts keep each digit that the venue sent. Each type is
 * also a Schema that saves it as JSON, with amounts as decimal text and times in ISO 8601.
 */
import * as BigDecimal from "effect/BigDecimal"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { absentOr as optional } from "../codec/combinators.js"
import { SavedTime } from "../codec/time.js"
import * as Decimal from "./Decimal.js"

const Amount = Decimal.FromText

const asset = Schema.Struct({
  /** The venue's own id, such as `perp/ethusd` or `@107`. */
  assetId: Schema.String,
  market: Schema.Literal("perp", "spot", "outcome"),
  /** The neutral symbol: `ETH` for a perpetual, `HYPE/USDC` for a spot pair. */
  displaySymbol: Schema.String,
  /** What prices are in, where the venue says. */
  displayQuote: optional(Schema.String),
})
/** What is traded. */
export interface Asset extends Schema.Schema.Type<typeof asset> {}
export const Asset: Schema.Schema<Asset, typeof asset.Encoded> = asset

const instrument = Schema.Struct({
  asset: Asset,
  /** A price is a multiple of it. */
  tickSize: optional(Amount),
  /** A price that is not a whole number has at most this many significant figures. */
  significantFigures: optional(Schema.Int.pipe(Schema.positive())),
  /** A size is a multiple of it. */
  lotSize: optional(Amount),
  /** The least that an order may be worth, in the quote currency. */
  minOrderValue: optional(Amount),
  maxLeverage: optional(Schema.Number),
})
/** A market's rules for orders. One that is absent does not apply. */
export interface Instrument extends Schema.Schema.Type<typeof instrument> {}
export const Instrument: Schema.Schema<Instrument, typeof instrument.Encoded> = instrument

const toStep = (
  value: BigDecimal.BigDecimal,
  step: BigDecimal.BigDecimal | undefined,
  direction: Decimal.Direction,
): Either.Either<BigDecimal.BigDecimal, InvalidInput> =>
  step === undefined ? Either.right(value) : Decimal.roundToTick(value, step, direction)

/** The step between prices near `price`. A limit on figures widens it as prices grow, but never past 1. */
const tickAt = (
  { tickSize, significantFigures }: Pick<Instrument, "tickSize" | "significantFigures">,
  price: BigDecimal.BigDecimal,
): BigDecimal.BigDecimal | undefined => {
  if (significantFigures === undefined) return tickSize
  const wholeDigits = BigDecimal.abs(price).value.toString().length - price.scale
  const lastFigure = BigDecimal.make(1n, Math.max(0, significantFigures - wholeDigits))
  return tickSize === undefined ? lastFigure : BigDecimal.max(tickSize, lastFigure)
}

/**
 * Rounds to a price that the market takes: the nearest, or `"floor"` for a bid and `"ceil"` for an ask.
 *
 * @example
 * ```ts
 * const bid = yield* Market.roundPrice(yield* trader.instrument("ETH"), "1950.123", "floor")
 * ```
 */
export const roundPrice = (
  rules: Instrument,
  price: Decimal.Input,
  direction: Decimal.Direction = "half-even",
): Either.Either<BigDecimal.BigDecimal, InvalidInput> =>
  Either.flatMap(Decimal.parse(price, "price"), (value) => toStep(value, tickAt(rules, value), direction))

/** Rounds to a size that the market takes, by default toward zero. */
export const roundSize = (
  rules: Instrument,
  size: Decimal.Input,
  direction: Decimal.Direction = "to-zero",
): Either.Either<BigDecimal.BigDecimal, InvalidInput> =>
  Either.flatMap(Decimal.parse(size, "size"), (value) => toStep(value, rules.lotSize, direction))

const prices = Schema.Struct({
  prices: Schema.Record({ key: Schema.String, value: Amount }),
  /** When they held. Both built-in venues give it. */
  timestamp: optional(SavedTime),
})
/** The mid price of every market, by neutral symbol. */
export interface Prices extends Schema.Schema.Type<typeof prices> {}
export const Prices: Schema.Schema<Prices, typeof prices.Encoded> = prices

const level = Schema.Struct({ price: Amount, size: Amount })
/** All that rests at one price. */
export interface Level extends Schema.Schema.Type<typeof level> {}
export const Level: Schema.Schema<Level, typeof level.Encoded> = level

const orderbook = Schema.Struct({
  provider: Schema.String,
  /** The neutral symbol, also when the venue's own id was asked for. */
  symbol: Schema.String,
  bids: Schema.Array(Level),
  asks: Schema.Array(Level),
  timestamp: SavedTime,
})
/** A whole book, each side best first. It replaces the one before. */
export interface Orderbook extends Schema.Schema.Type<typeof orderbook> {}
export const Orderbook: Schema.Schema<Orderbook, typeof orderbook.Encoded> = orderbook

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

const candle = Schema.Struct({
  openTime: SavedTime,
  open: Amount,
  high: Amount,
  low: Amount,
  close: Amount,
  /** In the base asset. */
  volume: Amount,
  /** Whether its period has ended, so that its figures are final. `Feed` always says. Saved candles may not. */
  closed: optional(Schema.Boolean),
})
/** One period of trading. While it lasts, the same `openTime` comes again with newer figures. */
export interface Candle extends Schema.Schema.Type<typeof candle> {}
export const Candle: Schema.Schema<Candle, typeof candle.Encoded> = candle

const fundingRate = Schema.Struct({
  /** The neutral symbol. */
  symbol: Schema.String,
  /** For one hour, as a fraction of a position's value. Longs pay shorts when it is positive. */
  rate: Amount,
  /** Absent from a past rate, where the venue kept none. */
  markPrice: optional(Amount),
  /** When the rate held. For a past rate, when it was paid. */
  timestamp: SavedTime,
})
/** What it costs to hold a perpetual. */
export interface FundingRate extends Schema.Schema.Type<typeof fundingRate> {}
export const FundingRate: Schema.Schema<FundingRate, typeof fundingRate.Encoded> = fundingRate

/** The direction of an order or a fill. */
export const Side = Schema.Literal("BUY", "SELL")
export type Side = typeof Side.Type

const trade = Schema.Struct({
  /** The venue's trade id, as in the fills of both sides. */
  id: Schema.String,
  asset: Asset,
  /** The taker's side. */
  side: Side,
  price: Amount,
  /** Never negative. */
  size: Amount,
  createdAt: SavedTime,
})
/** One match in a market, whoever made it. */
export interface Trade extends Schema.Schema.Type<typeof trade> {}
export const Trade: Schema.Schema<Trade, typeof trade.Encoded> = trade

/**
 * Where an order stands. `WAITING` is a stop that is not armed, since its entry has not filled. `UNKNOWN` is a status
 * that this release has never seen; `rawStatus` has its text.
 */
export const OrderStatus = Schema.Literal(
  "OPEN",
  "WAITING",
  "PARTIALLY_FILLED",
  "TRIGGERED",
  "FILLED",
  "CANCELLED",
  "REJECTED",
  "UNKNOWN",
)
export type OrderStatus = typeof OrderStatus.Type

/**
 * The kind of an order. A trailing stop can be placed only in a venue's own app, and the last three are market orders
 * that the venue makes itself.
 */
export const OrderType = Schema.Literal(
  "MARKET",
  "LIMIT",
  "STOP_MARKET",
  "STOP_LIMIT",
  "TAKE_PROFIT_MARKET",
  "TAKE_PROFIT_LIMIT",
  "TRAILING_STOP_MARKET",
  "TWAP_SLICE",
  "VAULT_CLOSE",
  "SPOT_DUST_CONVERSION",
)
export type OrderType = typeof OrderType.Type

const order = Schema.Struct({
  orderId: Schema.String,
  clientOrderId: optional(Schema.String),
  asset: Asset,
  side: Side,
  type: optional(OrderType),
  /** The limit price. */
  price: optional(Amount),
  originalSize: Amount,
  /** What has not filled, also once the order has ended. */
  remainingSize: Amount,
  filledSize: Amount,
  timeInForce: optional(Schema.Literal("GTC", "IOC", "POST")),
  reduceOnly: optional(Schema.Boolean),
  isTrigger: optional(Schema.Boolean),
  /** A trailing stop has none until it is active, and then the one it had when it was read. */
  triggerPrice: optional(Amount),
  /** Whether it is a stop that closes the whole position, however that has grown or shrunk. */
  isPositionStop: optional(Schema.Boolean),
  status: OrderStatus,
  /** The venue's own word, such as `reduceOnlyCanceled` or `self_trade_prevention`. */
  rawStatus: Schema.String,
  createdAt: SavedTime,
  updatedAt: SavedTime,
})
/** An order after a change. Sizes are never negative. An optional field is absent where the venue does not tell. */
export interface Order extends Schema.Schema.Type<typeof order> {}
export const Order: Schema.Schema<Order, typeof order.Encoded> = order

/** What a fill did to the position. `Switched Long` ends long. */
export const Classification = Schema.Union(
  Schema.TemplateLiteral(
    Schema.Literal("Opened", "Increased", "Reduced", "Closed", "Switched"),
    " ",
    Schema.Literal("Long", "Short"),
  ),
  Schema.Literal("Spot Buy", "Spot Sell"),
)
export type Classification = typeof Classification.Type

const fill = Schema.Struct({
  /** The venue's trade id, which both sides share. A fill that has none gets one made from its other fields. */
  id: Schema.String,
  orderId: Schema.String,
  clientOrderId: optional(Schema.String),
  asset: Asset,
  side: Side,
  /** Never negative. */
  size: Amount,
  price: Amount,
  liquidity: optional(Schema.Literal("maker", "taker")),
  /** Negative for a rebate. */
  fee: Amount,
  /** What the fee was paid in. */
  feeCoin: optional(Schema.String),
  /** Before fees and funding. */
  realizedPnl: Amount,
  /** The position before the fill, negative for a short. */
  startPosition: optional(Amount),
  classification: optional(Classification),
  /** Whether the venue made the account trade, by liquidation or auto-deleveraging. */
  forced: Schema.Boolean,
  createdAt: SavedTime,
})
/** One account's side of a trade. */
export interface Fill extends Schema.Schema.Type<typeof fill> {}
export const Fill: Schema.Schema<Fill, typeof fill.Encoded> = fill

const position = Schema.Struct({
  asset: Asset,
  side: Schema.Literal("LONG", "SHORT"),
  /** Never negative. */
  size: Amount,
  entryPrice: Amount,
  markPrice: Amount,
  /** Absent when no price would liquidate it. */
  liquidationPrice: optional(Amount),
  unrealizedPnl: Amount,
  /** The position's value over the margin that opening it takes. */
  leverage: Schema.Number,
  marginUsed: Amount,
  marginMode: Schema.Literal("CROSS", "ISOLATED"),
})
/** An open position in a perpetual. */
export interface Position extends Schema.Schema.Type<typeof position> {}
export const Position: Schema.Schema<Position, typeof position.Encoded> = position

const spotBalance = Schema.Struct({ coin: Schema.String, total: Amount, hold: Amount })
/** Tokens held outside the margin account, in whole tokens. `hold` is the locked part of `total`. */
export interface SpotBalance extends Schema.Schema.Type<typeof spotBalance> {}
export const SpotBalance: Schema.Schema<SpotBalance, typeof spotBalance.Encoded> = spotBalance
