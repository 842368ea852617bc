import * as Record from "effect/Record"
import type { Json } from "../../../schema/Json.js"
import type { QueryContext } from "../contract.js"
import { findAccount, keptAccounts, requireAccount } from "./accounts.js"
import { volumeSince } from "./fees.js"
import { print, printTimestamp } from "./fixed.js"
import { type Answer, firstOf, limitOf, pageOf } from "./paging.js"
import { printParam } from "./params.js"
import * as Read from "./read.js"
import { referralQueries } from "./referralQueries.js"
import { userVolume } from "./referrals.js"
import { refuse } from "./refusals.js"
import { findByClientId } from "./resting.js"
import type { Order, Pair, Store } from "./store.js"
import { accountView, depthView, type Extra, extras, orderView, pairStateView, totalsView } from "./views.js"
import { type PrintableObject, toWire } from "./wire.js"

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
