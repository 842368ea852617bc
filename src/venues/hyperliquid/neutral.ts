/** Hyperliquid's payloads as the neutral types. */

import * as BigDecimal from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import * as Either from "effect/Either"
import { utcAt } from "../../schema/codec/time.js"
import * as Decimal from "../../schema/market/Decimal.js"
import type * as Market from "../../schema/market/Market.js"
import { OrderType } from "../../schema/market/Market.js"
import { classify } from "../../trading/feed/provider.js"
import * as Wire from "./wire.js"

export const provider = "hyperliquid"

/** The neutral symbol of each spot pair, by its id. */
export type SpotNames = ReadonlyMap<string, string>

export const assetOf = (coin: string, names: SpotNames): Market.Asset => {
  const displaySymbol = names.get(coin) ?? coin
  const [, quote] = displaySymbol.split("/")
  const market = quote !== undefined || coin.startsWith("@") ? "spot" : coin.startsWith("#") ? "outcome" : "perp"
  // Each builder dex picks its own collateral.
  const displayQuote = market === "perp" && !coin.includes(":") ? "USDC" : quote
  return { assetId: coin, displaySymbol, market, ...(displayQuote !== undefined && { displayQuote }) }
}

export const toPrices = (
  dexes: ReadonlyArray<Wire.Mids>,
  names: SpotNames,
  timestamp: DateTime.Utc,
): Market.Prices => ({
  timestamp,
  prices: Object.fromEntries(
    dexes.flatMap((mids) => Object.entries(mids).map(([coin, price]) => [names.get(coin) ?? coin, price])),
  ),
})

export const toOrderbook = ({ levels: [bids, asks], time }: Wire.Book, symbol: string): Market.Orderbook => ({
  provider,
  symbol,
  bids,
  asks,
  timestamp: utcAt(time),
})

export const toCandle = ({ t, o, h, l, c, v }: Wire.Candle): Market.Candle => ({
  openTime: utcAt(t),
  open: o,
  high: h,
  low: l,
  close: c,
  volume: v,
})

export const toTrade = ({ tid, side, px, sz, time }: Wire.Trade, asset: Market.Asset): Market.Trade => ({
  id: String(tid),
  asset,
  side: side === "B" ? "BUY" : "SELL",
  price: px,
  size: sz,
  createdAt: utcAt(time),
})

// The venue keeps adding causes, and each ends in one of these. Only the end counts: `iocCancelRejected` holds both.
const cancelled = /[cC]anceled$|^(scheduled|internal)Cancel$/
const rejected = /[rR]ejected$/

/** Whether nothing can follow this status. */
export const isFinal = (status: string): boolean =>
  status === "filled" || cancelled.test(status) || rejected.test(status)

/** The same for a TWAP. Under a status that is not known, it may still trade. */
export const isTwapFinal = (status: string): boolean => ["finished", "terminated", "stopped", "error"].includes(status)

const statusOf = (raw: string, filledSize: BigDecimal.BigDecimal, left: BigDecimal.BigDecimal): Market.OrderStatus => {
  if (raw === "open") return BigDecimal.isPositive(filledSize) ? "PARTIALLY_FILLED" : "OPEN"
  // The venue says `filled` also of an IOC whose rest it dropped.
  if (raw === "filled") return BigDecimal.isZero(left) ? "FILLED" : "CANCELLED"
  if (raw === "triggered") return "TRIGGERED"
  return cancelled.test(raw) ? "CANCELLED" : rejected.test(raw) ? "REJECTED" : "UNKNOWN"
}

const timesInForce = new Map<string | undefined, "GTC" | "IOC" | "POST">([
  ["Gtc", "GTC"],
  ["Alo", "POST"],
  ["Ioc", "IOC"],
  ["FrontendMarket", "IOC"],
  ["LiquidationMarket", "IOC"],
])

export const toOrder = (update: Wire.OrderUpdate, names: SpotNames): Market.Order => {
  const { order, status, statusTimestamp, isWaiting } = update
  const { sz, origSz = sz, cloid, reduceOnly, isTrigger, triggerPx } = order
  const filledSize = BigDecimal.subtract(origSz, sz)
  const typeName = order.orderType?.toUpperCase().replaceAll(" ", "_")
  // The venue spells a type as `Stop Market`.
  const type = OrderType.literals.find((each) => each === typeName)
  const timeInForce = timesInForce.get(order.tif)
  return {
    orderId: String(order.oid),
    ...(cloid !== undefined && { clientOrderId: cloid }),
    asset: assetOf(order.coin, names),
    side: order.side === "B" ? "BUY" : "SELL",
    ...(type !== undefined && { type }),
    price: order.limitPx,
    originalSize: origSz,
    remainingSize: sz,
    filledSize,
    ...(timeInForce !== undefined && { timeInForce }),
    ...(reduceOnly !== undefined && { reduceOnly }),
    ...(isTrigger !== undefined && { isTrigger }),
    // A trailing stop has 0 until it is active.
    ...(isTrigger === true && triggerPx !== undefined && !BigDecimal.isZero(triggerPx) && { triggerPrice: triggerPx }),
    ...(isTrigger === true && order.isPositionTpsl === true && BigDecimal.isZero(origSz) && { isPositionStop: true }),
    status: isWaiting ? "WAITING" : statusOf(status, filledSize, sz),
    rawStatus: status,
    createdAt: utcAt(order.timestamp),
    updatedAt: utcAt(statusTimestamp),
  }
}

/** The other side of a liquidation has `liquidation` too, and after a backstop the same `dir`. */
const isForced = ({ dir = "", liquidation }: Wire.Fill, user: string): boolean =>
  dir.startsWith("Auto-Deleverag") ||
  (liquidation?.liquidatedUser === undefined
    ? dir.startsWith("Liquidated")
    : liquidation.liquidatedUser.toLowerCase() === user)

export const toFill = (fill: Wire.Fill, user: string, names: SpotNames): Market.Fill => {
  const { sz, startPosition, cloid, feeToken } = fill
  const asset = assetOf(fill.coin, names)
  const isBuy = fill.side === "B"
  const spotTrade = isBuy ? "Spot Buy" : "Spot Sell"
  return {
    id: fill.tid ? String(fill.tid) : Wire.fillKey(fill),
    orderId: String(fill.oid),
    ...(cloid !== undefined && { clientOrderId: cloid }),
    asset,
    side: isBuy ? "BUY" : "SELL",
    size: sz,
    price: fill.px,
    liquidity: fill.crossed ? "taker" : "maker",
    fee: fill.fee,
    ...(feeToken !== undefined && { feeCoin: feeToken }),
    realizedPnl: fill.closedPnl,
    startPosition,
    classification: asset.market === "perp" ? classify(startPosition, isBuy ? sz : BigDecimal.negate(sz)) : spotTrade,
    forced: isForced(fill, user),
    createdAt: utcAt(fill.time),
  }
}

/** What one unit is worth, to 10 places. With a size of zero it gives `worth` back. */
export const unitPrice = (worth: BigDecimal.BigDecimal, size: BigDecimal.BigDecimal): BigDecimal.BigDecimal =>
  Decimal.divide(worth, size, "to-zero").pipe(
    Either.flatMap((price) => Decimal.roundToTick(price, "1e-10", "half-from-zero")),
    Either.getOrElse(() => worth),
    BigDecimal.normalize,
  )

const noNames: SpotNames = new Map()

const toPosition = (position: Wire.Position): Market.Position => {
  const size = BigDecimal.abs(position.szi)
  return {
    asset: assetOf(position.coin, noNames),
    side: BigDecimal.isNegative(position.szi) ? "SHORT" : "LONG",
    size,
    entryPrice: position.entryPx,
    // The venue sends no mark price, and the value that it is worked out from has 6 places.
    markPrice: unitPrice(position.positionValue, size),
    ...(position.liquidationPx !== undefined && { liquidationPrice: position.liquidationPx }),
    unrealizedPnl: position.unrealizedPnl,
    leverage: position.leverage.value,
    marginUsed: position.marginUsed,
    marginMode: position.leverage.type === "isolated" ? "ISOLATED" : "CROSS",
  }
}

export const toPositions = (dexes: ReadonlyArray<Wire.PerpsState>): ReadonlyArray<Market.Position> =>
  dexes
    .flatMap(({ assetPositions }) => assetPositions)
    .filter(({ position }) => !BigDecimal.isZero(position.szi))
    .map(({ position }) => toPosition(position))
