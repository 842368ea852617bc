/** Dango's trading rules for the engine, and the contract's events for the engine's. */
import { equity, initialMargin } from "../../../simulation/engine/margin.js"
import type { Engine, Event, Fill, Removal } from "../../../simulation/engine/matching.js"
import type { MutableContext } from "../contract.js"
import { attachTriggers, clearIfClosed } from "./conditional.js"
import { feeRate, splitFees, Tally } from "./fees.js"
import { abs, mul } from "./fixed.js"
import { emit } from "./perpsWire.js"
import { bandAround, isWithin } from "./prices.js"
import { announceRemoval, orderEventFields, type RemovalReason } from "./resting.js"
import type { Order, Store } from "./store.js"

/** The engine for one order or liquidation, with what it has traded. */
export interface Trading extends Engine<Order> {
  readonly tally: Tally
}

const removalReasons: Readonly<Record<Removal, RemovalReason>> = {
  filled: "filled",
  selfTrade: "self_trade_prevention",
  reduceOnly: "reduce_only_resized",
  outOfBand: "price_band_violation",
  margin: "liquidated",
}

/** What an account owns, and what it would need if an order filled in full at the index. */
export const costOfFullFill = (
  store: Store,
  now: bigint,
  { user, pairId, size }: Order,
): Readonly<Record<"owned" | "margin" | "fee" | "reserved", bigint>> => {
  const account = store.accounts.get(user)
  const held = store.accounts.positionSize(user, pairId)
  const added = store.initialMargin(user, pairId, held + size) - store.initialMargin(user, pairId, held)
  return {
    owned: equity(store, account),
    margin: initialMargin(store, account) + added,
    fee: mul(abs(size), store.markPrice(pairId), feeRate(store, now, user, "taker")),
    reserved: account.reservedMargin,
  }
}

const recordFill = (store: Store, context: MutableContext, tally: Tally, id: bigint, fill: Fill<Order>): void => {
  clearIfClosed(store, fill.order, fill)
  tally.addTrade(fill.order.user, fill.size, fill.price)
  emit(context, "order_filled", {
    ...orderEventFields(fill.order),
    fill_id: id.toString(),
    fill_price: fill.price,
    fill_size: fill.size,
    closing_size: fill.closingSize,
    opening_size: fill.openingSize,
    realized_pnl: fill.realizedPnl,
    realized_funding: fill.realizedFunding,
    fee: fill.fee,
    is_maker: fill.role === "maker",
    remaining_order_size: fill.remaining,
    remaining_position_size: fill.positionSize,
  })
}

const record = (store: Store, context: MutableContext, tally: Tally, event: Event<Order>): void => {
  if (event.type === "matched") {
    const id = store.nextFillId()
    for (const fill of [event.taker, event.maker]) recordFill(store, context, tally, id, fill)
    splitFees(store, context.contract, tally, event.taker, event.maker)
    attachTriggers(store, context, event.maker.order)
  } else if (event.type === "resized") {
    const { order, size } = event
    emit(context, "order_resized", { ...orderEventFields(order), old_size: order.size, new_size: size })
  } else if (event.order.user !== context.contract) {
    announceRemoval(context, event.order, removalReasons[event.reason])
  }
}

/** A liquidation costs neither side a fee, and centres the price band on the index instead of the oracle. */
export const startTrading = (store: Store, context: MutableContext, purpose: "order" | "liquidation"): Trading => {
  const { now, contract: vault } = context
  const isLiquidation = purpose === "liquidation"
  const tally = new Tally()
  return {
    tally,
    accounts: store.accounts,
    book: store.book,
    margin: store,
    emit: (event) => record(store, context, tally, event),
    rules: {
      fee: ({ user }, role, value) =>
        isLiquidation || user === vault ? 0n : mul(value, feeRate(store, now, user, role)),
      maxOpenInterest: (pairId) => store.pair(pairId).param.max_abs_oi,
      canAfford: (order, timeInForce) => {
        if (timeInForce === "POST") return true
        const { owned, margin, fee, reserved } = costOfFullFill(store, now, order)
        return owned >= margin + fee + reserved
      },
      objection: ({ user, pairId, price }) => {
        const { indexPrice, oraclePrice, param } = store.pair(pairId)
        const band = bandAround(isLiquidation ? indexPrice : oraclePrice, param.max_limit_price_deviation)
        return user === vault || isWithin(band, price) ? undefined : "outOfBand"
      },
    },
  }
}
