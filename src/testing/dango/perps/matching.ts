import type { MutableContext } from "../contract.js"
import type { Order } from "./book.js"
import { attachTriggers } from "./conditional.js"
import { type Charge, collectFees, feeRate, type Tally } from "./fees.js"
import { abs, clamp, mul } from "./fixed.js"
import { bandAround, isWithin } from "./limits.js"
import type { Role } from "./overrides.js"
import { closingPart, settle } from "./positions.js"
import { dropOrder, type OrderIdentity, orderEventFields, removeOrder, shrinkOrder } from "./resting.js"
import type { Store } from "./store.js"
import { emit } from "./wire.js"

/** An order on its way through the book. */
export interface Taker extends OrderIdentity {
  readonly size: bigint
  /** The worst price that it takes. */
  readonly limitPrice: bigint
  /** A liquidation costs neither side a fee, and centres the price band on the index instead of the oracle. */
  readonly isLiquidation: boolean
}

interface Match {
  readonly id: bigint
  readonly price: bigint
  readonly isFree: boolean
}

/** Books one side of a match. `size` and `remaining` have the order's sign. */
const fill = (
  store: Store,
  context: MutableContext,
  match: Match,
  role: Role,
  order: OrderIdentity,
  size: bigint,
  remaining: bigint,
): Charge => {
  const { user, pairId } = order
  const settlement = settle(store, user, pairId, size, match.price)
  const rate = match.isFree || user === context.contract ? 0n : feeRate(store, context.now, user, role)
  const fee = mul(abs(size), match.price, rate)
  emit(context, "order_filled", {
    ...orderEventFields(order),
    fill_id: match.id.toString(),
    fill_price: match.price,
    fill_size: size,
    closing_size: settlement.closingSize,
    opening_size: settlement.openingSize,
    realized_pnl: settlement.realizedPnl,
    realized_funding: settlement.realizedFunding,
    fee,
    is_maker: role === "maker",
    remaining_order_size: remaining,
    remaining_position_size: settlement.positionSize,
  })
  return { user, fee }
}

const consume = (store: Store, context: MutableContext, maker: Order, remaining: bigint): void => {
  if (remaining !== 0n) shrinkOrder(store, maker, remaining)
  else if (maker.user === context.contract) dropOrder(store, maker)
  else removeOrder(store, context, maker, "filled")
}

/** Fills an order at the makers' prices, best then oldest first, and gives the signed size left over. */
export const matchOrder = (store: Store, context: MutableContext, taker: Taker, tally: Tally): bigint => {
  const { pairId, isLiquidation } = taker
  const pair = store.pair(pairId)
  const band = bandAround(isLiquidation ? pair.indexPrice : pair.oraclePrice, pair.param.max_limit_price_deviation)
  const isBuy = taker.size > 0n
  let unfilled = taker.size

  for (const maker of store.book.orders({ pairId, isBid: !isBuy })) {
    const { price } = maker
    if (unfilled === 0n || (isBuy ? price > taker.limitPrice : price < taker.limitPrice)) break
    if (maker.user === taker.user) {
      removeOrder(store, context, maker, "self_trade_prevention")
      continue
    }
    if (maker.user !== context.contract && !isWithin(band, price)) {
      removeOrder(store, context, maker, "price_band_violation")
      continue
    }
    const offered = maker.reduceOnly
      ? closingPart(maker.size, store.accounts.positionSize(maker.user, pairId))
      : maker.size
    if (offered === 0n) continue

    const size = clamp(unfilled, abs(offered))
    const match = { id: store.nextFillId(), price, isFree: isLiquidation }
    unfilled -= size
    const takerCharge = fill(store, context, match, "taker", taker, size, unfilled)
    const makerCharge = fill(store, context, match, "maker", maker, -size, maker.size + size)
    collectFees(store, context.contract, tally, takerCharge, makerCharge)
    tally.addTrade(taker.user, size, price)
    tally.addTrade(maker.user, size, price)
    attachTriggers(store, context, maker)
    consume(store, context, maker, maker.size + size)
  }
  return unfilled
}
