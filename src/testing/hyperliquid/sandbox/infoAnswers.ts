/** The answers to `POST /info`. */
import * as Schema from "effect/Schema"
import type { Json } from "../../../schema/codec/Json.js"
import { Address, Count } from "../../../schema/dango/Scalar.js"
import { groupingFields, IntervalName, isGrouping } from "../socketSubscriptions.js"
import {
  allDexes,
  assetData,
  briefOrder,
  feesView,
  fillsView,
  noHash,
  openOn,
  openOrdersView,
  pastOrder,
  paymentView,
  perpsState,
  roleView,
  spotState,
  transferView,
} from "./accountViews.js"
import { agentsOf, requestCap, subAccountsOf } from "./actionAdmission.js"
import type { Replica } from "./apiReplica.js"
import type { Dex } from "./exchangeState.js"
import {
  bookView,
  candleView,
  contextsView,
  dexView,
  endOf,
  metaView,
  midsView,
  spotContextsView,
  spotMetaView,
  tradeView,
} from "./marketViews.js"
import type { Chain } from "./sandboxChain.js"
import { pastTwap } from "./twapOrders.js"
import { maybe, OrderRef, typed } from "./wireActions.js"
import { print } from "./wireNumbers.js"

const { String: coin } = Schema
const user = Address
const dex = maybe(Schema.String)
const period = { startTime: maybe(Count), endTime: maybe(Count) }
const aggregateByTime = maybe(Schema.Boolean)
const named = <Types extends ReadonlyArray<string>>(...types: Types) => Schema.Literal(...types)

const MarketRequest = Schema.Union(
  Schema.Struct({ type: named("meta", "metaAndAssetCtxs", "allMids", "perpsAtOpenInterestCap"), dex }),
  Schema.Struct({
    type: named("spotMeta", "spotMetaAndAssetCtxs", "outcomeMeta", "allPerpMetas", "perpDexs", "exchangeStatus"),
  }),
  typed("l2Book", { coin, ...groupingFields }).pipe(Schema.filter(isGrouping)),
  typed("recentTrades", { coin }),
  typed("candleSnapshot", { req: Schema.Struct({ coin, interval: IntervalName, ...period }) }),
  typed("fundingHistory", { coin, ...period }),
)

const UserRequest = Schema.Union(
  Schema.Struct({ type: named("clearinghouseState", "openOrders", "frontendOpenOrders"), user, dex }),
  Schema.Struct({
    type: named("spotClearinghouseState", "subAccounts", "extraAgents", "historicalOrders", "userVaultEquities"),
    user,
  }),
  Schema.Struct({ type: named("userRole", "userAbstraction", "userFees", "userRateLimit"), user }),
  Schema.Struct({ type: named("userTwapSliceFills", "twapHistory"), user }),
  typed("userTwapSliceFillsByTime", { user, ...period }),
  typed("userFills", { user, aggregateByTime }),
  typed("userFillsByTime", { user, startTime: Count, endTime: maybe(Count), aggregateByTime }),
  Schema.Struct({ type: named("userFunding", "userNonFundingLedgerUpdates"), user, ...period }),
  typed("orderStatus", { user, oid: OrderRef }),
  typed("activeAssetData", { user, coin }),
  typed("maxBuilderFee", { user, builder: Address }),
)

export const InfoRequest = Schema.Union(...MarketRequest.members, ...UserRequest.members)

const rows = { page: 2_000, keptFills: 10_000, funding: 500 }

type Period = { readonly startTime?: number | undefined; readonly endTime?: number | undefined }

const within = <A extends { readonly time: number }>(
  items: ReadonlyArray<A>,
  period: Period,
  most: number,
): Array<A> => {
  const { startTime = 0, endTime = Number.POSITIVE_INFINITY } = period
  return items.filter(({ time }) => time >= startTime && time <= endTime).slice(0, most)
}

const answerMarket = ({ venue, now }: Chain, replica: Replica, request: typeof MarketRequest.Type, dex: Dex): Json => {
  switch (request.type) {
    case "meta":
      return metaView(dex)
    case "allPerpMetas":
      return Array.from(venue.dexes.values(), metaView)
    case "metaAndAssetCtxs":
      return [metaView(dex), contextsView(venue, now, dex)]
    case "allMids":
      return midsView(venue, dex)
    case "perpDexs":
      return Array.from(venue.dexes.values(), dexView)
    case "exchangeStatus":
      return { specialStatuses: null, time: replica.now }
    case "spotMeta":
      return spotMetaView(venue)
    case "spotMetaAndAssetCtxs":
      return [spotMetaView(venue), spotContextsView(venue)]
    case "outcomeMeta":
      return { outcomes: [], questions: [] }
    case "perpsAtOpenInterestCap":
      return dex.markets.flatMap(({ coin, listing: { maxOpenInterest: cap } }) =>
        cap !== undefined && venue.openInterest(coin) >= cap ? [coin] : [],
      )
    case "l2Book":
      return venue.markets.has(request.coin) ? bookView(venue, request.coin, now, request) : null
    case "recentTrades":
      return venue.markets.get(request.coin)?.prints.trades.map(tradeView).reverse() ?? null
    case "candleSnapshot": {
      const { coin, interval, startTime = 0, endTime = now } = request.req
      const candles = venue.markets.get(coin)?.prints.candles(interval)
      const wanted = candles?.filter((candle) => endOf(candle, interval) >= startTime && candle.start <= endTime)
      return wanted?.map((candle) => candleView(coin, interval, candle)) ?? null
    }
    case "fundingHistory": {
      const { coin } = request
      const { seeded, fundingHistory = [] } = venue.markets.get(coin) ?? {}
      const past = seeded?.funding(request.startTime ?? 0, rows.funding) ?? []
      const hours = within([...past, ...fundingHistory], request, rows.funding)
      return hours.map(({ rate, premium, time }) => ({
        coin,
        fundingRate: print(rate, 10),
        premium: print(premium, 10),
        time,
      }))
    }
  }
}

const answerUser = ({ venue, now }: Chain, replica: Replica, request: typeof UserRequest.Type, dex: Dex): Json => {
  const history = replica.of(request.user)
  const known = venue.users.get(request.user)
  switch (request.type) {
    case "clearinghouseState":
      return perpsState(venue, history.wallet, replica.now, dex)
    case "spotClearinghouseState":
      return spotState(venue, history.wallet)
    case "openOrders":
      return openOn(history, request.dex).map(briefOrder)
    case "frontendOpenOrders":
      return openOrdersView(history, request.dex)
    case "historicalOrders":
      return history.updates
        .slice(-rows.page)
        .map((state) => pastOrder(history, state))
        .reverse()
    case "orderStatus": {
      const id = typeof request.oid === "string" ? history.cloids.get(request.oid) : BigInt(request.oid)
      const state = id === undefined ? undefined : history.orders.get(id)
      if (state === undefined || now < state.order.createdAt + replica.orderStatusLag) return { status: "unknownOid" }
      return { status: "order", order: pastOrder(history, state) }
    }
    case "userFills":
      return fillsView(history.fills.slice(-rows.page), request).toReversed()
    case "userFillsByTime":
      return fillsView(within(history.fills.slice(-rows.keptFills), request, rows.page), request)
    case "userFunding":
      return within(history.payments, request, rows.funding).map((payment) => ({
        time: payment.time,
        hash: noHash,
        delta: { type: "funding", ...paymentView(payment) },
      }))
    case "userNonFundingLedgerUpdates":
      return within(history.transfers, request, rows.page).map(transferView)
    case "userVaultEquities":
      return []
    case "userTwapSliceFills":
      return history.slices.slice(-rows.page).reverse()
    case "userTwapSliceFillsByTime": {
      const timed = history.slices.slice(-rows.keptFills).map((slice) => ({ time: slice.fill.time, slice }))
      return within(timed, request, rows.page).map(({ slice }) => slice)
    }
    case "twapHistory":
      return history.twapChanges.slice(-rows.page).map(pastTwap).reverse()
    case "userRole":
      return roleView(venue, request.user, now)
    case "userAbstraction":
      return history.wallet.mode
    case "userFees":
      return feesView(venue)
    case "userRateLimit": {
      const nRequestsUsed = known?.requests.used ?? 0
      return {
        cumVlm: print(known?.volume ?? 0n, 2),
        nRequestsUsed,
        nRequestsCap: requestCap(venue, known),
        nRequestsSurplus: 0,
      }
    }
    case "extraAgents":
      return agentsOf(venue, request.user, now).flatMap(([address, { name, validUntil }]) =>
        name === "" ? [] : [{ name, address, validUntil }],
      )
    case "subAccounts": {
      const all = subAccountsOf(venue, request.user).map(({ address, owner }) => ({
        name: owner?.name,
        subAccountUser: address,
        master: request.user,
        clearinghouseState: perpsState(venue, replica.of(address).wallet, replica.now),
        spotState: spotState(venue, replica.of(address).wallet),
      }))
      return all.length === 0 ? null : all
    }
    case "activeAssetData": {
      const market = venue.markets.get(request.coin)
      return market === undefined ? null : assetData(venue, request.user, market)
    }
    case "maxBuilderFee":
      return known?.builderFees.get(request.builder) ?? 0
  }
}

/** Markets are read from the chain, and users from the replica. Nothing for a dex that is not listed. */
export const answerInfo = (chain: Chain, replica: Replica, request: typeof InfoRequest.Type): Json | undefined => {
  const name = ("dex" in request && request.dex) || ""
  const isList = request.type === "openOrders" || request.type === "frontendOpenOrders"
  const dex = chain.venue.dexes.get(isList && name === allDexes ? "" : name)
  if (dex === undefined) return undefined
  return "user" in request ? answerUser(chain, replica, request, dex) : answerMarket(chain, replica, request, dex)
}
