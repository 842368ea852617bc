/** Gives an action its nonce, its expiry and its signature, all by the venue's clock. */
import * as Effect from "effect/Effect"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import type { SigningError } from "../../../errors/keys.js"
import type { InfoError } from "../info.js"
import type { Action } from "../signing/actions.js"
import { isOwnerAction, type Signed, signAction } from "../signing/sign.js"
import type { Attempt } from "./attempt.js"
import type { SendContext } from "./context.js"
import { stalenessOf } from "./refusals.js"

type Stamped = Omit<Attempt, "trace">

export interface Stamp {
  readonly sign: (
    action: Action,
  ) => Effect.Effect<{ signed: Signed; attempt: Stamped }, InfoError | InvalidInput | SigningError>
  /** Takes in what a refusal shows of the venue's clock and nonces, for the next signature. */
  readonly learnFrom: (refusal: string, attempt: Stamped) => Effect.Effect<void>
}

/** The nonces just above the lowest that the venue keeps are likely to be used too. */
const clearOfUsed = 1_000

export const makeStamp = ({
  signer,
  network,
  vaultAddress,
  checkAccount,
  clock,
  nextNonce,
  lifeMillis,
}: SendContext): Stamp => ({
  sign: Effect.fnUntraced(function* (action) {
    yield* checkAccount
    const signedAt = yield* clock.now
    const nonce = yield* nextNonce(signedAt)
    const expiresAfter = isOwnerAction(action) ? undefined : signedAt + lifeMillis
    const signed = yield* signAction(signer, network, action, { nonce, vaultAddress, expiresAfter })
    return { signed, attempt: { version: 1, signer: signer.address, nonce, signedAt, expiresAfter } }
  }),

  learnFrom: Effect.fnUntraced(function* (refusal, { expiresAfter }) {
    const staleness = stalenessOf(refusal)
    if (staleness === undefined) return
    if (staleness.kind === "tooHigh") clock.forget()
    if (staleness.kind === "expired" && expiresAfter !== undefined) yield* clock.passed(expiresAfter)
    if (staleness.kind === "tooLow" && staleness.lowest > 0) yield* nextNonce(staleness.lowest + clearOfUsed)
    clock.doubt()
  }, Effect.ignoreLogged),
})
