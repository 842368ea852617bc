/** A trade at an outside price, and all that follows from it. */
import type { CheckedOrder } from "../../trading/trader/venue.js"
import type { Account } from "../engine/accounts.js"
import { abs, clamp, max, min } from "../engine/fixed.js"
import { liquidationPrice } from "../engine/margin.js"
import { accepts, dropOrder, fillOrder, type Role, resizeReduceOnly } from "../engine/matching.js"
import { charge, closingPart } from "../engine/positions.js"
import {
  type Cause,
  type Exit,
  isPositionStop,
  type Level,
  type Paper,
  type PaperMarket,
  type PaperOrder,
  type Placed,
  stopIdOf,
  stopKinds,
  user,
} from "./state.js"
import { asShown, math, toUnits } from "./units.js"
import { fillView } from "./views.js"

/** What it takes to trade a signed size at a price: the margin that the position grows by, and the fee. */
export const marginFor = (paper: Paper, market: PaperMarket, order: PaperOrder, role: Role, price: bigint): bigint => {
  const closing = closingPart(order.size, paper.accounts.positionSize(user, market.pairId))
  const growth = abs(order.size - closing) - abs(closing)
  if (growth <= 0n || order.reduceOnly) return 0n
  const fee = paper.rules.fee(order, role, math.mul(abs(order.size), price))
  return math.div(math.mul(growth, price), market.leverage) + max(0n, fee)
}

/** A trigger that closes a signed size, which has the sign of its order. */
export const makeStop = (
  paper: Paper,
  market: PaperMarket,
  cause: Exclude<Cause, "order">,
  triggerPrice: bigint,
  size: bigint,
): Exit => {
  const isStop = cause !== "takeProfit"
  const direction = isStop === size < 0n ? "below" : "above"
  return { ...paper.stamp(market), user, pairId: market.pairId, cause, isStop, direction, triggerPrice, size }
}

/** Makes an order's take-profit and stop-loss cover a further signed size that it has filled. */
const coverFill = (paper: Paper, market: PaperMarket, order: PaperOrder, size: bigint): void => {
  for (const kind of stopKinds) {
    const price = order.given?.[kind]
    if (price === undefined) continue
    const orderId = stopIdOf(order, kind)
    const armed = paper.exits.of(user, market.pairId).find((each) => each.orderId === orderId)
    paper.exits.put(
      armed === undefined
        ? { ...makeStop(paper, market, kind, toUnits(price), -size), orderId, parentId: order.id }
        : { ...armed, size: armed.size - size },
    )
  }
}

const hasCrossPosition = ({ positions }: Account): boolean =>
  [...positions.values()].some(({ isolatedMargin }) => isolatedMargin === undefined)

/** As on a venue, positions lose no more than the margin behind them. Gives what a closing fill has lost beyond it. */
const shortfall = (before: Account, after: Account, pairId: string): bigint => {
  if (after.positions.has(pairId)) return 0n
  if (before.positions.get(pairId)?.isolatedMargin !== undefined) return max(0n, before.margin - after.margin)
  return after.margin >= 0n || hasCrossPosition(after) ? 0n : -after.margin
}

/** Books a signed size of an order, and gives what is left of the order. Call `tidyUp` once it has done trading. */
export const trade = (
  paper: Paper,
  market: PaperMarket,
  order: PaperOrder,
  { role, size, price }: { role: Role; size: bigint; price: bigint },
): PaperOrder => {
  const { accounts } = paper
  const before = accounts.get(user)
  const booked = fillOrder(paper, order, role, size, asShown(price))
  const profit = booked.realizedPnl + market.unbooked + shortfall(before, accounts.get(user), market.pairId)
  const realizedPnl = asShown(profit)
  market.unbooked = booked.positionSize === booked.openingSize ? 0n : profit - realizedPnl
  accounts.addMargin(user, realizedPnl - booked.realizedPnl)
  const after = accounts.get(user)
  // An isolated position draws its margin at the mark, which may be a little more than the account had.
  if (after.margin < 0n && !hasCrossPosition(after)) {
    charge(paper, user, market.pairId, -after.margin)
    accounts.addMargin(user, -after.margin)
  }
  paper.fillCount++
  const fill = fillView(paper, market, { ...booked, realizedPnl })
  paper.newFills.push(fill)
  paper.ledger.push({ fill, cause: order.cause })
  coverFill(paper, market, order, size)
  return {
    ...order,
    size: booked.remaining,
    filled: order.filled + abs(size),
    filledValue: order.filledValue + math.mul(abs(size), booked.price),
    updatedAt: paper.now(),
  }
}

/** What a taker gets for a price. With no book it pays `slippage`, as far as its limit lets it. */
const takerPrice = ({ slippage }: Paper, { book }: PaperMarket, order: PaperOrder, price: bigint): bigint => {
  if (slippage === 0n || book !== undefined) return price
  const cost = math.mul(price, slippage)
  return order.isBid ? min(price + cost, order.price) : max(price - cost, order.price)
}

/** Takes from each level that the order accepts, and uses it up. */
export const walk = (paper: Paper, market: PaperMarket, taker: PaperOrder, levels: Iterable<Level>): PaperOrder => {
  let order = taker
  for (const level of levels) {
    if (order.size === 0n || !accepts(order, level.price)) break
    const size = clamp(order.size, level.size)
    level.size -= abs(size)
    const price = takerPrice(paper, market, order, level.price)
    if (size !== 0n) order = trade(paper, market, order, { role: "taker", size, price })
  }
  return order
}

/** Fits what only reduces to the position, and sets the price at which an isolated position is liquidated. */
export const tidyUp = (paper: Paper, market: PaperMarket): void => {
  const { accounts, exits } = paper
  const { pairId } = market
  const held = accounts.positionSize(user, pairId)
  resizeReduceOnly(paper, user, pairId)
  for (const exit of exits.of(user, pairId)) {
    if (exit.given?.reduceOnly === false) continue
    const size = exit.cause === "liquidation" ? 0n : closingPart(exit.size, held)
    if (size === 0n) exits.remove(exit)
    else exits.put({ ...exit, size: isPositionStop(exit) ? -held : size })
  }
  const ruin = market.isIsolated ? liquidationPrice(paper.margin, accounts.get(user), pairId) : undefined
  if (ruin !== undefined) exits.put(makeStop(paper, market, "liquidation", ruin, -held))
}

const noLimit = 1n << 1024n

/** An order for a signed size. With only a cause, it reduces at any price. */
export const makeOrder = (
  { pairId }: PaperMarket,
  placed: Placed,
  size: bigint,
  from: CheckedOrder | Cause,
): PaperOrder => {
  const given = typeof from === "string" ? undefined : from
  return {
    id: placed.id,
    orderId: placed.orderId,
    createdAt: placed.createdAt,
    updatedAt: placed.createdAt,
    placedMillis: placed.placedMillis,
    user,
    pairId,
    isBid: size > 0n,
    price: given?.price !== undefined ? toUnits(given.price) : size > 0n ? noLimit : 0n,
    size,
    reduceOnly: given?.reduceOnly ?? true,
    reservedMargin: 0n,
    filled: 0n,
    filledValue: 0n,
    given,
    cause: typeof from === "string" ? from : from.reduceOnly && from.triggerPrice !== undefined ? "stopLoss" : "order",
  }
}

/** Runs a stop at the market. Its twin shrinks with it, and what finds no liquidity stays for the next price. */
export const runStop = (paper: Paper, market: PaperMarket, stop: Exit, levels: Iterable<Level>): void => {
  const done = stop.size - walk(paper, market, makeOrder(market, stop, stop.size, stop.cause), levels).size
  for (const each of stop.parentId === undefined ? [] : paper.exits.of(user, market.pairId)) {
    if (each.parentId === stop.parentId) paper.exits.put({ ...each, size: each.size - done })
  }
  tidyUp(paper, market)
}

/** Cancels every order, and closes the cross positions at their marks. */
export const liquidate = (paper: Paper): void => {
  for (const order of paper.book.ordersOf(user)) dropOrder(paper, order)
  for (const exit of paper.exits.of(user)) if (exit.given?.reduceOnly === false) paper.exits.remove(exit)
  for (const market of paper.markets.values()) {
    const size = -paper.accounts.positionSize(user, market.pairId)
    if (size === 0n || market.isIsolated) continue
    const level = { price: paper.margin.markPrice(market.pairId), size: abs(size) }
    walk(paper, market, makeOrder(market, paper.stamp(market), size, "liquidation"), [level])
    tidyUp(paper, market)
  }
}
