/** The engine's figures in the shapes that every `Trader` gives. */
import type { Mutable } from "effect/Types"
import type * as Market from "../../schema/market/Market.js"
import { classify } from "../../trading/feed/provider.js"
import type { Account } from "../../trading/Trader.js"
import { abs, compare } from "../engine/fixed.js"
import { availableMargin, equity, liquidationPrice, unrealizedPnl } from "../engine/margin.js"
import type { Fill } from "../engine/matching.js"
import { defaultLeverage, type Exit, type Paper, type PaperMarket, type PaperOrder, user } from "./state.js"
import { toDecimal } from "./units.js"

const sideOf = (size: bigint): Market.Side => (size > 0n ? "BUY" : "SELL")

export const orderView = (
  { instrument }: PaperMarket,
  { id, given, isBid, size, filled, reduceOnly, createdAt, updatedAt }: PaperOrder,
  status: Market.OrderStatus,
): Market.Order => {
  const remainingSize = given === undefined || filled > 0n || reduceOnly ? toDecimal(abs(size)) : given.size
  const order: Mutable<Market.Order> = {
    orderId: String(id),
    asset: instrument.asset,
    side: isBid ? "BUY" : "SELL",
    originalSize: filled === 0n ? remainingSize : toDecimal(abs(size) + filled),
    remainingSize,
    filledSize: toDecimal(filled),
    reduceOnly,
    isTrigger: false,
    status,
    rawStatus: status.toLowerCase(),
    createdAt,
    updatedAt,
    type: given?.price === undefined ? "MARKET" : "LIMIT",
    timeInForce: given?.price === undefined ? "IOC" : given.timeInForce,
  }
  if (given?.price !== undefined) order.price = given.price
  return order
}

export const restingView = (market: PaperMarket, order: PaperOrder): Market.Order =>
  orderView(market, order, order.filled === 0n ? "OPEN" : "PARTIALLY_FILLED")

const exitView = ({ instrument }: PaperMarket, { id, size, isStop, triggerPrice, createdAt }: Exit): Market.Order => ({
  orderId: String(id),
  asset: instrument.asset,
  side: sideOf(size),
  type: isStop ? "STOP_MARKET" : "TAKE_PROFIT_MARKET",
  originalSize: toDecimal(abs(size)),
  remainingSize: toDecimal(abs(size)),
  filledSize: toDecimal(0n),
  reduceOnly: true,
  isTrigger: true,
  triggerPrice: toDecimal(triggerPrice),
  status: "OPEN",
  rawStatus: "open",
  createdAt,
  updatedAt: createdAt,
})

export const fillView = (paper: Paper, market: PaperMarket, fill: Fill<PaperOrder>, forced: boolean): Market.Fill => {
  const startPosition = toDecimal(fill.positionSize - fill.size)
  return {
    id: String(paper.fillCount),
    orderId: String(fill.order.id),
    asset: market.instrument.asset,
    side: sideOf(fill.size),
    size: toDecimal(abs(fill.size)),
    price: toDecimal(fill.price),
    liquidity: fill.role,
    fee: toDecimal(fill.fee),
    realizedPnl: toDecimal(fill.realizedPnl),
    startPosition,
    classification: classify(startPosition, toDecimal(fill.size)),
    forced,
    createdAt: paper.now(),
  }
}

const positionsIn = ({ accounts, margin }: Paper, { pairId, instrument }: PaperMarket): Array<Market.Position> => {
  const position = accounts.position(user, pairId)
  if (position === undefined) return []
  const liquidation = liquidationPrice(margin, accounts.get(user), pairId)
  return [
    {
      asset: instrument.asset,
      side: position.size > 0n ? "LONG" : "SHORT",
      size: toDecimal(abs(position.size)),
      entryPrice: toDecimal(position.entryPrice),
      markPrice: toDecimal(margin.markPrice(pairId)),
      unrealizedPnl: toDecimal(unrealizedPnl(margin, pairId, position)),
      leverage: instrument.maxLeverage ?? defaultLeverage,
      marginUsed: toDecimal(margin.initialMargin(user, pairId, position.size)),
      marginMode: "CROSS",
      ...(liquidation !== undefined && { liquidationPrice: toDecimal(liquidation) }),
    },
  ]
}

export const ordersIn = ({ book, exits }: Paper, market: PaperMarket): Array<Market.Order> => {
  const { pairId } = market
  const resting = [...book.orders({ pairId, isBid: true }), ...book.orders({ pairId, isBid: false })]
  return [
    ...resting.sort((a, b) => compare(a.id, b.id)).map((order) => restingView(market, order)),
    ...exits.of(user, pairId).map((exit) => exitView(market, exit)),
  ]
}

export const accountView = (paper: Paper): Account => {
  const account = paper.accounts.get(user)
  const markets = [...paper.markets.values()]
  return {
    equity: toDecimal(equity(paper.margin, account)),
    availableMargin: toDecimal(availableMargin(paper.margin, account)),
    positions: markets.flatMap((market) => positionsIn(paper, market)),
    openOrders: markets.flatMap((market) => ordersIn(paper, market)),
  }
}
