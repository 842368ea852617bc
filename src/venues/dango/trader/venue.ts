/** Dango as a `Venue`. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { describe } from "../../../schema/input.js"
import type * as Market from "../../../schema/Market.js"
import { makeFollowing } from "../../../trading/following.js"
import { withOwnKey } from "../../../trading/trader/ownKey.js"
import { isIn, type Venue } from "../../../trading/trader/venue.js"
import * as RetryPolicy from "../../../transport/RetryPolicy.js"
import { provider, symbolOf } from "../feed/markets.js"
import { makeTimeOf } from "./blockTimes.js"
import type { Client } from "./client.js"
import { toTradeError } from "./failures.js"
import { watchFills } from "./fills.js"
import { makeFollower } from "./follower.js"
import { makeOpenOrders } from "./openOrders.js"
import type { Parts } from "./parts.js"
import { makePlace } from "./place.js"
import { outlastPredecessor } from "./predecessor.js"
import { makeSender } from "./sender.js"
import { findInstrument, type Snapshot, type State } from "./snapshot.js"
import { makeUpdates } from "./update.js"

const unlisted = ({ params }: State, symbol: string): InvalidInput =>
  new InvalidInput({
    field: "symbol",
    reason: `Dango lists ${Object.keys(params).map(symbolOf).join(", ")}, got ${describe(symbol)}`,
  })

const ordersIn =
  (instrument: Market.Instrument | undefined) =>
  ({ account }: Snapshot): ReadonlyArray<Market.Order> =>
    account.openOrders.filter(isIn(instrument))

export const makeVenue = Effect.fnUntraced(function* (client: Client): Effect.fn.Return<Venue, never, Scope.Scope> {
  const orders = makeOpenOrders(client)
  const follower = makeFollower(client, orders)
  const { account, changes, keepWarm, isWatched } = yield* makeFollowing(follower.copy)
  const sender = makeSender(client, follower)
  const markets = Effect.flatMap(follower.cached, (snapshot) => (snapshot ? Effect.succeed(snapshot) : follower.read()))
  const parts: Parts = { ...client, follower, orders, sender, timeOf: makeTimeOf(client), markets }
  const predecessor = yield* outlastPredecessor(parts)
  const [place, updates, policy] = [makePlace(parts), makeUpdates(parts), yield* RetryPolicy.capture]

  const instrument: Venue["instrument"] = Effect.fnUntraced(function* (symbol) {
    const known = findInstrument((yield* markets).value, symbol)
    if (known !== undefined) return known
    // It may have been listed since.
    const { value } = yield* follower.read()
    return findInstrument(value, symbol) ?? (yield* unlisted(value, symbol))
  })

  return {
    provider,
    instrument,
    markPrice: ({ asset: { assetId } }, when) =>
      Effect.flatMap(when === "now" ? follower.read() : markets, ({ value }) => {
        const state = value.states[assetId]
        return state === undefined ? unlisted(value, assetId) : Effect.succeed(state.indexPrice)
      }),
    account: {
      account,
      changes,
      fills: watchFills(parts),
      known: () => ({ positions: [], openOrders: [] }),
      orders: (where) => Effect.map(follower.read(), ordersIn(where)),
      positions: (where) => Effect.map(follower.read(), ({ account }) => account.positions.filter(isIn(where))),
      recentOrders: (instrument) => Effect.map(Effect.zipRight(keepWarm, follower.recent()), ordersIn(instrument)),
      isWatched,
    },
    sends: {
      settle: (_, whose) =>
        Effect.mapError(whose === "own" ? sender.settle : Effect.zipRight(sender.settleAll, predecessor), toTradeError),
      knowsKey: client.sends.knowsKey,
      forgetKey: client.sends.forgetKey,
      network: { policy, lifeMillis: 0, isForeign: () => false },
    },
    place,
    replace: (instrument, stale, fresh) =>
      Effect.map(updates.replace(instrument, stale, fresh), (results) => ({ results, removed: stale })),
    cancel: updates.cancel,
    close: ({ asset, side, size }, maxSlippage) =>
      Effect.flatMap(instrument(asset.assetId), (market) =>
        withOwnKey(client.sends, (key) =>
          place(market, { side: side === "LONG" ? "SELL" : "BUY", size, reduceOnly: true, maxSlippage }, key, true),
        ),
      ),
  }
})
