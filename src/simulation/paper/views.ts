/** The engine's figures in the shapes that every `Trader` gives. */
import type * as DateTime from "effect/DateTime"
import type { Mutable } from "effect/Types"
import { toNumber } from "../../schema/market/Decimal.js"
import type * as Market from "../../schema/market/Market.js"
import { classify } from "../../trading/feed/provider.js"
import type { Account, Placed } from "../../trading/Trader.js"
import type { History } from "../../trading/trader/venue.js"
import { abs, compare } from "../engine/fixed.js"
import { availableMargin, unrealizedPnl } from "../engine/margin.js"
import type { Fill } from "../engine/matching.js"
import {
  type Exit,
  isPositionStop,
  type LedgerEntry,
  type Paper,
  type PaperMarket,
  type PaperOrder,
  stopIdOf,
  stopKinds,
  user,
} from "./state.js"
import { math, toDecimal, toUnits } from "./units.js"

const sideOf = (size: bigint): Market.Side => (size > 0n ? "BUY" : "SELL")

const orderView = (
  { instrument }: PaperMarket,
  { orderId, given, isBid, size, filled, reduceOnly, createdAt, updatedAt }: PaperOrder,
  status: Market.OrderStatus,
): Market.Order => {
  const remainingSize = given === undefined || filled > 0n || reduceOnly ? toDecimal(abs(size)) : given.size
  const order: Mutable<Market.Order> = {
    orderId,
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

const restingStatus = ({ filled }: PaperOrder): Market.OrderStatus => (filled === 0n ? "OPEN" : "PARTIALLY_FILLED")

/** What `place` gives. With no status, the order rests. */
export const placedView = (market: PaperMarket, order: PaperOrder, status = restingStatus(order)): Placed => {
  const view = orderView(market, order, status)
  return order.filled === 0n
    ? view
    : Object.assign(view, { averagePrice: toDecimal(math.div(order.filledValue, order.filled)) })
}

type Shown = Pick<Exit, "orderId" | "size" | "cause" | "triggerPrice" | "createdAt" | "given">

export const triggerView = (
  { instrument }: PaperMarket,
  { orderId, size, cause, triggerPrice, createdAt, given }: Shown,
  status: "OPEN" | "WAITING" = "OPEN",
): Market.Order => ({
  orderId,
  asset: instrument.asset,
  side: sideOf(size),
  type: cause === "takeProfit" ? "TAKE_PROFIT_MARKET" : given?.price === undefined ? "STOP_MARKET" : "STOP_LIMIT",
  ...(given?.price !== undefined && { price: given.price }),
  originalSize: toDecimal(abs(size)),
  remainingSize: toDecimal(abs(size)),
  filledSize: toDecimal(0n),
  reduceOnly: given?.reduceOnly ?? true,
  isTrigger: true,
  triggerPrice: toDecimal(triggerPrice),
  status,
  rawStatus: status.toLowerCase(),
  createdAt,
  updatedAt: createdAt,
})

/** An entry's stops that are not armed. */
const waitingStops = (market: PaperMarket, entry: PaperOrder | Exit, armed: ReadonlyArray<Exit>): Array<Market.Order> =>
  stopKinds.flatMap((cause) => {
    const price = entry.given?.[cause]
    if (price === undefined) return []
    const orderId = stopIdOf(entry, cause)
    if (armed.some((each) => each.orderId === orderId)) return []
    const stop = { orderId, cause, size: -entry.size, triggerPrice: toUnits(price), createdAt: entry.createdAt }
    return [triggerView(market, stop, "WAITING")]
  })

export const fillView = (paper: Paper, market: PaperMarket, fill: Fill<PaperOrder>): Market.Fill => {
  const startPosition = toDecimal(fill.positionSize - fill.size)
  return {
    id: String(paper.fillCount),
    orderId: fill.order.orderId,
    asset: market.instrument.asset,
    side: sideOf(fill.size),
    size: toDecimal(abs(fill.size)),
    price: toDecimal(fill.price),
    liquidity: fill.role,
    fee: toDecimal(fill.fee),
    realizedPnl: toDecimal(fill.realizedPnl),
    startPosition,
    classification: classify(startPosition, toDecimal(fill.size)),
    forced: fill.order.cause === "liquidation",
    createdAt: paper.now(),
  }
}

export const positionIn = (paper: Paper, market: PaperMarket): Market.Position | undefined => {
  const { accounts, margin } = paper
  const { pairId } = market
  const position = accounts.position(user, pairId)
  if (position === undefined) return undefined
  const { size, isolatedMargin } = position
  const profit = unrealizedPnl(margin, pairId, position)
  const view: Mutable<Market.Position> = {
    asset: market.instrument.asset,
    side: size > 0n ? "LONG" : "SHORT",
    size: toDecimal(abs(size)),
    entryPrice: toDecimal(position.entryPrice),
    markPrice: toDecimal(margin.markPrice(pairId)),
    unrealizedPnl: toDecimal(profit),
    leverage: toNumber(toDecimal(market.leverage)),
    marginUsed: toDecimal(
      isolatedMargin === undefined ? margin.initialMargin(user, pairId, size) : isolatedMargin + profit,
    ),
    marginMode: isolatedMargin === undefined ? "CROSS" : "ISOLATED",
  }
  const liquidation = paper.liquidationPrice(market)
  if (liquidation !== undefined) view.liquidationPrice = toDecimal(liquidation)
  return view
}

export const ordersIn = ({ book, exits }: Paper, market: PaperMarket): Array<Market.Order> => {
  if (book.isEmpty && exits.isEmpty) return []
  const { pairId } = market
  const resting = [...book.orders({ pairId, isBid: true }), ...book.orders({ pairId, isBid: false })]
  const triggers = exits.of(user, pairId).filter(({ cause }) => cause !== "liquidation")
  return [
    ...resting.sort((a, b) => compare(a.id, b.id)).map((order) => orderView(market, order, restingStatus(order))),
    ...triggers.map((each) => ({
      ...triggerView(market, each),
      ...(isPositionStop(each) && { isPositionStop: true }),
    })),
    ...[...resting, ...triggers].flatMap((entry) => waitingStops(market, entry, triggers)),
  ]
}

export const holdingsOf = (paper: Paper): Pick<Account, "positions" | "openOrders"> => {
  const positions: Array<Market.Position> = []
  const openOrders: Array<Market.Order> = []
  for (const market of paper.markets.values()) {
    const position = positionIn(paper, market)
    if (position !== undefined) positions.push(position)
    for (const order of ordersIn(paper, market)) openOrders.push(order)
  }
  return { positions, openOrders }
}

export const accountView = (paper: Paper): Account => {
  const { positions, openOrders } = holdingsOf(paper)
  const available = availableMargin(paper.margin, paper.accounts.get(user))
  return { equity: toDecimal(paper.equity()), availableMargin: toDecimal(available), positions, openOrders }
}

export const historySince = ({ ledger }: Paper, { epochMillis }: DateTime.Utc): History => {
  const timeOf = (entry: LedgerEntry): DateTime.Utc => (entry.fill === undefined ? entry.time : entry.fill.createdAt)
  const entries = ledger.slice(ledger.findLastIndex((entry) => timeOf(entry).epochMillis < epochMillis) + 1)
  return {
    fills: entries.flatMap(({ fill }) => fill ?? []),
    funding: entries.filter((entry) => entry.fill === undefined),
  }
}
