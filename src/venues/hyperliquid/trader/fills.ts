/** The fills of the account that the key trades for, from the moment that the stream is started. */
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Provider } from "../../../trading/feed/provider.js"
import type { Service } from "../../../trading/Trader.js"
import { outlastOutage } from "../../../trading/trader/outlastOutage.js"
import { asInvalidSymbol } from "../arguments.js"
import { markStart } from "../feed/start.js"
import type { Info } from "../info.js"
import type { Reads } from "./reads.js"

/** With an agent's key and no `address`, only a look-up tells the account. No other stream has to wait for that. */
export const watchFills = ({ subscribe }: Provider, info: Info, reads: Reads, address: string): Service["fills"] => {
  const fillsOf = (params: { readonly address: string; readonly since?: DateTime.Utc }): Service["fills"] =>
    (subscribe.fills?.(params) ?? Stream.dieMessage("The feed has no fills")).pipe(
      Stream.flattenIterables,
      Stream.mapError(asInvalidSymbol),
    )
  const ofMaster = Effect.gen(function* () {
    const start = yield* markStart(info)
    const user = yield* outlastOutage(Effect.mapError(reads.knownUser, asInvalidSymbol))
    if (user === address) return Stream.empty
    const since = yield* outlastOutage(Effect.mapError(start.time, asInvalidSymbol))
    return fillsOf({ address: user, since: DateTime.unsafeMake(since) })
  })
  return Stream.merge(fillsOf({ address }), Stream.unwrap(ofMaster))
}
