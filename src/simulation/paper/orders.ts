/** What becomes of a new order. */
import type { BigDecimal } from "effect/BigDecimal"
import * as Deferred from "effect/Deferred"
import * as Either from "effect/Either"
import * as FiberId from "effect/FiberId"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { OrderRejected, type OrderRejectedReason } from "../../errors/order.js"
import { format } from "../../schema/market/Decimal.js"
import type * as Market from "../../schema/market/Market.js"
import type { Leverage, Placed, TradeError } from "../../trading/Trader.js"
import { belowMinimum } from "../../trading/trader/orderChecks.js"
import type { CheckedOrder, StopChange } from "../../trading/trader/venue.js"
import { abs } from "../engine/fixed.js"
import { equity, initialMargin } from "../engine/margin.js"
import { accepts, addOrder, admitOrder, dropOrder, type Refusal } from "../engine/matching.js"
import { closingPart } from "../engine/positions.js"
import { makeOrder, makeStop, marginFor, runStop, tidyUp, walk } from "./booking.js"
import {
  type Exit,
  type Level,
  type Outcome,
  type Paper,
  type PaperMarket,
  type PaperOrder,
  type OrderResult as Result,
  stopIdOf,
  stopKinds,
  user,
} from "./state.js"
import { math, toDecimal, toUnits } from "./units.js"
import { placedView, triggerView } from "./views.js"

const refusals: Record<Refusal["code"], readonly [OrderRejectedReason, string]> = {
  nothingToReduce: ["ReduceOnly", "There is no position for the order to reduce."],
  insufficientMargin: ["InsufficientMargin", "The account has too little margin for the order."],
  noLiquidity: ["NoLiquidity", "Nothing is offered within the order's price."],
  wouldCross: ["PostOnlyWouldCross", "The order would have traded at once."],
  openInterestCap: ["OpenInterestCap", "The market is at its cap."],
}

const refuse = (code: Refusal["code"]): Either.Either<never, OrderRejected> => {
  const [reason, venueMessage] = refusals[code]
  return Either.left(new OrderRejected({ reason, venueMessage }))
}

const signedSize = ({ side, size }: CheckedOrder): bigint => (side === "BUY" ? toUnits(size) : -toUnits(size))

const toOrder = (paper: Paper, market: PaperMarket, given: CheckedOrder): PaperOrder =>
  makeOrder(market, paper.stamp(market), signedSize(given), given)

/** Takes what it can of `levels`, which are the other side's, and rests or drops what is left. */
const execute = (paper: Paper, market: PaperMarket, request: PaperOrder, levels: ReadonlyArray<Level>): Result => {
  const { given, isBid, pairId } = request
  const timeInForce = given?.price === undefined ? "IOC" : given.timeInForce
  const best = levels.find(({ size }) => size > 0n)?.price
  const takes = best !== undefined && accepts(request, best)
  const price = takes ? best : request.price
  if (given?.price === undefined && !takes) return refuse("noLiquidity")
  if (market.instrument.minOrderValue !== undefined && !request.reduceOnly) {
    const tooSmall = belowMinimum(market.instrument, { size: toDecimal(abs(request.size)), price: toDecimal(price) })
    if (tooSmall !== undefined) return Either.left(tooSmall)
  }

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
  if (rests) return Either.right(placedView(market, order))
  return Either.right(placedView(market, order, order.size === 0n ? "FILLED" : "CANCELLED"))
}

const againstBook = (paper: Paper, market: PaperMarket, order: PaperOrder, levels: ReadonlyArray<Level>): Result => {
  const { given } = order
  if (given === undefined || given.price !== undefined || market.book === undefined)
    return execute(paper, market, order, levels)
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

/** Holds an order until its `triggerPrice`. Its margin is judged only then, as on Hyperliquid. */
const hold = (paper: Paper, market: PaperMarket, given: CheckedOrder, price: BigDecimal): Result => {
  const { pairId, instrument } = market
  const { reduceOnly } = given
  const size = reduceOnly
    ? closingPart(signedSize(given), paper.accounts.positionSize(user, pairId))
    : signedSize(given)
  if (size === 0n) return refuse("nothingToReduce")
  const tooSmall = reduceOnly ? undefined : belowMinimum(instrument, { size: given.size, price: given.price ?? price })
  if (tooSmall !== undefined) return Either.left(tooSmall)
  const trigger: Exit = {
    ...makeStop(paper, market, "stopLoss", toUnits(price), size),
    cause: "order",
    isStop: reduceOnly,
    given,
  }
  paper.exits.put(trigger)
  return Either.right(triggerView(market, trigger))
}

/** Runs what a price has set off, against the other side's `levels`. An order that is then refused is gone. */
export const runTrigger = (paper: Paper, market: PaperMarket, trigger: Exit, levels: ReadonlyArray<Level>): void => {
  const { given, orderId, createdAt, size } = trigger
  if (given === undefined) runStop(paper, market, trigger, levels)
  else {
    paper.exits.remove(trigger)
    againstBook(paper, market, makeOrder(market, { ...paper.stamp(market), orderId, createdAt }, size, given), levels)
  }
}

/** Gives `undefined` for an order that must wait for the next price. */
const attempt = (
  paper: Paper,
  market: PaperMarket,
  given: CheckedOrder,
  next: bigint | undefined,
): Result | undefined => {
  const { book, mark } = market
  if (given.triggerPrice !== undefined) return hold(paper, market, given, given.triggerPrice)
  if (book !== undefined)
    return againstBook(paper, market, toOrder(paper, market, given), given.side === "BUY" ? book.asks : book.bids)
  if (next !== undefined) return atPrice(paper, market, given, next)
  if (mark !== undefined && (!wouldTake(given, mark) || (paper.isOver && given.reduceOnly))) {
    return atPrice(paper, market, given, mark)
  }
  if (paper.isOver) return Either.right(placedView(market, toOrder(paper, market, given), "CANCELLED"))
  const open = paper.host.openNow?.(market)
  return open === undefined ? undefined : atPrice(paper, market, given, open)
}

/** `onResult` runs in the same turn as the order, also if that has to wait for a price. */
export const submit = (
  paper: Paper,
  market: PaperMarket,
  order: CheckedOrder,
  onResult?: (result: Result) => void,
): Outcome => {
  const result =
    toUnits(order.size) === 0n
      ? Either.left(new OrderRejected({ reason: "MinOrderSize", venueMessage: "A size must be at least 1e-24." }))
      : attempt(paper, market, order, undefined)
  if (result !== undefined) {
    onResult?.(result)
    return result
  }
  const outcome = Deferred.unsafeMake<Placed, TradeError>(FiberId.none)
  market.waiting.push({ order, outcome, onResult, placedMillis: paper.host.marketMillis(market) })
  return outcome
}

/** Runs the orders that waited, once there is a book, a price from `millis`, or no more data. */
export const runWaiting = (paper: Paper, market: PaperMarket, next?: { price: bigint; millis: number }): void => {
  for (const waiting of market.waiting.splice(0)) {
    const isFresh = next !== undefined && next.millis >= waiting.placedMillis
    const result = attempt(paper, market, waiting.order, isFresh ? next.price : undefined)
    if (result === undefined) market.waiting.push(waiting)
    else {
      waiting.onResult?.(result)
      Deferred.unsafeDone(waiting.outcome, result)
    }
  }
}

export const failWaiting = (market: PaperMarket, error: TradeError): void => {
  for (const { outcome } of market.waiting.splice(0)) Deferred.unsafeDone(outcome, Either.left(error))
}

const removeTrigger = ({ exits }: Paper, { orderId, asset }: Market.Order): void => {
  for (const each of exits.of(user, asset.assetId)) if (each.orderId === orderId) exits.remove(each)
}

/** Takes a stop off its entry, so that later fills do not arm it. */
const detachStop = ({ book, exits }: Paper, { orderId, asset }: Market.Order): void => {
  for (const entry of [...book.ordersOf(user), ...exits.of(user, asset.assetId)]) {
    const kind = stopKinds.find((each) => stopIdOf(entry, each) === orderId)
    if (kind === undefined || entry.given === undefined) continue
    const given = { ...entry.given, [kind]: undefined }
    if ("direction" in entry) exits.put({ ...entry, given })
    else book.put({ ...entry, given })
  }
}

export const cancel = (paper: Paper, order: Market.Order): void => {
  const resting = paper.book.findByAlias(order.orderId)
  if (resting !== undefined) dropOrder(paper, resting)
  else {
    removeTrigger(paper, order)
    detachStop(paper, order)
  }
}

/** The position may have gone or turned since `add` was decided on, and then gets no stop. */
export const setStop = (paper: Paper, market: PaperMarket, { kind, add, remove }: StopChange): void => {
  const held = paper.accounts.positionSize(user, market.pairId)
  if (add !== undefined) {
    if (add.position.side === "LONG" ? held <= 0n : held >= 0n) return
    paper.exits.put(makeStop(paper, market, kind, toUnits(add.price), -held))
  }
  for (const stop of remove) removeTrigger(paper, stop)
}

export const setLeverage = (
  paper: Paper,
  market: PaperMarket,
  asked: Leverage,
): Either.Either<void, OrderRejected | InvalidInput> => {
  const { accounts, margin } = paper
  const { pairId } = market
  const [before, leverage] = [market.leverage, BigInt(asked.leverage) * math.one]
  const isIsolated = asked.marginMode === undefined ? market.isIsolated : asked.marginMode === "ISOLATED"
  const isHeld = accounts.position(user, pairId) !== undefined
  if (leverage > market.maxLeverage) {
    const reason = `may be at most ${format(toDecimal(market.maxLeverage))}`
    return Either.left(new InvalidInput({ field: "leverage", reason }))
  }
  if (isHeld && isIsolated !== market.isIsolated) {
    const venueMessage = "The margin mode cannot change while a position is open."
    return Either.left(new OrderRejected({ reason: "Other", venueMessage }))
  }
  market.leverage = leverage
  if (isHeld && leverage < before && equity(margin, accounts.get(user)) < initialMargin(margin, accounts.get(user))) {
    market.leverage = before
    const venueMessage = "The account has too little margin for its position at that leverage."
    return Either.left(new OrderRejected({ reason: "InsufficientMargin", venueMessage }))
  }
  market.isIsolated = isIsolated
  for (const order of [...paper.book.ordersOf(user)].filter((each) => each.pairId === pairId)) {
    dropOrder(paper, order)
    addOrder(paper, { ...order, reservedMargin: marginFor(paper, market, order, "maker", order.price) })
  }
  return Either.void
}
