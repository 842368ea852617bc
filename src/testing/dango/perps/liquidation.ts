import type { Account } from "../../../simulation/engine/accounts.js"
import { bankruptcyPrice, equity, equityBeforeFunding, maintenanceMargin } from "../../../simulation/engine/margin.js"
import { matchOrder, resizeReduceOnly } from "../../../simulation/engine/matching.js"
import { deleverage } from "../../../simulation/engine/positions.js"
import type { MutableContext } from "../contract.js"
import { clearIfClosed, removeConditional } from "./conditional.js"
import { recordVolumes } from "./fees.js"
import { abs, clamp, compare, div, divUp, max, min, mul, ONE, print } from "./fixed.js"
import { emit } from "./perpsWire.js"
import { refuse } from "./refusals.js"
import { removeOrder } from "./resting.js"
import type { Store } from "./store.js"
import { startTrading, type Trading } from "./trading.js"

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
    .sort((a, b) => compare(store.maintenanceMargin(b.pair.id, b.size), store.maintenanceMargin(a.pair.id, a.size)))
  const closures: Array<Closure> = []
  let missing = deficit
  for (const { pair, size } of heaviestFirst) {
    if (missing <= 0n) break
    const needed = min(abs(size), divUp(missing, mul(pair.indexPrice, pair.param.maintenance_margin_ratio)))
    const leavesDust = mul(abs(size) - needed, pair.indexPrice) < pair.param.min_order_size
    const closed = leavesDust ? -size : clamp(-size, needed)
    closures.push({ user, pairId: pair.id, size: closed })
    missing -= store.maintenanceMargin(pair.id, closed)
  }
  return closures
}

/** Forces a trade on the holders of the other side, and gives what it came to for the liquidated user. */
const force = (
  store: Store,
  context: MutableContext,
  trading: Trading,
  { user, pairId, size }: Closure,
  price: bigint,
): { size: bigint; pnl: bigint; funding: bigint } => {
  const total = { size: 0n, pnl: 0n, funding: 0n }
  for (const { holder, size: traded, own, theirs } of deleverage(trading, user, pairId, size, price)) {
    clearIfClosed(store, { user: holder, pairId }, theirs)
    trading.tally.addTrade(user, traded, price)
    trading.tally.addTrade(holder, traded, price)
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
const close = (store: Store, context: MutableContext, trading: Trading, closure: Closure): bigint => {
  const { user, pairId, size } = closure
  const { indexPrice } = store.pair(pairId)
  const account = store.accounts.get(user)
  const bankruptAt = bankruptcyPrice(store, account, pairId)
  const price = equityBeforeFunding(store, account) > 0n ? bankruptAt : indexPrice
  const terms = { id: 0n, isBid: size > 0n, price, reduceOnly: false, reservedMargin: 0n, createdAt: context.now }
  const unfilled = matchOrder(trading, { ...closure, ...terms })
  const forced = force(store, context, trading, { user, pairId, size: unfilled }, bankruptAt)
  emit(context, "liquidated", {
    user,
    pair_id: pairId,
    adl_size: forced.size,
    adl_price: unfilled === 0n ? undefined : bankruptAt,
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
  for (const slot of store.conditionals.of(user)) removeConditional(store, context, slot, "liquidated")
  const trading = startTrading(store, context, "liquidation")
  let closedUsd = 0n
  for (const closure of closures) closedUsd += close(store, context, trading, closure)
  settleWithInsuranceFund(store, context, user, closedUsd)
  recordVolumes(store, context.now, trading.tally)
  for (const pairId of account.positions.keys()) {
    for (const trader of trading.tally.traders()) resizeReduceOnly(trading, trader, pairId)
  }
}
