/** What the market's moves do to resting orders, exits and margin. */
import type * as Market from "../../schema/market/Market.js"
import { abs, clamp, max, min } from "../engine/fixed.js"
import { equity, initialMargin, liquidationPrice, maintenanceMargin } from "../engine/margin.js"
import { dropOrder, shrinkOrder } from "../engine/matching.js"
import { directions } from "../engine/triggers.js"
import { liquidate, marginFor, tidyUp, trade } from "./booking.js"
import { runTrigger, runWaiting } from "./orders.js"
import { type Paper, type PaperMarket, type PaperOrder, type Placed, user } from "./state.js"
import { toUnits } from "./units.js"

/** The trading behind a move. */
interface Flow {
  /** What has not gone to our orders yet, or `undefined` where the data does not say. */
  volume: bigint | undefined
  /** Whether an order was certainly there before the move. */
  isEarlier: (order: Placed) => boolean
}

const fillResting = (paper: Paper, market: PaperMarket, order: PaperOrder, flow: Flow): void => {
  const { price } = order
  const size = clamp(order.size, flow.volume ?? abs(order.size))
  const account = paper.accounts.get(user)
  const needed = marginFor(paper, market, { ...order, size }, "maker", price)
  const isAffordable = needed === 0n || needed <= equity(paper.margin, account) - initialMargin(paper.margin, account)
  const left = isAffordable ? trade(paper, market, order, { role: "maker", size, price }) : undefined
  if (left === undefined || left.size === 0n) dropOrder(paper, order)
  else shrinkOrder(paper, { ...left, size: order.size }, left.size)
  if (left !== undefined && flow.volume !== undefined) flow.volume -= abs(size)
  tidyUp(paper, market)
}

const isBelowMaintenance = ({ accounts, margin }: Paper): boolean =>
  equity(margin, accounts.get(user)) < maintenanceMargin(margin, accounts.get(user))

/** The liquidation price, if a move to this price would pass it. */
const ruinBefore = (paper: Paper, market: PaperMarket, price: bigint): bigint | undefined => {
  const { mark } = market
  market.mark = price
  const isRuined = isBelowMaintenance(paper)
  market.mark = mark
  // A short has none when other markets have ruined it at any price.
  return isRuined ? (liquidationPrice(paper.margin, paper.accounts.get(user), market.pairId) ?? 0n) : undefined
}

/** Moves the price one way, and runs what it meets in turn. What lies before `from` was jumped over, and gets that price. */
const sweep = (paper: Paper, market: PaperMarket, isDown: boolean, from: bigint, to: bigint, flow: Flow): void => {
  const { pairId } = market
  const isBefore = (a: bigint, b: bigint): boolean => (isDown ? a > b : a < b)
  const nextResting = (): PaperOrder | undefined => {
    for (const order of paper.book.orders({ pairId, isBid: isDown })) {
      if (flow.volume === 0n || !isBefore(order.price, to)) return undefined
      if (flow.isEarlier(order)) return order
    }
    return undefined
  }
  while (true) {
    const position = paper.accounts.positionSize(user, pairId)
    const isLosing = isDown ? position > 0n : position < 0n
    const ruin = isLosing ? ruinBefore(paper, market, to) : undefined
    const order = nextResting()
    const reached = paper.exits.reachedAt(pairId, isDown ? "below" : "above", to)
    const exit = reached.find((each) => each.isStop || flow.isEarlier(each))
    let level: bigint | undefined
    for (const each of [order?.price, exit?.triggerPrice, ruin]) {
      if (each !== undefined && !isBefore(to, each) && (level === undefined || isBefore(each, level))) level = each
    }
    if (level === undefined) {
      const { mark } = market
      market.mark = to
      if (isLosing) paper.noteLow()
      market.mark = mark
      return
    }
    const price = (isDown ? min : max)(level, from)
    market.mark = price
    if (level === order?.price) fillResting(paper, market, order, flow)
    else if (level === exit?.triggerPrice) runTrigger(paper, market, exit, [{ price, size: abs(exit.size) }])
    else liquidate(paper)
  }
}

const jumpTo = (paper: Paper, market: PaperMarket, price: bigint, flow: Flow): void => {
  for (const isDown of [true, false]) sweep(paper, market, isDown, price, price, flow)
}

const see = (market: PaperMarket, millis: number): void => {
  market.seenMillis = Math.max(market.seenMillis, millis)
}

/** Where there is a book, its middle is the mark. */
const markAt = (market: PaperMarket, price: bigint | undefined): void => {
  const [bid, ask] = [market.book?.bids[0]?.price, market.book?.asks[0]?.price]
  market.mark = bid !== undefined && ask !== undefined ? (bid + ask) / 2n : (price ?? bid ?? ask ?? market.mark)
}

export const onBook = (paper: Paper, market: PaperMarket, { bids, asks, timestamp }: Market.Orderbook): void => {
  const toLevel = ({ price, size }: Market.Level) => ({ price: toUnits(price), size: toUnits(size) })
  const book = { bids: bids.map(toLevel), asks: asks.map(toLevel) }
  market.book = book
  see(market, timestamp.epochMillis)
  markAt(market, undefined)
  for (const direction of directions) {
    const reached = () =>
      market.mark === undefined ? [] : paper.exits.reachedAt(market.pairId, direction, market.mark)
    for (const { id } of reached()) {
      // An earlier one may have shrunk it.
      const exit = reached().find((each) => each.id === id)
      if (exit !== undefined) runTrigger(paper, market, exit, exit.size > 0n ? book.asks : book.bids)
    }
  }
  if (isBelowMaintenance(paper)) liquidate(paper)
  runWaiting(paper, market)
}

export const onTrades = (paper: Paper, market: PaperMarket, trades: ReadonlyArray<Market.Trade>): void => {
  for (const each of trades) {
    const [price, millis] = [toUnits(each.price), each.createdAt.epochMillis]
    see(market, millis)
    market.countedMillis = Math.max(market.countedMillis, millis + 1)
    jumpTo(paper, market, price, { volume: toUnits(each.size), isEarlier: (order) => order.placedMillis <= millis })
    markAt(market, price)
    runWaiting(paper, market, { price, millis })
  }
}

/** A price at which nothing is known to have traded. */
export const onPrice = (paper: Paper, market: PaperMarket, price: bigint): void => {
  if (market.book !== undefined) return
  jumpTo(paper, market, price, { volume: 0n, isEarlier: () => true })
  market.mark = price
  runWaiting(paper, market, { price, millis: Number.POSITIVE_INFINITY })
}

/**
 * A candle does not say which of its ends came first, so the one that hurts the position does. What was placed or
 * armed while it lasted can count only on its close.
 */
export const onCandle = (paper: Paper, market: PaperMarket, candle: Market.Candle, hasVolume: boolean): void => {
  const millis = candle.openTime.epochMillis
  const [open, high, low, close] = [
    toUnits(candle.open),
    toUnits(candle.high),
    toUnits(candle.low),
    toUnits(candle.close),
  ]
  const lastId = paper.lastId
  const flow: Flow = {
    volume: hasVolume ? toUnits(candle.volume) : undefined,
    isEarlier: ({ id, placedMillis }) => id <= lastId && placedMillis <= millis,
  }
  const legs = paper.accounts.positionSize(user, market.pairId) < 0n ? [false, true] : [true, false]
  for (const isDown of legs) sweep(paper, market, isDown, open, isDown ? low : high, flow)
  flow.isEarlier = () => true
  for (const isDown of legs) sweep(paper, market, isDown, isDown ? high : low, close, flow)
  see(market, millis)
  markAt(market, close)
}
