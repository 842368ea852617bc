import type { MutableContext } from "../contract.js"
import type { Account } from "./accounts.js"
import { filledSlots, removeConditional } from "./conditional.js"
import { recordVolumes, Tally } from "./fees.js"
import { abs, clamp, compare, div, divUp, max, min, mul, ONE, print } from "./fixed.js"
import { equity, equityBeforeFunding, maintenanceMargin, maintenanceMarginFor } from "./margin.js"
import { matchOrder } from "./matching.js"
import { settle } from "./positions.js"
import { refuse } from "./refusals.js"
import { removeOrder, resizeReduceOnly } from "./resting.js"
import type { Store } from "./store.js"
import { emit } from "./wire.js"

/** A forced trade. `size` opposes the user's position. */
interface Closure {
  readonly user: string
  readonly pairId: string
  readonly size: bigint
}

/** Closes just enough to make up a deficit of maintenance margin, from the heaviest position down. */
const planClosures = (store: Store, user: string, account: Account, deficit: bigint): Array<Closure> => {
  const heaviestFirst = [...account.positions]
    .map(([pairId, { size }]) => ({ pair: store.pair(pairId), size }))
    .sort((a, b) => compare(maintenanceMarginFor(b.pair, b.size), maintenanceMarginFor(a.pair, a.size)))
  const closures: Array<Closure> = []
  let missing = deficit
  for (const { pair, size } of heaviestFirst) {
    if (missing <= 0n) break
    const needed = min(abs(size), divUp(missing, mul(pair.indexPrice, pair.param.maintenance_margin_ratio)))
    const leavesDust = mul(abs(size) - needed, pair.indexPrice) < pair.param.min_order_size
    const closed = leavesDust ? -size : clamp(-size, needed)
    closures.push({ user, pairId: pair.id, size: closed })
    missing -= maintenanceMarginFor(pair, closed)
  }
  return closures
}

/** Forces a trade on the holders of the other side, and gives what it came to for the liquidated user. */
const deleverage = (
  store: Store,
  context: MutableContext,
  { user, pairId, size }: Closure,
  price: bigint,
  tally: Tally,
): { size: bigint; pnl: bigint; funding: bigint } => {
  const total = { size: 0n, pnl: 0n, funding: 0n }
  for (const holder of store.accounts.holders(pairId, size > 0n)) {
    if (total.size === size) break
    const traded = clamp(size - total.size, abs(store.accounts.positionSize(holder, pairId)))
    const own = settle(store, user, pairId, traded, price)
    const theirs = settle(store, holder, pairId, -traded, price)
    tally.addTrade(user, traded, price)
    tally.addTrade(holder, traded, price)
    total.size += traded
    total.pnl += own.realizedPnl
    total.funding += own.realizedFunding
    emit(context, "deleveraged", {
      user: holder,
      pair_id: pairId,
      closing_size: -traded,
      fill_price: price,
      realized_pnl: theirs.realizedPnl,
      realized_funding: theirs.realizedFunding,
      remaining_position_size: theirs.positionSize,
    })
  }
  return total
}

/** Closes on the book, then by auto-deleveraging at the bankruptcy price. Gives the USD closed, at the index. */
const close = (store: Store, context: MutableContext, closure: Closure, tally: Tally): bigint => {
  const { user, pairId, size } = closure
  const { indexPrice } = store.pair(pairId)
  const cushion = equityBeforeFunding(store, store.accounts.get(user))
  const bankruptcyPrice = indexPrice - div(cushion, store.accounts.positionSize(user, pairId))
  const limitPrice = cushion > 0n ? bankruptcyPrice : indexPrice
  const unfilled = matchOrder(store, context, { ...closure, id: 0n, limitPrice, isLiquidation: true }, tally)
  const forced = deleverage(store, context, { user, pairId, size: unfilled }, bankruptcyPrice, tally)
  emit(context, "liquidated", {
    user,
    pair_id: pairId,
    adl_size: forced.size,
    adl_price: unfilled === 0n ? undefined : bankruptcyPrice,
    adl_realized_pnl: forced.pnl,
    adl_realized_funding: forced.funding,
    remaining_position_size: store.accounts.positionSize(user, pairId),
  })
  return mul(abs(size - unfilled), indexPrice) + mul(abs(forced.size), indexPrice)
}

const settleWithInsuranceFund = (store: Store, context: MutableContext, user: string, closedUsd: bigint): void => {
  const left = equityBeforeFunding(store, store.accounts.get(user))
  const fee = min(mul(closedUsd, store.param.liquidation_fee_rate), max(0n, left))
  const badDebt = max(0n, -left)
  const insuranceFund = store.totals.insuranceFund + fee - badDebt
  store.accounts.addMargin(user, badDebt - fee)
  store.setTotals({ insuranceFund })
  if (badDebt > 0n) {
    emit(context, "bad_debt_covered", {
      liquidated_user: user,
      amount: badDebt,
      insurance_fund_remaining: insuranceFund,
    })
  }
}

/** Liquidates an account whose equity is below its maintenance margin. */
export const liquidate = (store: Store, context: MutableContext, user: string): void => {
  const account = store.accounts.get(user)
  const owned = equity(store, account)
  const required = maintenanceMargin(store, account)
  if (owned >= required) {
    refuse(`user is not liquidatable! An equity of ${print(owned)} covers a maintenance margin of ${print(required)}`)
  }
  const closures = planClosures(store, user, account, required - div(owned, ONE + store.param.liquidation_buffer_ratio))
  if (closures.length === 0) refuse("nothing to liquidate: the account is in debt but has no position")

  for (const order of store.book.ordersOf(user)) removeOrder(store, context, order, "liquidated")
  for (const slot of filledSlots(store, user)) removeConditional(store, context, slot, "liquidated")
  const tally = new Tally()
  let closedUsd = 0n
  for (const closure of closures) closedUsd += close(store, context, closure, tally)
  settleWithInsuranceFund(store, context, user, closedUsd)
  recordVolumes(store, context.now, tally)
  for (const pairId of account.positions.keys()) {
    for (const trader of tally.traders()) resizeReduceOnly(store, context, trader, pairId)
  }
}
