/** Matching, and the resting orders that it changes, under a venue's own rules. */
import type { Accounts, MarginRules } from "./accounts.js"
import type { Book, Order } from "./book.js"
import { abs, clamp, min } from "./fixed.js"
import { charge, closingPart, type Settlement, settle } from "./positions.js"

/** A party to a match. */
export type Role = "maker" | "taker"

/** What an order does when it meets the book: rest what is left, drop it, or never take. */
export type TimeInForce = "GTC" | "IOC" | "POST"

/** Why the engine took an order off the book. */
export type Removal = "filled" | "selfTrade" | "reduceOnly" | "outOfBand" | "margin"

/** One party's side of a trade. `size` and `remaining` have the order's sign, and a negative fee is a rebate. */
export interface Fill<O> extends Settlement {
  readonly order: O
  readonly role: Role
  readonly price: bigint
  readonly size: bigint
  readonly remaining: bigint
  readonly fee: bigint
}

/** What the engine has just done. A maker's `removed` follows the match that used it up. */
export type Event<O> =
  | { readonly type: "matched"; readonly taker: Fill<O>; readonly maker: Fill<O> }
  | { readonly type: "removed"; readonly order: O; readonly reason: Removal }
  | { readonly type: "resized"; readonly order: O; readonly size: bigint }

/** Why an order was turned away. Each venue has its own words for these. */
export type Refusal =
  | { readonly code: "nothingToReduce" | "insufficientMargin" | "noLiquidity" }
  | { readonly code: "openInterestCap"; readonly total: bigint; readonly cap: bigint }
  | { readonly code: "wouldCross"; readonly bestPrice: bigint }

/** What a venue decides about its orders. Ticks, lots and minimums it checks before the engine sees one. */
export interface TradingRules<O> {
  /** The fee on a fill of this value. */
  readonly fee: (order: O, role: Role, value: bigint) => bigint
  /** Whether the account can pay for an order that is not reduce-only. */
  readonly canAfford: (order: O, timeInForce: TimeInForce) => boolean
  /** The most that either side of a pair may hold. By default there is no cap. */
  readonly maxOpenInterest?: (pairId: string) => bigint | undefined
  /** Why a resting order must go instead of filling a signed size. By default it fills. */
  readonly objection?: (maker: O, size: bigint) => Removal | undefined
}

/** A venue's state and rules, and who hears of its events. `O` is an order with the venue's own fields. */
export interface Engine<O extends Order> {
  readonly accounts: Accounts
  readonly book: Book<O>
  readonly margin: MarginRules
  readonly rules: TradingRules<O>
  readonly emit: (event: Event<O>) => void
}

type Holdings<O extends Order> = Pick<Engine<O>, "accounts" | "book">

/** Puts an order on the book and holds back its reserve, with no event. */
export const addOrder = <O extends Order>({ accounts, book }: Holdings<O>, order: O): void => {
  book.put(order)
  accounts.addReserve(order.user, order.reservedMargin, 1)
}

/** Takes an order off the book and frees its reserve, with no event. */
export const dropOrder = <O extends Order>({ accounts, book }: Holdings<O>, order: O): void => {
  book.remove(order)
  accounts.addReserve(order.user, -order.reservedMargin, -1)
}

/** Takes an order off the book and says why. */
const removeOrder = <O extends Order>(engine: Engine<O>, order: O, reason: Removal): void => {
  dropOrder(engine, order)
  engine.emit({ type: "removed", order, reason })
}

/** Leaves a smaller, non-zero size of an order, and frees its reserve pro rata. */
export const shrinkOrder = <O extends Order>({ accounts, book, margin }: Engine<O>, order: O, size: bigint): void => {
  const released = margin.math.div(margin.math.mul(order.reservedMargin, order.size - size), order.size)
  book.put({ ...order, size, reservedMargin: order.reservedMargin - released })
  accounts.addReserve(order.user, -released, 0)
}

/** Cuts a user's reduce-only orders down to their position, which the best-priced ones share first. */
export const resizeReduceOnly = <O extends Order>(engine: Engine<O>, user: string, pairId: string): void => {
  const position = engine.accounts.positionSize(user, pairId)
  // The side that cannot reduce the position goes first.
  for (const isBid of position > 0n ? [true, false] : [false, true]) {
    let budget = isBid === position < 0n ? abs(position) : 0n
    if (engine.book.reduceOnlySize(user, { pairId, isBid }) <= budget) continue
    for (const order of engine.book.reduceOnlyOrders(user, { pairId, isBid })) {
      const allowed = min(abs(order.size), budget)
      const size = isBid ? allowed : -allowed
      budget -= allowed
      if (size === 0n) removeOrder(engine, order, "reduceOnly")
      else if (size !== order.size) {
        shrinkOrder(engine, order, size)
        engine.emit({ type: "resized", order, size })
      }
    }
  }
}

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
  return { order, role, price, size, remaining: order.size - size, fee, ...settlement }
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
interface Execution {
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
