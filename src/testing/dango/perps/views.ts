import type { Account, Position } from "../../engine/accounts.js"
import type { Side } from "../../engine/book.js"
import {
  availableMargin,
  equity,
  liquidationPrice,
  maintenanceMargin,
  unrealizedFunding,
  unrealizedPnl,
} from "../../engine/margin.js"
import { inSlot, triggerFields } from "./conditional.js"
import { ceilTo, floorTo, print, printTimestamp } from "./fixed.js"
import type { ConditionalOrder, Order, Pair, Store, Totals } from "./store.js"
import type { PrintableObject } from "./wire.js"

/** The computed figures that an extended user state can be asked for, each by an `include_` flag. */
export const extras = [
  "equity",
  "available_margin",
  "maintenance_margin",
  "unrealized_pnl",
  "unrealized_funding",
  "liquidation_price",
] as const

/** One of the computed figures. */
export type Extra = (typeof extras)[number]

/** The answer to `state`. */
export const totalsView = (totals: Totals): PrintableObject => ({
  last_funding_time: printTimestamp(totals.lastFundingTime),
  vault_share_supply: totals.vaultShareSupply.toString(),
  insurance_fund: totals.insuranceFund,
  treasury: totals.treasury,
})

/** The answer to `pair_state`. */
export const pairStateView = (pair: Pair, { accounts }: Store): PrintableObject => ({
  long_oi: accounts.openInterest(pair.id, true),
  short_oi: accounts.openInterest(pair.id, false),
  funding_per_unit: pair.fundingPerUnit,
  funding_rate: pair.fundingRate,
  index_price: pair.indexPrice,
  last_index_time: printTimestamp(pair.lastIndexTime),
  oracle_price: pair.oraclePrice,
  last_oracle_time: printTimestamp(pair.lastOracleTime),
})

const conditionalView = (order: ConditionalOrder | undefined): PrintableObject | undefined =>
  order && { order_id: order.id.toString(), ...triggerFields(order) }

/** The answer to `user_state`, or with extras to `user_state_extended`. */
export const accountView = (store: Store, account: Account, wanted: ReadonlyArray<Extra> = []): PrintableObject => {
  const { user } = account
  const stake = store.stakes.get(user)
  const positionView = (pairId: string, position: Position): PrintableObject => ({
    size: position.size,
    entry_price: position.entryPrice,
    entry_funding_per_unit: position.entryFundingPerUnit,
    conditional_order_above: conditionalView(inSlot(store, { user, pairId, direction: "above" })),
    conditional_order_below: conditionalView(inSlot(store, { user, pairId, direction: "below" })),
    unrealized_pnl: wanted.includes("unrealized_pnl") ? unrealizedPnl(store, pairId, position) : undefined,
    unrealized_funding: wanted.includes("unrealized_funding") ? unrealizedFunding(store, pairId, position) : undefined,
    liquidation_price: wanted.includes("liquidation_price") ? liquidationPrice(store, account, pairId) : undefined,
  })
  return {
    margin: account.margin,
    vault_shares: stake.shares.toString(),
    positions: Object.fromEntries([...account.positions].map(([id, position]) => [id, positionView(id, position)])),
    unlocks: stake.unlocks.map((each) => ({
      end_time: printTimestamp(each.endTime),
      amount_to_release: each.amount,
    })),
    reserved_margin: account.reservedMargin,
    open_order_count: account.openOrderCount,
    equity: wanted.includes("equity") ? equity(store, account) : undefined,
    available_margin: wanted.includes("available_margin") ? availableMargin(store, account) : undefined,
    maintenance_margin: wanted.includes("maintenance_margin") ? maintenanceMargin(store, account) : undefined,
  }
}

/** The fields that all three order queries give. */
export const orderView = (order: Order): PrintableObject => ({
  pair_id: order.pairId,
  size: order.size,
  limit_price: order.price,
  reduce_only: order.reduceOnly,
  reserved_margin: order.reservedMargin,
  created_at: printTimestamp(order.createdAt),
  tp: order.tp && triggerFields(order.tp),
  sl: order.sl && triggerFields(order.sl),
})

/** The best `limit` buckets of one side. Bids round down to their bucket and asks up. */
export const depthView = (store: Store, side: Side, bucketSize: bigint, limit: number): PrintableObject => {
  const buckets = new Map<bigint, { size: bigint; notional: bigint }>()
  for (const level of store.book.levels(side)) {
    const price = (side.isBid ? floorTo : ceilTo)(level.price, bucketSize)
    const bucket = buckets.get(price)
    if (bucket === undefined && buckets.size === limit) break
    buckets.set(price, { size: (bucket?.size ?? 0n) + level.size, notional: (bucket?.notional ?? 0n) + level.notional })
  }
  return Object.fromEntries([...buckets].map(([price, bucket]) => [print(price), bucket]))
}
