/** Dango as a `Venue`. */

import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { OrderRejected } from "../../../errors/order.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { describe } from "../../../schema/codec/input.js"
import type * as Market from "../../../schema/market/Market.js"
import * as Exchange from "../../../services/Exchange.js"
import { Indexer } from "../../../services/Indexer.js"
import { Info } from "../../../services/Info.js"
import { Signer } from "../../../services/Signer.js"
import { type TraderTxs, traderTxsOf } from "../../../services/sending/traderTxs.js"
import { WsSession } from "../../../services/WsSession.js"
import { Subscriptions } from "../../../streams/Subscriptions.js"
import { countingFills } from "../../../trading/feed/fillCounts.js"
import { makeFollowing } from "../../../trading/following.js"
import type { Service } from "../../../trading/Trader.js"
import { isIn, type Venue } from "../../../trading/trader/venue.js"
import type * as RetryPolicy from "../../../transport/RetryPolicy.js"
import { policyOn, retryOutage } from "../../../transport/retry.js"
import { type Client, instrumentOf, provider, symbolOf } from "../feed/dangoClient.js"
import { fillEvents, fillEventsSince, toFills } from "../feed/dangoFills.js"
import { type AccountFollower, type ChainState, makeAccountFollower } from "./dangoAccount.js"
import { makeOrderUnder, makePlace, makeReplace } from "./dangoEntries.js"
import { makeExits, makeKnownAccount } from "./dangoExits.js"
import { makeHistory } from "./dangoHistory.js"
import { makeOrderRecords, makeOwnOrders, type OrderRecords } from "./dangoOrders.js"
import { expiryMillis, makeTraderSends, type TraderSends } from "./dangoSends.js"
import { keepingStops } from "./dangoStops.js"

export type Services = Exchange.Exchange | Signer | Info | Indexer | Subscriptions | WsSession

/** The services that a Dango `Trader` is made of. */
export interface TraderClient extends Client {
  readonly exchange: Exchange.Service
  readonly sends: TraderTxs
  readonly signer: Signer["Type"]
  readonly session: WsSession["Type"]
  readonly policy: Effect.Effect<RetryPolicy.Policy>
}

/** What the calls of one Dango `Trader` share. */
export interface TraderParts extends TraderClient {
  readonly follower: AccountFollower
  readonly orders: OrderRecords
  readonly sender: TraderSends
}

const makeClient: Effect.Effect<TraderClient, never, Services> = Effect.all({
  exchange: Exchange.Exchange,
  sends: Effect.map(Exchange.Exchange, ({ sends }) => traderTxsOf(sends)),
  signer: Signer,
  info: Info,
  indexer: Indexer,
  subscriptions: Subscriptions,
  session: WsSession,
  policy: policyOn("dango"),
})

const findInstrument = ({ params }: ChainState, symbol: string): Market.Instrument | undefined => {
  const found = Object.entries(params).find(([pairId]) => pairId === symbol || symbolOf(pairId) === symbol)
  return found && instrumentOf({ pairId: found[0], param: found[1] })
}

const unlisted = ({ params }: ChainState, symbol: string): InvalidInput =>
  new InvalidInput({
    field: "symbol",
    reason: `Dango lists ${Object.keys(params).map(symbolOf).join(", ")}, got ${describe(symbol)}`,
  })

// In milliseconds.
const fastestBlock = 100

/** The node tells its height only some time after the start, and fills can be made meanwhile. */
const watchFills = (parts: TraderParts): Service["fills"] =>
  Effect.gen(function* () {
    const { follower, sender, signer } = parts
    const [known, startedAt] = [follower.height(), yield* monotonicMillis]
    const [[{ block }, answeredAt], firstOwn] = yield* sender.during(
      Effect.zip(retryOutage(parts.policy, follower.read), monotonicMillis),
    )
    const late = answeredAt - startedAt
    const since = Math.max(known + 1, block.height + 1 - Math.ceil(late / fastestBlock))
    const firstNew = Math.min(firstOwn, block.height + 1)
    return fillEvents(parts, signer.address, Math.min(since, firstNew)).pipe(
      Stream.filter(
        ({ blockHeight, createdAt }) =>
          blockHeight >= firstNew || createdAt.epochMillis >= block.timestamp.epochMillis - late,
      ),
      Stream.mapConcat(toFills),
    )
  }).pipe(Stream.unwrap)

export const makeVenue: Effect.Effect<Venue, never, Services | Scope.Scope> = Effect.gen(function* () {
  const [client, scope] = [yield* makeClient, yield* Effect.scope]
  const { sends, signer, policy } = client
  const orders = makeOrderRecords(client)
  const follower = makeAccountFollower(client, orders)
  const { account, changes, keepWarm, isWatched } = yield* makeFollowing(follower.copy, policy)
  const sender = makeTraderSends(client, follower)
  const parts: TraderParts = { ...client, follower, orders, sender }
  const [known, own] = [makeKnownAccount(signer.address, follower), makeOwnOrders()]
  yield* sends.observe({ onSend: own.note, onReceipt: known.noteReceipt })

  const exits = makeExits(parts, known)
  const { asTrade, ...stops } = yield* keepingStops(exits, parts, known, changes)
  const counted = countingFills(provider, client.subscriptions)

  const instrument: Venue["instrument"] = Effect.fnUntraced(function* (symbol) {
    const heard = follower.heard()
    const found = heard && findInstrument(heard.value, symbol)
    if (found === undefined) {
      const { value } = yield* follower.prove
      return findInstrument(value, symbol) ?? (yield* unlisted(value, symbol))
    }
    // A market's rules can change, but an exit must not wait to hear of it.
    if (!(yield* follower.isRecent)) yield* Effect.forkIn(Effect.interruptible(Effect.ignore(follower.markets)), scope)
    return found
  })

  return {
    provider,
    instrument,
    markPrice: ({ asset: { assetId } }, when) =>
      Effect.flatMap(when === "now" ? follower.read : follower.markets, ({ value }) => {
        const state = value.states[assetId]
        return state === undefined ? unlisted(value, assetId) : Effect.succeed(state.indexPrice)
      }),
    account: {
      account,
      changes,
      fills: counted(watchFills(parts)),
      known: known.get,
      orders: (where) => Effect.map(follower.prove, ({ account }) => account.openOrders.filter(isIn(where))),
      positions: (where) => Effect.map(follower.prove, ({ account }) => account.positions.filter(isIn(where))),
      recentOrders: Effect.fnUntraced(function* (instrument) {
        yield* keepWarm
        const { account } = (yield* follower.pushed()) ?? (yield* follower.read)
        return account.openOrders.filter(isIn(instrument))
      }),
      fillsSince: (time) => counted(Stream.mapConcat(fillEventsSince(parts, signer.address, time), toFills)),
      history: makeHistory(parts),
      isWatched,
    },
    sends: {
      // Every call that trades, but for `place`, waits for earlier sends.
      settle: asTrade(sender.settle),
      knowsKey: sends.knowsKey,
      orderUnder: makeOrderUnder(parts),
      forgetKey: sends.forgetKey,
      network: {
        policy,
        time: follower.time,
        estimate: sends.estimate,
        lifeMillis: expiryMillis,
        isForeign: own.isForeign,
      },
    },
    setLeverage: () =>
      new OrderRejected({
        reason: "Unsupported",
        venueMessage: "Dango has one cross margin for the account, and a fixed margin ratio for each market.",
      }),
    place: asTrade(makePlace(parts)),
    replace: makeReplace(parts),
    ...exits,
    ...stops,
  }
})
