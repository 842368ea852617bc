/** Runs an order: one that is submitted, or a trigger that fires. */

import type { Json } from "../../../schema/codec/Json.js"
import { availableMargin } from "../../../simulation/engine/margin.js"
import { addOrder, executeOrder, type Refusal, resizeReduceOnly } from "../../../simulation/engine/matching.js"
import { directions } from "../../../simulation/engine/triggers.js"
import type { MutableContext } from "../contract.js"
import { attachTriggers, inSlot, removeConditional, type Slot, setSlot, slotEventFields } from "./conditional.js"
import { recordVolumes } from "./fees.js"
import { abs, mul, print } from "./fixed.js"
import type { Submit } from "./messages.js"
import { emit } from "./perpsWire.js"
import { bandAround, checkLimitPrice, checkSlippage } from "./prices.js"
import { distributeFees } from "./referrals.js"
import { refuse, unlessRefused } from "./refusals.js"
import { orderEventFields, type RemovalReason } from "./resting.js"
import { clientKey, type Order, type Pair, type Store } from "./store.js"
import { costOfFullFill, startTrading } from "./trading.js"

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

const refusalText = (store: Store, now: bigint, order: Order, refusal: Refusal): string => {
  const price = print(order.price)
  switch (refusal.code) {
    case "nothingToReduce":
      return "fillable size is zero"
    case "openInterestCap":
      return `max ${order.isBid ? "long" : "short"} OI exceeded: it would reach ${print(refusal.total)}, and the cap is ${print(refusal.cap)}`
    case "wouldCross": {
      const [side, opposite] = order.isBid ? ["buy", "ask"] : ["sell", "bid"]
      return `post-only ${side} at ${price} would cross best ${opposite} at ${print(refusal.bestPrice)}`
    }
    case "insufficientMargin": {
      const { owned, margin, fee, reserved } = costOfFullFill(store, now, order)
      return (
        `insufficient margin: equity of ${print(owned)} does not cover ${print(margin)} of initial margin, ` +
        `${print(fee)} of fee and ${print(reserved)} held for resting orders`
      )
    }
    case "noLiquidity":
      return `no liquidity at acceptable price! Nothing fills at ${price} or better`
  }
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
  if (clientOrderId !== undefined && store.book.findByAlias(clientKey(user, order.isBid, clientOrderId))) {
    refuse(`duplicate data found! Client order id ${clientOrderId} is in use on this side`)
  }
}

const marketTerms = { timeInForce: "IOC", clientOrderId: undefined } as const

const worstPrice = (pair: Pair, { kind, size }: Submit): bigint =>
  kind.type === "limit" ? kind.price : bandAround(pair.indexPrice, kind.maxSlippage)[size > 0n ? "highest" : "lowest"]

/** What became of an order. */
interface Placement {
  /** Everyone who traded, in order of address. */
  readonly traders: ReadonlyArray<string>
  readonly resting: Order | undefined
}

/** Checks an order in the chain's order of checks, matches it, and rests what may rest. */
const placeOrder = (store: Store, context: MutableContext, user: string, request: Submit): Placement => {
  const { pairId, kind, reduceOnly, tp, sl } = request
  const pair = store.pair(pairId)
  checkTerms(pair, request)
  const { timeInForce, clientOrderId } = kind.type === "limit" ? kind : marketTerms
  const price = worstPrice(pair, request)
  const terms = { pairId, isBid: request.size > 0n, price, size: request.size, reduceOnly, clientOrderId, tp, sl }
  const order = { ...terms, id: store.nextOrderId(), user, reservedMargin: 0n, createdAt: context.now }
  const trading = startTrading(store, context, "order")
  const execution = executeOrder(trading, order, timeInForce)
  if (execution.code !== undefined) return refuse(refusalText(store, context.now, order, execution))
  const { size, unfilled } = execution
  const { tally } = trading

  let resting: Order | undefined
  if (timeInForce !== "IOC" && unfilled !== 0n) {
    resting = { ...order, size: unfilled, reservedMargin: mul(abs(unfilled), price, pair.param.initial_margin_ratio) }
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
  const trading = startTrading(store, context, "order")
  resizeReduceOnly(trading, user, request.pairId)
  if (resting !== undefined && store.book.find(resting.id) === undefined) {
    refuse("reduce-only order would exceed position size")
  }
  for (const trader of traders) resizeReduceOnly(trading, trader, request.pairId)
}

/**
 * Places an order, or undoes it. Of an order that fills nothing, the chain undoes the state and not the events:
 * the resting orders that it passed over are announced as removed, and stay on the book.
 */
const tryToPlace = (store: Store, context: MutableContext, user: string, request: Submit): Placement | undefined => {
  const events: Array<readonly [type: string, data: Json]> = []
  const held: MutableContext = { ...context, emit: (type, data) => events.push([type, data]) }
  const placement = unlessRefused(() => store.journal.atomically(() => placeOrder(store, held, user, request)))
  if (placement !== undefined || events.every(([type]) => type === "order_removed")) {
    for (const [type, data] of events) context.emit(type, data)
  }
  return placement
}

/** Fires a conditional order as a reduce-only market order, or gives the reason why it came to nothing. */
const fire = (store: Store, context: MutableContext, slot: Slot): RemovalReason | undefined => {
  const { user, pairId } = slot
  const pair = store.pair(pairId)
  const position = store.accounts.position(user, pairId)
  // An earlier trigger of the same round may have closed the position.
  const order = inSlot(store, slot)
  if (position === undefined || order === undefined) return "position_closed"
  const size = order.size ?? -position.size
  if (size * position.size > 0n) return "position_closed"
  if (order.maxSlippage > pair.param.max_market_slippage) return "slippage_cap_tightened"

  setSlot(store, slot, undefined)
  emit(context, "conditional_order_triggered", {
    ...slotEventFields(slot),
    trigger_price: order.triggerPrice,
    oracle_price: pair.indexPrice,
  })
  const kind = { type: "market", maxSlippage: order.maxSlippage } as const
  const request: Submit = { type: "submit", pairId, size, kind, reduceOnly: true, tp: undefined, sl: undefined }
  const placement = tryToPlace(store, context, user, request)
  if (placement === undefined) return "slippage_exceeded"
  const trading = startTrading(store, context, "order")
  for (const trader of placement.traders) resizeReduceOnly(trading, trader, pairId)
  return undefined
}

/** Fires, once, every take-profit and stop-loss that its pair's index price has reached. */
export const fireTriggers = (store: Store, context: MutableContext): void => {
  for (const { id: pairId, indexPrice } of store.pairs()) {
    for (const direction of directions) {
      for (const { user } of store.conditionals.reachedAt(pairId, direction, indexPrice)) {
        const slot = { user, pairId, direction }
        const failure = fire(store, context, slot)
        if (failure !== undefined) removeConditional(store, context, slot, failure)
      }
    }
  }
}
