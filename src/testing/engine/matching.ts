import type { Order } from "./book.js"
import { abs, clamp } from "./fixed.js"
import { charge, closingPart, settle } from "./positions.js"
import { removeOrder, shrinkOrder } from "./resting.js"
import type { Engine, Fill, Refusal, Role, TimeInForce } from "./rules.js"

/** Whether an order would trade at a price. */
export const accepts = (order: Pick<Order, "isBid" | "price">, price: bigint): boolean =>
  order.isBid ? price <= order.price : price >= order.price

/** Books a signed size of an order at a price, with its fee. It leaves the book as it is. */
export const fillOrder = <O extends Order>(
  engine: Engine<O>,
  order: O,
  role: Role,
  size: bigint,
  price: bigint,
): Fill<O> => {
  const settlement = settle(engine, order.user, order.pairId, size, price)
  const fee = engine.rules.fee(order, role, engine.margin.math.mul(abs(size), price))
  charge(engine, order.user, order.pairId, fee)
  return { ...settlement, order, role, price, size, remaining: order.size - size, fee }
}

/** Fills an order at the makers' prices, best then oldest first, and gives the signed size left over. */
export const matchOrder = <O extends Order>(engine: Engine<O>, order: O): bigint => {
  const { user, pairId } = order
  let unfilled = order.size
  for (const resting of engine.book.orders({ pairId, isBid: !order.isBid })) {
    const { price } = resting
    if (unfilled === 0n || !accepts(order, price)) break
    const offered = resting.reduceOnly
      ? closingPart(resting.size, engine.accounts.positionSize(resting.user, pairId))
      : resting.size
    const size = clamp(unfilled, abs(offered))
    const objection = resting.user === user ? "selfTrade" : engine.rules.objection?.(resting, -size)
    if (objection !== undefined) removeOrder(engine, resting, objection)
    if (objection !== undefined || size === 0n) continue

    const taker = fillOrder(engine, { ...order, size: unfilled }, "taker", size, price)
    const maker = fillOrder(engine, resting, "maker", -size, price)
    unfilled = taker.remaining
    engine.emit({ type: "matched", taker, maker })
    if (maker.remaining === 0n) removeOrder(engine, resting, "filled")
    else shrinkOrder(engine, resting, maker.remaining)
  }
  return unfilled
}

/**
 * Checks a new order, and gives it cut down to the position if it is reduce-only. It changes nothing.
 * `bestPrice` is the best on the other side, of this book or of an outside one.
 */
export const admitOrder = <O extends Order>(
  { accounts, rules }: Engine<O>,
  request: O,
  timeInForce: TimeInForce,
  bestPrice: bigint | undefined,
): { readonly code?: undefined; readonly order: O } | Refusal => {
  const { pairId, reduceOnly } = request
  const closingSize = closingPart(request.size, accounts.positionSize(request.user, pairId))
  const order = reduceOnly ? { ...request, size: closingSize } : request
  if (order.size === 0n) return { code: "nothingToReduce" }
  const cap = order.size === closingSize ? undefined : rules.maxOpenInterest?.(pairId)
  const total = accounts.openInterest(pairId, order.isBid) + abs(order.size - closingSize)
  if (cap !== undefined && total > cap) return { code: "openInterestCap", total, cap }
  if (timeInForce === "POST" && bestPrice !== undefined && accepts(order, bestPrice)) {
    return { code: "wouldCross", bestPrice }
  }
  return reduceOnly || rules.canAfford(order, timeInForce) ? { order } : { code: "insufficientMargin" }
}

/** An order that has met the book: its signed size as admitted, and the part that found no match. */
export interface Execution {
  readonly code?: undefined
  readonly size: bigint
  readonly unfilled: bigint
}

/** Checks a new order and matches it. The venue rests what is left, if its rules let it. */
export const executeOrder = <O extends Order>(
  engine: Engine<O>,
  request: O,
  timeInForce: TimeInForce,
): Execution | Refusal => {
  const bestPrice = engine.book.bestPrice({ pairId: request.pairId, isBid: !request.isBid })
  const admitted = admitOrder(engine, request, timeInForce, bestPrice)
  if (admitted.code !== undefined) return admitted
  const { size } = admitted.order
  const unfilled = timeInForce === "POST" ? size : matchOrder(engine, admitted.order)
  return timeInForce === "IOC" && unfilled === size ? { code: "noLiquidity" } : { size, unfilled }
}
