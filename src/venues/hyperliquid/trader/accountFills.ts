/** The fills of the account that a `Trader`'s key trades for, for as long as it does. */
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Provider } from "../../../trading/feed/provider.js"
import type { Service } from "../../../trading/Trader.js"
import type { VenueAccount } from "../../../trading/trader/venue.js"
import { retryOutage } from "../../../transport/retry.js"
import { asInvalidSymbol } from "../arguments.js"
import { markStart } from "../feed/snapshots.js"
import type { Identity } from "../sending/account.js"
import type { SendContext } from "../sending/context.js"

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
