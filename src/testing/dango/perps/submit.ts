import type { MutableContext } from "../contract.js"
import type { Order } from "./book.js"
import { distributeFees } from "./commissions.js"
import { attachTriggers } from "./conditional.js"
import { feeRate, recordVolumes, Tally } from "./fees.js"
import { abs, mul, print } from "./fixed.js"
import { bandAround, checkLimitPrice, checkSlippage } from "./limits.js"
import { availableMargin, equity, initialMargin, initialMarginFor } from "./margin.js"
import { matchOrder } from "./matching.js"
import type { Limit, Submit } from "./messages.js"
import { closingPart } from "./positions.js"
import { refuse } from "./refusals.js"
import { addOrder, orderEventFields, resizeReduceOnly } from "./resting.js"
import type { Pair, Store } from "./store.js"
import { emit } from "./wire.js"

const checkTerms = (pair: Pair, { kind, size, reduceOnly, tp, sl }: Submit): void => {
  if (kind.type === "market") checkSlippage(pair, kind.maxSlippage)
  else {
    checkLimitPrice(pair, kind.price)
    if (kind.timeInForce === "IOC" && kind.clientOrderId !== undefined) {
      refuse("client_order_id is not allowed on an IOC order, which never rests")
    }
  }
  for (const trigger of [tp, sl]) {
    if (trigger === undefined) continue
    if (trigger.triggerPrice <= 0n) refuse(`trigger price must be positive: ${print(trigger.triggerPrice)}`)
    checkSlippage(pair, trigger.maxSlippage)
  }
  if (reduceOnly) return
  const notional = mul(abs(size), pair.indexPrice)
  if (notional < pair.param.min_order_size) {
    refuse(`order size is below minimum: ${print(notional)} < ${print(pair.param.min_order_size)}`)
  }
}

const checkOpenInterest = (pair: Pair, openingSize: bigint): void => {
  const [side, openInterest] = openingSize > 0n ? ["long", pair.longOi] : ["short", pair.shortOi]
  if (openingSize === 0n || openInterest + abs(openingSize) <= pair.param.max_abs_oi) return
  const total = openInterest + abs(openingSize)
  refuse(`max ${side} OI exceeded: it would reach ${print(total)}, and the cap is ${print(pair.param.max_abs_oi)}`)
}

const checkPostOnly = (store: Store, pairId: string, isBid: boolean, price: bigint): void => {
  const best = store.book.bestPrice({ pairId, isBid: !isBid })
  if (best === undefined || (isBid ? price < best : price > best)) return
  const [side, opposite] = isBid ? ["buy", "ask"] : ["sell", "bid"]
  refuse(`post-only ${side} at ${print(price)} would cross best ${opposite} at ${print(best)}`)
}

const checkMarginForFullFill = (store: Store, now: bigint, user: string, pair: Pair, size: bigint): void => {
  const account = store.accounts.get(user)
  const held = store.accounts.positionSize(user, pair.id)
  const margin = initialMargin(store, account) - initialMarginFor(pair, held) + initialMarginFor(pair, held + size)
  const fee = mul(abs(size), pair.indexPrice, feeRate(store, now, user, "taker"))
  const owned = equity(store, account)
  if (owned >= margin + fee + account.reservedMargin) return
  refuse(
    `insufficient margin: equity of ${print(owned)} does not cover ${print(margin)} of initial margin, ` +
      `${print(fee)} of fee and ${print(account.reservedMargin)} held for resting orders`,
  )
}

const checkCanRest = (store: Store, pair: Pair, order: Order): void => {
  const { user, price, reservedMargin, clientOrderId } = order
  const account = store.accounts.get(user)
  if (account.openOrderCount >= store.param.max_open_orders) {
    refuse(`too many open orders! An account may have ${store.param.max_open_orders}`)
  }
  if (price % pair.param.tick_size !== 0n) {
    refuse(`limit price (${print(price)}) is not a multiple of tick size (${print(pair.param.tick_size)})`)
  }
  const available = availableMargin(store, account)
  if (!order.reduceOnly && available < reservedMargin) {
    refuse(`insufficient margin for limit order: it reserves ${print(reservedMargin)}, and ${print(available)} is free`)
  }
  if (clientOrderId !== undefined && store.book.hasClientId(user, order.isBid, clientOrderId)) {
    refuse(`duplicate data found! Client order id ${clientOrderId} is in use on this side`)
  }
}

const worstPrice = (pair: Pair, { kind, size }: Submit): bigint =>
  kind.type === "limit" ? kind.price : bandAround(pair.indexPrice, kind.maxSlippage)[size > 0n ? "highest" : "lowest"]

/** What became of an order. */
export interface Placement {
  /** Everyone who traded, in order of address. */
  readonly traders: ReadonlyArray<string>
  readonly resting: Order | undefined
}

/** Checks an order in the chain's order of checks, matches it, and rests what may rest. */
export const placeOrder = (store: Store, context: MutableContext, user: string, request: Submit): Placement => {
  const { pairId, kind, reduceOnly, tp, sl } = request
  const pair = store.pair(pairId)
  checkTerms(pair, request)
  const closingSize = closingPart(request.size, store.accounts.positionSize(user, pairId))
  const size = reduceOnly ? closingSize : request.size
  if (size === 0n) refuse("fillable size is zero")
  checkOpenInterest(pair, size - closingSize)

  const limit: Limit | undefined = kind.type === "limit" ? kind : undefined
  const price = worstPrice(pair, request)
  const order = { id: store.nextOrderId(), user, pairId, isBid: size > 0n, clientOrderId: limit?.clientOrderId, tp, sl }
  const tally = new Tally()
  let unfilled = size
  if (limit?.timeInForce === "POST") checkPostOnly(store, pairId, order.isBid, price)
  else {
    if (!reduceOnly) checkMarginForFullFill(store, context.now, user, pair, size)
    unfilled = matchOrder(store, context, { ...order, size, limitPrice: price, isLiquidation: false }, tally)
  }

  let resting: Order | undefined
  if (limit === undefined || limit.timeInForce === "IOC") {
    if (unfilled === size) refuse(`no liquidity at acceptable price! Nothing fills at ${print(price)} or better`)
  } else if (unfilled !== 0n) {
    const reservedMargin = mul(abs(unfilled), price, pair.param.initial_margin_ratio)
    resting = { ...order, price, size: unfilled, reduceOnly, reservedMargin, createdAt: context.now }
    checkCanRest(store, pair, resting)
    addOrder(store, resting)
  }

  if (unfilled !== size) attachTriggers(store, context, order)
  recordVolumes(store, context.now, tally)
  distributeFees(store, context, tally)
  if (resting !== undefined) {
    emit(context, "order_persisted", { ...orderEventFields(resting), limit_price: price, size: unfilled })
  }
  return { traders: tally.traders(), resting }
}

/** A user's new order, from its first check to the resizing of reduce-only orders. */
export const submitOrder = (store: Store, context: MutableContext, user: string, request: Submit): void => {
  store.requireTrading()
  const { traders, resting } = placeOrder(store, context, user, request)
  resizeReduceOnly(store, context, user, request.pairId)
  if (resting !== undefined && store.book.find(resting.id) === undefined) {
    refuse("reduce-only order would exceed position size")
  }
  for (const trader of traders) resizeReduceOnly(store, context, trader, request.pairId)
}
