/** The perps contract's queries, and how their answers are printed. */
import * as Record from "effect/Record"
import type { Json } from "../../../schema/codec/Json.js"
import type { Account, Position } from "../../../simulation/engine/accounts.js"
import type { Side } from "../../../simulation/engine/book.js"
import {
  availableMargin,
  equity,
  liquidationPrice,
  maintenanceMargin,
  unrealizedFunding,
  unrealizedPnl,
} from "../../../simulation/engine/margin.js"
import type { QueryContext } from "../contract.js"
import { inSlot, triggerFields } from "./conditional.js"
import { volumeSince } from "./fees.js"
import { ceilTo, floorTo, print, printTimestamp } from "./fixed.js"
import { printParam } from "./params.js"
import { type Answer, firstOf, limitOf, type PrintableObject, pageOf, toWire } from "./perpsWire.js"
import * as Read from "./read.js"
import { referralQueries, userVolume } from "./referrals.js"
import { refuse } from "./refusals.js"
import { findAccount, findByClientId, keptAccounts, requireAccount } from "./resting.js"
import type { ConditionalOrder, Order, Pair, Store, Totals } from "./store.js"

/** The computed figures that an extended user state can be asked for, each by an `include_` flag. */
const extras = [
  "equity",
  "available_margin",
  "maintenance_margin",
  "unrealized_pnl",
  "unrealized_funding",
  "liquidation_price",
] as const

/** One of the computed figures. */
type Extra = (typeof extras)[number]

/** The answer to `state`. */
const totalsView = (totals: Totals): PrintableObject => ({
  last_funding_time: printTimestamp(totals.lastFundingTime),
  vault_share_supply: totals.vaultShareSupply.toString(),
  insurance_fund: totals.insuranceFund,
  treasury: totals.treasury,
})

/** The answer to `pair_state`. */
const pairStateView = (pair: Pair, { accounts }: Store): PrintableObject => ({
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
const accountView = (store: Store, account: Account, wanted: ReadonlyArray<Extra> = []): PrintableObject => {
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
const orderView = (order: Order): PrintableObject => ({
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
const depthView = (store: Store, side: Side, bucketSize: bigint, limit: number): PrintableObject => {
  const buckets = new Map<bigint, { size: bigint; notional: bigint }>()
  for (const level of store.book.levels(side)) {
    const price = (side.isBid ? floorTo : ceilTo)(level.price, bucketSize)
    const bucket = buckets.get(price)
    if (bucket === undefined && buckets.size === limit) break
    buckets.set(price, { size: (bucket?.size ?? 0n) + level.size, notional: (bucket?.notional ?? 0n) + level.notional })
  }
  return Object.fromEntries([...buckets].map(([price, bucket]) => [print(price), bucket]))
}

const userOf = (fields: Read.Fields): string => fields.required("user", Read.address)

const extrasOf = (fields: Read.Fields): ReadonlyArray<Extra> => {
  const named = extras.filter((extra) => fields.defaulted(`include_${extra}`, Read.boolean, false))
  return fields.defaulted("include_all", Read.boolean, false) ? extras : named
}

const onePair =
  (view: (pair: Pair, store: Store) => PrintableObject): Answer =>
  (store, fields) => {
    const pair = store.findPair(fields.required("pair_id", Read.pairId))
    return pair && view(pair, store)
  }

const pageOfPairs =
  (view: (pair: Pair, store: Store) => PrintableObject): Answer =>
  (store, fields) => {
    const page = firstOf(store.pairs(fields.optional("start_after", Read.pairId)), fields)
    return Object.fromEntries(page.map((pair) => [pair.id, view(pair, store)]))
  }

const pageOfAccounts = (store: Store, fields: Read.Fields, wanted: ReadonlyArray<Extra>): PrintableObject =>
  pageOf({ entries: (start?: string) => keptAccounts(store, start) }, fields, Read.address, (account) =>
    accountView(store, account, wanted),
  )

const orderWithClientId = (order: Order): PrintableObject => ({
  ...orderView(order),
  client_order_id: order.clientOrderId?.toString(),
})

const tradingQueries: Readonly<Record<string, Answer>> = {
  param: (store) => printParam(store.param),
  state: (store) => totalsView(store.totals),
  pair_param: onePair((pair) => pair.param),
  pair_params: pageOfPairs((pair) => pair.param),
  pair_state: onePair(pairStateView),
  pair_states: pageOfPairs(pairStateView),

  user_state: (store, fields) => {
    const account = findAccount(store, userOf(fields))
    return account && accountView(store, account)
  },
  user_states: (store, fields) => pageOfAccounts(store, fields, []),
  user_state_extended: (store, fields) => {
    const wanted = extrasOf(fields)
    return accountView(store, requireAccount(store, userOf(fields)), wanted)
  },
  user_states_extended: (store, fields) => pageOfAccounts(store, fields, extrasOf(fields)),

  order: (store, fields) => {
    const order = store.book.find(fields.required("order_id", Read.u64))
    return order && { ...orderWithClientId(order), user: order.user }
  },
  orders_by_user: (store, fields) =>
    Object.fromEntries(
      Array.from(store.book.ordersOf(userOf(fields)), (order) => [order.id, orderWithClientId(order)]),
    ),
  order_by_client_order_id: (store, fields) => {
    const order = findByClientId(store, userOf(fields), fields.required("client_order_id", Read.u64))
    return order && { ...orderView(order), order_id: order.id.toString() }
  },

  liquidity_depth: (store, fields) => {
    const pairId = fields.required("pair_id", Read.pairId)
    const bucketSize = fields.required("bucket_size", Read.decimal)
    const limit = limitOf(fields)
    if (!store.pair(pairId).param.bucket_sizes.includes(bucketSize)) {
      refuse(`bucket size ${print(bucketSize)} not configured for pair ${pairId}`)
    }
    return {
      bids: depthView(store, { pairId, isBid: true }, bucketSize, limit),
      asks: depthView(store, { pairId, isBid: false }, bucketSize, limit),
    }
  },

  volume: (store, fields) => volumeSince(store, userOf(fields), fields.optional("since", Read.time)),
  volume_by_user: (store, fields, context) =>
    userVolume(store, context, fields.required("user", Read.u32), fields.optional("since", Read.time)),

  vault_snapshots: (store, fields) => {
    const earliest = fields.optional("min", Read.time)
    const latest = fields.optional("max", Read.time)
    return Object.fromEntries(
      [...store.vaultSnapshots.view]
        .filter(([day]) => day >= (earliest ?? day) && day <= (latest ?? day))
        .map(([day, { equity, shareSupply }]) => [printTimestamp(day), { equity, share_supply: `${shareSupply}` }]),
    )
  },

  fee_rate_override: (store, fields) => {
    const rates = store.feeRateOverrides.get(userOf(fields))
    return rates && [rates.maker, rates.taker]
  },
  fee_rate_overrides: (store, fields) =>
    pageOf(store.feeRateOverrides, fields, Read.address, ({ maker, taker }) => [maker, taker]),
}

const request = Read.oneOf(
  Record.map({ ...tradingQueries, ...referralQueries }, (answer) => Read.struct((fields) => ({ answer, fields }))),
)

/** Answers a query in wire form, or throws `ChainError`. */
export const query = (store: Store, context: QueryContext, json: Json): Json => {
  const { answer, fields } = request(json, "QueryMsg")
  return toWire(answer(store, fields, context))
}
