/** An agent's address reads as an empty account, and its orders land on another. */
import * as Effect from "effect/Effect"
import { RecentMap } from "../../../internal/recentMap.js"
import { once } from "../../../internal/shared.js"
import type { InfoError } from "../info.js"
import type { Requests } from "./requests.js"

export interface Agents {
  /** The account that a key's actions land on, or nothing while the venue does not know the key. */
  readonly accountOf: (address: string) => Effect.Effect<string | undefined, InfoError>
  /** For an address that read as empty. It asks once, since the request weighs 60. */
  readonly warnIfAgent: (address: string) => Effect.Effect<void>
  /** Gives a list that was read for an address, with that warning if it is empty. */
  readonly checked: <A>(address: string, list: ReadonlyArray<A>) => Effect.Effect<ReadonlyArray<A>>
}

export const makeAgents = ({ userRole }: Requests): Agents => {
  const warnings = new RecentMap<string, Effect.Effect<void, InfoError>>(1_000)

  const accountOf: Agents["accountOf"] = (address) =>
    Effect.map(userRole({ user: address }), ({ role, data }) =>
      role === "agent" ? data?.user?.toLowerCase() : role === "missing" ? undefined : address,
    )

  const warn = (address: string): Effect.Effect<void, InfoError> =>
    Effect.flatMap(accountOf(address), (account) =>
      account === undefined || account === address
        ? Effect.void
        : Effect.logWarning(
            `${address} is an agent of ${account}, so it reads as an empty account. Pass ${account} as address.`,
          ),
    )

  const warnIfAgent: Agents["warnIfAgent"] = (address) =>
    Effect.suspend(() => {
      const warning = warnings.get(address) ?? once(warn(address))
      warnings.set(address, warning)
      return Effect.ignoreLogged(warning)
    })

  return {
    accountOf,
    warnIfAgent,
    checked: (address, list) => (list.length > 0 ? Effect.succeed(list) : Effect.as(warnIfAgent(address), list)),
  }
}
