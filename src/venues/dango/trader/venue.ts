/** Dango as a `Venue`. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { describe } from "../../../schema/input.js"
import type * as Market from "../../../schema/Market.js"
import { makeFollowing } from "../../../trading/following.js"
import { isIn } from "../../../trading/trader/steps.js"
import type { Venue } from "../../../trading/trader/venue.js"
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
    account,
    changes,
    isWatched,
    readAccount: follower.copy.read,
    readOrders: (instrument) => Effect.map(follower.read(), ordersIn(instrument)),
    recentOrders: (instrument) => Effect.map(Effect.zipRight(keepWarm, follower.recent()), ordersIn(instrument)),
    fills: watchFills(parts),
    place: makePlace(parts),
    knowsKey: client.sends.knowsKey,
    forgetKey: client.sends.forgetKey,
    ...makeUpdates(parts),
    settle: () => Effect.mapError(sender.settle, toTradeError),
    settleOthers: Effect.mapError(Effect.zipRight(sender.settleAll, predecessor), toTradeError),
  }
})
