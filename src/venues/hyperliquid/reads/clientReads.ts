/** The client's reads of an account's orders, fills and payments, and all its reads together. */

import type { BigDecimal } from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { NameArg, type TimeInput } from "../../../schema/codec/arguments.js"
import { utcAt } from "../../../schema/codec/time.js"
import type * as Market from "../../../schema/market/Market.js"
import { eitherId, MillisArg, type OrderIds, orderIdFields, orEmpty } from "../arguments.js"
import type { Connection } from "../connection.js"
import { makeNaming, makeReadFills } from "../feed/feedReads.js"
import { oldestFirst, openOrders } from "../history.js"
import { dexOf } from "../markets.js"
import { assetOf } from "../neutral.js"
import type { RecentOrders } from "../orders/recentOrders.js"
import { makeRawReads, type RawReads } from "../raw.js"
import type * as Wire from "../wire.js"
import { allOpenOrders } from "./accountOrders.js"
import { type MarketReads, makeMarketReads, type ReadError, spanFields } from "./marketReads.js"
import { withTrueSizes } from "./orderSizes.js"
import { type Agents, type Requests, rowsSince } from "./requests.js"
import {
  type AccountRead,
  accountReads,
  type MakeRead,
  makeSettingsReads,
  makeStateReads,
  type SettingsReads,
  type StateReads,
  Whose,
  whoseField,
} from "./userReads.js"

/** Funding that a position paid or got. */
export interface FundingPayment {
  readonly symbol: string
  readonly time: DateTime.Utc
  /** Negative when the account paid. */
  readonly amount: BigDecimal
  readonly rate: BigDecimal
  /** Negative for a short. */
  readonly positionSize: BigDecimal
}

/** A TWAP order as it stood at one change. */
export interface Twap {
  readonly twapId?: string
  readonly asset: Market.Asset
  readonly side: Market.Side
  readonly size: BigDecimal
  readonly filledSize: BigDecimal
  readonly duration: Duration.Duration
  /** The venue's word, such as `activated`, `finished` or `terminated`. */
  readonly status: string
  readonly createdAt: DateTime.Utc
}

/** Lists come oldest first. */
export interface ActivityReads {
  /** With stops. Of one market, or of spot and every dex. */
  readonly openOrders: AccountRead<ReadonlyArray<Market.Order>, { readonly symbol?: string | undefined }>
  /** None is no proof: the venue has said so of orders that were open, and of some that had filled. */
  readonly order: (options: Whose & OrderIds) => Effect.Effect<Option.Option<Market.Order>, ReadError>
  /** The last 2,000 changes of status. */
  readonly orderHistory: AccountRead<ReadonlyArray<Market.Order>>
  /** The latest, or all `since` a time. It fails if the venue no longer has them all. */
  readonly fills: AccountRead<ReadonlyArray<Market.Fill>, { readonly since?: TimeInput | undefined }>
  readonly fundingPayments: (
    options: Whose & { readonly since: TimeInput; readonly until?: TimeInput | undefined },
  ) => Effect.Effect<ReadonlyArray<FundingPayment>, ReadError>
  readonly twaps: AccountRead<ReadonlyArray<Twap>>
}

const makeActivityReads = (
  connection: Connection,
  requests: Requests,
  agents: Agents,
  read: MakeRead,
  recent: RecentOrders | undefined,
): ActivityReads => {
  const askedSize = (orderId: number): BigDecimal | undefined => recent?.get(orderId)?.sent.size
  const { info, markets, namesFor } = connection
  const named = makeNaming(namesFor).orders
  const readFills = makeReadFills(connection)

  const open = Effect.fnUntraced(function* (user: string, { symbol }: { readonly symbol?: string | undefined }) {
    const only = symbol === undefined ? undefined : (yield* markets.find(symbol)).coin
    const listed = yield* only === undefined ? allOpenOrders(connection, user) : openOrders(info, user, [dexOf(only)])
    yield* agents.checked(user, listed)
    return yield* named(listed.filter(({ order }) => only === undefined || order.coin === only))
  })

  /** Only its entry's row tells that a stop is not armed. */
  const withWaiting = Effect.fnUntraced(function* (user: string, update: Wire.OrderUpdate) {
    const { oid, coin, isTrigger, reduceOnly, isPositionTpsl } = update.order
    if (update.status !== "open" || !isTrigger || !reduceOnly || isPositionTpsl) return update
    return (yield* openOrders(info, user, [dexOf(coin)])).find(({ order }) => order.oid === oid) ?? update
  })

  const order = Effect.fnUntraced(function* (user: string, ids: Schema.Struct.Type<typeof orderIdFields>) {
    const { order: update } = yield* info.orderStatus({ user, oid: yield* eitherId(ids) })
    const updates = yield* agents.checked(user, update === undefined ? [] : [yield* withWaiting(user, update)])
    const [found] = yield* named(yield* withTrueSizes(info, user, updates, askedSize))
    return Option.fromNullable(found)
  })

  const orderHistory = Effect.fnUntraced(function* (user: string) {
    const newestFirst = yield* agents.checked(user, yield* info.historicalOrders({ user }))
    const updates = newestFirst.toReversed().sort((a, b) => a.statusTimestamp - b.statusTimestamp)
    return yield* named(yield* withTrueSizes(info, user, updates, askedSize))
  })

  const fills = (address: string, { since }: { readonly since?: number | undefined }) =>
    Effect.flatMap(readFills({ address, ...(since !== undefined && { since: utcAt(since) }) }), (all) =>
      agents.checked(address, all),
    )

  const funding = Effect.fnUntraced(function* (user: string, span: Schema.Struct.Type<typeof spanFields>) {
    const page = (startTime: number) => requests.userFunding({ user, startTime, endTime: span.until })
    const rows = yield* agents.checked(user, yield* rowsSince(span.since, page, ({ delta }) => delta.coin))
    return rows.map(({ time, delta }) => ({
      symbol: delta.coin,
      time: utcAt(time),
      amount: delta.usdc,
      rate: delta.fundingRate,
      positionSize: delta.szi,
    }))
  })

  const twaps = Effect.fnUntraced(function* (user: string) {
    const rows = oldestFirst(yield* agents.checked(user, yield* requests.twapHistory({ user })))
    const names = yield* namesFor(rows.map(({ state }) => state.coin))
    return rows.map(
      ({ twapId, state, status }): Twap => ({
        ...(twapId !== undefined && { twapId: String(twapId) }),
        asset: assetOf(state.coin, names),
        side: state.side === "B" ? "BUY" : "SELL",
        size: state.sz,
        filledSize: state.executedSz,
        duration: Duration.minutes(state.minutes),
        status: status.status,
        createdAt: utcAt(state.timestamp),
      }),
    )
  })

  return {
    openOrders: orEmpty(read("openOrders", Schema.Struct({ ...whoseField, symbol: Schema.optional(NameArg) }), open)),
    order: read("order", Schema.Struct({ ...whoseField, ...orderIdFields }), order),
    orderHistory: orEmpty(read("orderHistory", Whose, orderHistory)),
    fills: orEmpty(read("fills", Schema.Struct({ ...whoseField, since: Schema.optional(MillisArg) }), fills)),
    fundingPayments: read("fundingPayments", Schema.Struct({ ...whoseField, ...spanFields }), funding),
    twaps: orEmpty(read("twaps", Whose, twaps)),
  }
}

/** All that can be read. Books, prices and candles are in `Feed`. */
export interface Reads extends MarketReads, StateReads, ActivityReads, SettingsReads, RawReads {}

export const makeReads = (
  connection: Connection,
  requests: Requests,
  agents: Agents,
  own?: string,
  recent?: RecentOrders,
): Reads => {
  const read = accountReads(own)
  return {
    ...makeMarketReads(connection, requests),
    ...makeRawReads(connection),
    ...makeStateReads(connection, requests, agents, read),
    ...makeActivityReads(connection, requests, agents, read, recent),
    ...makeSettingsReads(connection, requests, read),
  }
}
