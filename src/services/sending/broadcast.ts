/** Gets signed bytes into the mempool, and never calls a doubtful result a failure. */
import * as Effect from "effect/Effect"
import type { RequestError } from "../../errors/request.js"
import { type TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { timeoutOption } from "../../internal/timeout.js"
import type { Sent } from "../../schema/Outcome.js"
import { retryCounted } from "../../transport/http/retry.js"
import type { Policy } from "../../transport/RetryPolicy.js"
import type { Operations } from "../nodeApi/operations.js"
import type { Follower } from "./follow.js"
import { isWorthResending, offer } from "./offer.js"
import { type Send, type Signed, sentOf } from "./tracked.js"

export type BroadcastError = RequestError | TxFailed | TxOutcomeUnknown

/**
 * Whether a refusal of a caller's bytes stands, once the chain shows that they have not run. A fee can be paid and a
 * nonce come into range, and then an earlier copy would run. Some refusals are also what a copy that ran would get.
 */
const stands = ({ reason, chainMessage }: TxFailed, { isUnused, terms }: Signed): boolean => {
  if (reason === "Signature" || reason === "OutOfGas" || terms === undefined) return true
  return isUnused === true && reason !== "Expired" && !/already seen|too old/.test(chainMessage)
}

const repeatCheckMillis = 10_000

export const makeBroadcast =
  (node: Operations, follower: Follower, policy: Effect.Effect<Policy>) =>
  (tracked: Signed, send: Send): Effect.Effect<Sent, BroadcastError> => {
    const { tx, txHash } = tracked
    let failedTries = 0

    /** Succeeds if the transaction has run after all, and fails with `TxFailed` if it is proved that it cannot. */
    const unlessSettled = (error: RequestError): Effect.Effect<Sent, RequestError | TxFailed> =>
      Effect.matchEffect(follower.examine(tracked), {
        onSuccess: (finding) => (typeof finding === "object" ? Effect.succeed(sentOf(tracked)) : Effect.fail(error)),
        onFailure: (other): Effect.Effect<never, RequestError | TxFailed> =>
          other._tag === "TxFailed" ? other : error,
      })

    const tryOnce = Effect.matchEffect(offer(node, tracked, tx), {
      onSuccess: (txHash) => Effect.succeed<Sent>({ tx, txHash }),
      onFailure: (error): Effect.Effect<Sent, RequestError | TxFailed> => {
        if (error._tag === "TxFailed") return error
        send.lastError = error
        send.progress?.failed()
        // The answer to the first resend usually tells all.
        return ++failedTries > 1 && tracked.history === "out" ? unlessSettled(error) : error
      },
    })

    /** Nearly always another sender has used the nonce. But a proxy may have passed this one request on twice. */
    const unlessRepeated = (refusal: TxFailed): Effect.Effect<Sent, TxFailed> =>
      Effect.flatMap(Effect.option(timeoutOption(follower.examine(tracked), repeatCheckMillis)), () => {
        if (tracked.fate?.status !== "ran") return refusal
        tracked.history = "out"
        return Effect.succeed(sentOf(tracked))
      })

    const afterRefusal = (refusal: TxFailed): Effect.Effect<Sent, TxFailed | TxOutcomeUnknown> => {
      if (tracked.fate?.status === "notRun") return refusal
      if (tracked.history === "new")
        return refusal.chainMessage.includes("already seen") ? unlessRepeated(refusal) : refusal
      const unknown = new TxOutcomeUnknown({ txHash, cause: refusal })
      if (tracked.history === "brought" && stands(refusal, tracked)) {
        return Effect.matchEffect(follower.examine(tracked), {
          onSuccess: (finding): Effect.Effect<Sent, TxFailed | TxOutcomeUnknown> =>
            finding === "pending" ? refusal : finding === "unseen" ? unknown : Effect.succeed(sentOf(tracked)),
          onFailure: (error): Effect.Effect<never, TxFailed | TxOutcomeUnknown> =>
            error._tag === "TxFailed" ? error : unknown,
        })
      }
      // "Nonce is already seen" may be said of our own first copy, whose block the indexer does not have yet.
      tracked.history = "out"
      return follower.follow(tracked, {}).pipe(
        Effect.as(sentOf(tracked)),
        Effect.catchTag("TxOutcomeUnknown", () => unknown),
      )
    }

    const afterLastTry = (error: RequestError): Effect.Effect<Sent, BroadcastError> =>
      tracked.history !== "out"
        ? error
        : Effect.mapError(failedTries > 1 ? error : unlessSettled(error), (cause) =>
            cause._tag === "TxFailed" ? cause : new TxOutcomeUnknown({ txHash, cause }),
          )

    return retryCounted(tryOnce, {
      kind: "broadcast",
      when: isWorthResending,
      schedule: Effect.map(policy, ({ broadcasts }) => broadcasts),
    }).pipe(Effect.catchAll((error) => (error._tag === "TxFailed" ? afterRefusal(error) : afterLastTry(error))))
  }
