/** Gives an action its nonce, its expiry and its signature, all by the venue's clock. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import type { SigningError } from "../../../errors/keys.js"
import type { StoreError } from "../../../errors/request.js"
import { timeoutOption } from "../../../internal/timeout.js"
import { isOutage } from "../../../transport/retry.js"
import type { InfoError } from "../info.js"
import type { Action } from "../signing/actions.js"
import { isOwnerAction, type Signed, signAction } from "../signing/sign.js"
import type { Attempt } from "./attempt.js"
import type { SendContext } from "./context.js"
import { stalenessOf } from "./refusals.js"
import { exitPatienceMillis } from "./venueClock.js"

type Stamped = Omit<Attempt, "trace">

export interface Stamp {
  readonly sign: (
    action: Action,
    isExit?: boolean,
  ) => Effect.Effect<{ signed: Signed; attempt: Stamped }, InfoError | InvalidInput | SigningError>
  /** Takes in what a refusal shows of the venue's clock and nonces, for the next signature. */
  readonly learnFrom: (refusal: string, attempt: Stamped) => Effect.Effect<void>
}

/** The nonces just above the lowest that the venue keeps are likely to be used too. */
const clearOfUsed = 1_000

/** An exit goes on without a step that is down or slow. */
const unlessDown = <A, E>(step: Effect.Effect<A, E>): Effect.Effect<Option.Option<A>, E> =>
  Effect.catchAll(timeoutOption(step, exitPatienceMillis), (error) =>
    isOutage(error) ? Effect.succeedNone : Effect.fail(error),
  )

export const makeStamp = (context: SendContext): Stamp => {
  const { signer, network, vaultAddress, checkAccount, clock, nextNonce, lifeMillis } = context
  let lastNonce = 0

  // If a process that shares the key has this nonce too, the venue refuses one of the two, which is signed again.
  const exitNonce = (atLeast: number): Effect.Effect<number, StoreError> =>
    Effect.map(
      unlessDown(nextNonce(atLeast)),
      Option.getOrElse(() => Math.max(atLeast, lastNonce + 1)),
    )

  return {
    sign: Effect.fnUntraced(function* (action, isExit = false) {
      yield* isExit ? unlessDown(checkAccount) : checkAccount
      const signedAt = yield* isExit ? clock.estimate : clock.now
      const nonce = yield* (isExit ? exitNonce : nextNonce)(signedAt)
      lastNonce = nonce
      const expiresAfter = isOwnerAction(action) ? undefined : signedAt + lifeMillis
      const signed = yield* signAction(signer, network, action, { nonce, vaultAddress, expiresAfter })
      return { signed, attempt: { version: 1, signer: signer.address, nonce, signedAt, expiresAfter } }
    }),

    learnFrom: Effect.fnUntraced(function* (refusal, { expiresAfter }) {
      const staleness = stalenessOf(refusal)
      if (staleness === undefined) return
      if (staleness.kind === "tooHigh") clock.forget()
      if (staleness.kind === "expired" && expiresAfter !== undefined) yield* clock.passed(expiresAfter)
      if (staleness.kind === "tooLow" && staleness.lowest > 0) {
        lastNonce = yield* exitNonce(staleness.lowest + clearOfUsed)
      }
      clock.doubt()
    }, Effect.ignoreLogged),
  }
}
