/** The fills of the account that a `Trader`'s key trades for, for as long as it does, and its history. */
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Provider } from "../../../trading/feed/provider.js"
import type { Service } from "../../../trading/Trader.js"
import type { History, VenueAccount } from "../../../trading/trader/venue.js"
import { retryOutage } from "../../../transport/retry.js"
import { asInvalidSymbol } from "../arguments.js"
import type { Connection } from "../connection.js"
import { makeFeedReads } from "../feed/feedReads.js"
import { markStart } from "../feed/snapshots.js"
import { assetOf } from "../neutral.js"
import { makeRequests, rowsSince } from "../reads/requests.js"
import type { Identity } from "../sending/account.js"
import type { SendContext } from "../sending/context.js"
import type { Failure } from "./accountReads.js"

export const makeAccountFills = (
  context: SendContext,
  feed: Provider,
  identity: Identity,
): Pick<VenueAccount, "fills" | "fillsSince"> => {
  const { connection } = context
  const { policy } = connection

  const fillsOf = (params: { readonly address: string; readonly since?: DateTime.Utc }): Service["fills"] =>
    Stream.mapError(
      Stream.flattenIterables(feed.subscribe.fills?.(params) ?? Stream.dieMessage("The feed has no fills")),
      asInvalidSymbol,
    )

  // With an agent's key and no `address`, only a look-up tells the account. No other key's stream waits for that.
  const given = context.vaultAddress ?? context.masterAddress
  const otherFills = Effect.gen(function* () {
    const start = yield* markStart(connection)
    const address = yield* retryOutage(policy, identity.user)
    if (address === given) return Stream.empty
    return fillsOf({ address, since: DateTime.unsafeMake(yield* start.timeAtLast) })
  })
  const keyFailure = Effect.mapError(Effect.forever(retryOutage(policy, identity.watch)), asInvalidSymbol)

  return {
    fills: Stream.merge(fillsOf({ address: given }), Stream.unwrap(Effect.mapError(otherFills, asInvalidSymbol))).pipe(
      Stream.merge(Stream.fromEffect(keyFailure)),
    ),
    fillsSince: (since) =>
      Effect.mapError(retryOutage(policy, identity.user), asInvalidSymbol).pipe(
        Effect.map((address) => fillsOf({ address, since })),
        Stream.unwrap,
        Stream.merge(Stream.fromEffect(keyFailure)),
      ),
  }
}

/** What an account has traded and paid on perpetuals since a time. */
export const readHistory = Effect.fnUntraced(function* (
  connection: Connection,
  user: string,
  since: DateTime.Utc,
): Effect.fn.Return<History, Failure> {
  const { userFunding } = makeRequests(connection.info)
  const [fills, payments] = yield* Effect.all(
    [
      makeFeedReads(connection).fills({ address: user, since }),
      rowsSince(
        since.epochMillis,
        (startTime) => userFunding({ user, startTime }),
        ({ delta }) => delta.coin,
      ),
    ],
    { concurrency: 2 },
  )
  return {
    fills: fills.filter(({ asset }) => asset.market === "perp"),
    funding: payments.map(({ delta }) => ({ asset: assetOf(delta.coin, new Map()), amount: delta.usdc })),
  }
})
