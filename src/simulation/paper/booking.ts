/** A trade at an outside price, and all that follows from it. */
import type { CheckedOrder } from "../../trading/trader/venue.js"
import { abs, clamp, max } from "../engine/fixed.js"
import { accepts, dropOrder, fillOrder, type Role, resizeReduceOnly } from "../engine/matching.js"
import { closingPart } from "../engine/positions.js"
import { type Exit, type Level, type Paper, type PaperMarket, type PaperOrder, type Placed, user } from "./state.js"
import { math, toUnits } from "./units.js"
import { fillView } from "./views.js"

/** What it takes to trade a signed size at a price: the margin that the position grows by, and the fee. */
export const marginFor = (paper: Paper, market: PaperMarket, order: PaperOrder, role: Role, price: bigint): bigint => {
  const closing = closingPart(order.size, paper.accounts.positionSize(user, market.pairId))
  const growth = abs(order.size - closing) - abs(closing)
  if (growth <= 0n || order.reduceOnly) return 0n
  const fee = paper.rules.fee(order, role, math.mul(abs(order.size), price))
  return math.div(math.mul(growth, price), market.leverage) + max(0n, fee)
}

/** Makes an order's take-profit and stop-loss cover a further signed size that it has filled. */
const coverFill = (paper: Paper, market: PaperMarket, { id: parentId, given }: PaperOrder, size: bigint): void => {
  const { pairId } = market
  for (const isStop of [true, false]) {
    const price = isStop ? given?.stopLoss : given?.takeProfit
    if (price === undefined) continue
    const direction = isStop === size > 0n ? "below" : "above"
    const exit: Exit = paper.exits
      .of(user, pairId)
      .find((each) => each.parentId === parentId && each.isStop === isStop) ?? {
      ...paper.stamp(market),
      ...{ user, pairId, parentId, isStop, direction, triggerPrice: toUnits(price), size: 0n },
    }
    paper.exits.put({ ...exit, size: exit.size - size })
  }
}

/** Books a signed size of an order, and gives what is left of the order. Call `tidyUp` once it has done trading. */
export const trade = (
  paper: Paper,
  market: PaperMarket,
  order: PaperOrder,
  { role, size, price, forced = false }: { role: Role; size: bigint; price: bigint; forced?: boolean },
): PaperOrder => {
  const fill = fillOrder(paper, order, role, size, price)
  paper.fillCount++
  paper.newFills.push(fillView(paper, market, fill, forced))
  coverFill(paper, market, order, size)
  return { ...order, size: fill.remaining, filled: order.filled + abs(size), updatedAt: paper.now() }
}

/** Takes from each level that the order accepts, and uses it up. */
export const walk = (paper: Paper, market: PaperMarket, taker: PaperOrder, levels: Iterable<Level>): PaperOrder => {
  let order = taker
  for (const level of levels) {
    if (order.size === 0n || !accepts(order, level.price)) break
    const size = clamp(order.size, level.size)
    level.size -= abs(size)
    if (size !== 0n) order = trade(paper, market, order, { role: "taker", size, price: level.price })
  }
  return order
}

/** Cuts reduce-only orders and exits down to the position. As on a venue, an account loses no more than it had. */
export const tidyUp = (paper: Paper, { pairId }: PaperMarket): void => {
  const { accounts, exits } = paper
  resizeReduceOnly(paper, user, pairId)
  for (const exit of exits.of(user, pairId)) {
    const size = closingPart(exit.size, accounts.positionSize(user, pairId))
    if (size === 0n) exits.remove(exit)
    else exits.put({ ...exit, size })
  }
  const { margin, positions } = accounts.get(user)
  if (positions.size === 0 && margin < 0n) accounts.addMargin(user, -margin)
}

const noLimit = 1n << 1024n

/** An order for a signed size. Without `given` it only reduces, at any price. */
export const makeOrder = ({ pairId }: PaperMarket, placed: Placed, size: bigint, given?: CheckedOrder): PaperOrder => ({
  id: placed.id,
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
  given,
})

/** Runs an exit at the market. Its twin shrinks with it, and what finds no liquidity stays for the next price. */
export const runExit = (paper: Paper, market: PaperMarket, exit: Exit, levels: Iterable<Level>): void => {
  const done = exit.size - walk(paper, market, makeOrder(market, exit, exit.size), levels).size
  for (const each of paper.exits.of(user, market.pairId)) {
    if (each.parentId === exit.parentId) paper.exits.put({ ...each, size: each.size - done })
  }
  tidyUp(paper, market)
}

/** Cancels every order, and closes every position at its mark. */
export const liquidate = (paper: Paper): void => {
  for (const order of paper.book.ordersOf(user)) dropOrder(paper, order)
  for (const market of paper.markets.values()) {
    const size = -paper.accounts.positionSize(user, market.pairId)
    if (size === 0n) continue
    const price = paper.margin.markPrice(market.pairId)
    trade(paper, market, makeOrder(market, paper.stamp(market), size), { role: "taker", size, price, forced: true })
    tidyUp(paper, market)
  }
}
