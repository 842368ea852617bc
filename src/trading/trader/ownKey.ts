import * as Effect from "effect/Effect"
import type { TradeError } from "../Trader.js"
import type { VenueSends } from "./venue.js"

export const randomKey = (): string =>
  crypto.getRandomValues(new BigUint64Array(2)).reduce((text, part) => `${text}-${part.toString(36)}`, "auto")

/** Sends under a key of our own. It is dropped afterwards, unless the caller was given it to settle a doubt with. */
export const withOwnKey = <A>(
  { forgetKey, newKey = randomKey }: Pick<VenueSends, "forgetKey" | "newKey">,
  send: (key: string) => Effect.Effect<A, TradeError>,
): Effect.Effect<A, TradeError> =>
  Effect.suspend(() => {
    const key = newKey()
    const forget = Effect.ignoreLogged(forgetKey(key))
    return Effect.tapBoth(send(key), {
      onSuccess: () => forget,
      onFailure: ({ _tag }) => (_tag === "OrderOutcomeUnknown" ? Effect.void : forget),
    })
  })
