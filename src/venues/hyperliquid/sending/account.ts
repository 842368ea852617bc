/** Which account a key's actions land on. An action names none, and reading another would pass for proof of nothing. */
import * as Effect from "effect/Effect"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { OrderRejected } from "../../../errors/order.js"
import { singleFlight } from "../../../internal/shared.js"
import { refuse } from "../arguments.js"
import type { InfoError } from "../info.js"
import type { Agents } from "../reads/agents.js"
import type { Requests } from "../reads/requests.js"
import type { VenueClock } from "./venueClock.js"

export interface Account {
  /** The account that the actions land on, by the venue's word or else the caller's. Nothing if neither names it. */
  readonly knownAccount: Effect.Effect<string | undefined, InfoError>
  /** The same, once a node that lags has heard of the key. `Unauthorized` if the venue does not know it. */
  readonly tradedAccount: Effect.Effect<string, InfoError | OrderRejected>
  /** Fails if the actions would land on another account than the one that the client was given. */
  readonly checkAccount: Effect.Effect<void, InfoError | InvalidInput>
  /** Notes that the venue knew the key no later than this time, since an action of it ran. */
  readonly keyKnownBy: (time: number) => void
}

interface Addresses {
  readonly signer: string
  readonly address: string | undefined
  readonly vaultAddress: string | undefined
}

export const unknownKey = (): OrderRejected =>
  new OrderRejected({
    reason: "Unauthorized",
    venueMessage: "The venue does not know this key.",
    advice:
      "Check that the account has deposited. If the key is an agent that was replaced, give the account as address.",
  })

// The question weighs 60 of the minute's 1200.
const pauseMillis = 3_000

export const makeAccount = (
  requests: Requests,
  agents: Agents,
  clock: VenueClock<InfoError>,
  given: Addresses,
): Account => {
  const { signer, vaultAddress } = given
  const address = given.address ?? signer

  const signersAccount = agents.accountOf(signer).pipe(
    Effect.map((found) => found ?? given.address),
    // A server that does not tell roles still shows an account with money in it, which no agent has.
    Effect.catchTag("ClientError", (error) =>
      Effect.flatMap(requests.accountState({ user: address }), ({ marginSummary }) =>
        error.status === 422 && marginSummary.accountValue.value > 0n ? Effect.succeed(address) : error,
      ),
    ),
    singleFlight,
  )
  const knownAccount = vaultAddress === undefined ? signersAccount : Effect.succeed(vaultAddress)

  let knownBy = 0
  const tradedAccount = Effect.gen(function* () {
    let found = yield* knownAccount
    let nodeTime = 0
    while (found === undefined && nodeTime < knownBy) {
      yield* Effect.sleep(pauseMillis)
      nodeTime = yield* clock.read
      found = yield* knownAccount
    }
    return found ?? (yield* unknownKey())
  })

  let isChecked = vaultAddress !== undefined || address === signer
  // With a wrong `address`, the reads would show one account while another is traded.
  const checkAccount = agents.accountOf(signer).pipe(
    Effect.catchIf(
      (error) => error._tag === "ClientError" && error.status === 422,
      () => Effect.succeed(address),
    ),
    Effect.flatMap((found) => {
      // A key that the venue does not know may yet be approved, for any account.
      isChecked = found === address
      if (isChecked || found === undefined) return Effect.void
      const reason = `is ${address}, but the key trades for ${found}. A sub-account or vault goes in vaultAddress`
      return refuse("address", reason)
    }),
    singleFlight,
  )

  return {
    knownAccount,
    tradedAccount,
    checkAccount: Effect.suspend(() => (isChecked ? Effect.void : checkAccount)),
    keyKnownBy: (time) => {
      knownBy = Math.max(knownBy, time)
    },
  }
}
