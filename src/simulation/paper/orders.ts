/** What becomes of a new order. */
import * as Deferred from "effect/Deferred"
import * as Either from "effect/Either"
import * as FiberId from "effect/FiberId"
import { OrderRejected, type OrderRejectedReason } from "../../errors/order.js"
import type * as Market from "../../schema/market/Market.js"
import type { TradeError } from "../../trading/Trader.js"
import { belowMinimum } from "../../trading/trader/orderChecks.js"
import type { CheckedOrder } from "../../trading/trader/venue.js"
import { abs } from "../engine/fixed.js"
import { accepts, addOrder, admitOrder, dropOrder, type Refusal } from "../engine/matching.js"
import { makeOrder, marginFor, tidyUp, walk } from "./booking.js"
import { type Level, type Outcome, type Paper, type PaperMarket, type PaperOrder, user } from "./state.js"
import { math, toDecimal, toUnits } from "./units.js"
import { orderView, restingView } from "./views.js"

type Result = Either.Either<Market.Order, OrderRejected>

const refusals: Record<Refusal["code"], readonly [OrderRejectedReason, string]> = {
  nothingToReduce: ["ReduceOnly", "There is no position for the order to reduce."],
  insufficientMargin: ["InsufficientMargin", "The account has too little margin for the order."],
  noLiquidity: ["NoLiquidity", "Nothing is offered within the order's price."],
  wouldCross: ["PostOnlyWouldCross", "The order would have traded at once."],
  openInterestCap: ["OpenInterestCap", "The market is at its cap."],
}

const refuse = (code: Refusal["code"]): Result => {
  const [reason, venueMessage] = refusals[code]
  return Either.left(new OrderRejected({ reason, venueMessage }))
}

const toOrder = (paper: Paper, market: PaperMarket, given: CheckedOrder): PaperOrder => {
  const size = given.side === "BUY" ? toUnits(given.size) : -toUnits(given.size)
  return makeOrder(market, paper.stamp(market), size, given)
}

/** Takes what it can of `levels`, which are the other side's, and rests or drops what is left. */
const execute = (paper: Paper, market: PaperMarket, request: PaperOrder, levels: ReadonlyArray<Level>): Result => {
  const { given, isBid, pairId } = request
  const timeInForce = given?.price === undefined ? "IOC" : given.timeInForce
  const best = levels.find(({ size }) => size > 0n)?.price
  const takes = best !== undefined && accepts(request, best)
  const price = takes ? best : request.price
  if (given?.price === undefined && !takes) return refuse("noLiquidity")
  const tooSmall = belowMinimum(market.instrument, { size: toDecimal(abs(request.size)), price: toDecimal(price) })
  if (tooSmall !== undefined && !request.reduceOnly) return Either.left(tooSmall)

  const own = { pairId, isBid: !isBid }
  const reservedMargin = marginFor(paper, market, request, takes ? "taker" : "maker", price)
  const admitted = admitOrder(
    paper,
    { ...request, reservedMargin },
    timeInForce,
    takes ? best : paper.book.bestPrice(own),
  )
  if (admitted.code !== undefined) return refuse(admitted.code)
  if (timeInForce === "IOC" && !takes) return refuse("noLiquidity")

  let order = walk(paper, market, admitted.order, levels)
  const rests = order.size !== 0n && timeInForce !== "IOC"
  if (rests) {
    // As on both venues, the older of two orders that would trade with each other is cancelled.
    for (const older of paper.book.orders(own)) {
      if (!accepts(order, older.price)) break
      dropOrder(paper, older)
    }
    if (takes) order = { ...order, reservedMargin: marginFor(paper, market, order, "maker", order.price) }
    addOrder(paper, order)
  }
  if (takes || order.reduceOnly) tidyUp(paper, market)
  if (rests) return Either.right(restingView(market, order))
  return Either.right(orderView(market, order, order.size === 0n ? "FILLED" : "CANCELLED"))
}

const againstBook = (paper: Paper, market: PaperMarket, given: CheckedOrder, levels: ReadonlyArray<Level>): Result => {
  const order = toOrder(paper, market, given)
  if (given.price !== undefined) return execute(paper, market, order, levels)
  const slippage = toUnits(given.maxSlippage)
  const price = math.mul(levels[0]?.price ?? 0n, math.one + (order.isBid ? slippage : -slippage))
  return execute(paper, market, { ...order, price }, levels)
}

/** With no book, any size trades at the one price that is known. An order that only meets it rests, if it can. */
const atPrice = (paper: Paper, market: PaperMarket, given: CheckedOrder, price: bigint): Result => {
  const order = toOrder(paper, market, given)
  market.mark = price
  const onlyMeets = given.price !== undefined && given.timeInForce !== "IOC" && order.price === price
  return execute(paper, market, order, onlyMeets ? [] : [{ price, size: abs(order.size) }])
}

const wouldTake = (given: CheckedOrder, mark: bigint): boolean => {
  if (given.price === undefined || given.timeInForce === "IOC") return true
  return (
    given.timeInForce === "GTC" && (given.side === "BUY" ? toUnits(given.price) > mark : toUnits(given.price) < mark)
  )
}

/** Gives `undefined` for an order that must wait for the next price. */
const attempt = (
  paper: Paper,
  market: PaperMarket,
  given: CheckedOrder,
  next: bigint | undefined,
): Result | undefined => {
  const { book, mark } = market
  if (book !== undefined) return againstBook(paper, market, given, given.side === "BUY" ? book.asks : book.bids)
  if (next !== undefined) return atPrice(paper, market, given, next)
  if (mark !== undefined && (!wouldTake(given, mark) || (paper.isOver && given.reduceOnly))) {
    return atPrice(paper, market, given, mark)
  }
  if (paper.isOver) return Either.right(orderView(market, toOrder(paper, market, given), "CANCELLED"))
  const open = paper.host.openNow?.(market)
  return open === undefined ? undefined : atPrice(paper, market, given, open)
}

export const submit = (paper: Paper, market: PaperMarket, order: CheckedOrder): Outcome => {
  const result =
    toUnits(order.size) === 0n
      ? Either.left(new OrderRejected({ reason: "MinOrderSize", venueMessage: "A size must be at least 1e-24." }))
      : attempt(paper, market, order, undefined)
  if (result !== undefined) return result
  const outcome = Deferred.unsafeMake<Market.Order, TradeError>(FiberId.none)
  market.waiting.push({ order, outcome, placedMillis: paper.host.marketMillis(market) })
  return outcome
}

/** Runs the orders that waited, once there is a book, a price from `millis`, or no more data. */
export const runWaiting = (paper: Paper, market: PaperMarket, next?: { price: bigint; millis: number }): void => {
  for (const waiting of market.waiting.splice(0)) {
    const isFresh = next !== undefined && next.millis >= waiting.placedMillis
    const result = attempt(paper, market, waiting.order, isFresh ? next.price : undefined)
    if (result === undefined) market.waiting.push(waiting)
    else Deferred.unsafeDone(waiting.outcome, result)
  }
}

export const failWaiting = (market: PaperMarket, error: TradeError): void => {
  for (const { outcome } of market.waiting.splice(0)) Deferred.unsafeDone(outcome, Either.left(error))
}

export const cancel = (paper: Paper, { orderId, asset }: Market.Order): void => {
  const id = BigInt(orderId)
  const order = paper.book.find(id)
  if (order !== undefined) dropOrder(paper, order)
  else for (const exit of paper.exits.of(user, asset.assetId)) if (exit.id === id) paper.exits.remove(exit)
}
