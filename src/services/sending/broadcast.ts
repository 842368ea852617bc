/** Gets signed bytes into the mempool at most once, and never calls a doubtful result a failure. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as Option from "effect/Option"
import type { RequestError } from "../../errors/request.js"
import { TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { decodeReply } from "../../internal/decodeReply.js"
import type { Json } from "../../schema/Json.js"
import { type Sent, TxOutcome, type TxRecord } from "../../schema/Outcome.js"
import { Hash } from "../../schema/Scalar.js"
import { snakeStruct } from "../../schema/snake.js"
import { isTransient, retryCounted } from "../../transport/http/retry.js"
import * as Metrics from "../../transport/Metrics.js"
import type { Policy } from "../../transport/RetryPolicy.js"

/** Whether the bytes were signed for this broadcast. Those that a caller brings may have been sent before. */
export class JustSigned extends Context.Reference<JustSigned>()("effect-dango/JustSigned", {
  defaultValue: (): boolean => false,
}) {}

const readReply = decodeReply(snakeStruct({ txHash: Hash, checkTx: TxOutcome }))

const isInCache = (error: RequestError): boolean => error.message.includes("tx already exists in cache")
const isMempoolFull = (error: RequestError): boolean => error.message.includes("mempool is full")

/** Whether a failed try proves that the bytes did not enter. A proxy's 408 or 499 can follow the node's yes. */
const neverEntered = (error: RequestError): boolean => {
  if (error._tag === "StoreError") return true
  if (error._tag === "ClientError") return error.status !== 408 && error.status !== 499
  return isMempoolFull(error) || /failed to parse `Tx`|tx too large/i.test(error.message)
}

// A GraphQL error that is not about the transaction means that the consensus node is down or slow.
const isWorthResending = (error: RequestError | TxFailed): error is RequestError =>
  error._tag !== "TxFailed" && (isTransient(error) || isMempoolFull(error) || !neverEntered(error))

export const countOutcome = (outcome: string): Effect.Effect<void> =>
  Metric.increment(Metric.tagged(Metrics.transactions, "outcome", outcome))

const counts = {
  accepted: countOutcome("accepted"),
  TxFailed: countOutcome("refused"),
  TxOutcomeUnknown: countOutcome("unknown"),
  unsent: countOutcome("unsent"),
}

// It cannot be signed again to be safe, since a proxy that repeats a request gives the same answer.
const warnOfTwin = Effect.logWarning(
  "The node already had a transaction that was only just signed. If another process sent an identical order " +
    "with this key, the two have become one. Share a NonceStore, or give each process a session key.",
)

export const broadcast = (
  signed: Sent,
  node: {
    readonly sendOnce: Effect.Effect<Json, RequestError>
    readonly lookUp: Effect.Effect<Option.Option<TxRecord>, RequestError>
    readonly awaitBlock: Effect.Effect<TxRecord, TxOutcomeUnknown>
    readonly policy: Effect.Effect<Policy>
  },
): Effect.Effect<Sent, RequestError | TxFailed | TxOutcomeUnknown> =>
  Effect.flatMap(JustSigned, (isJustSigned) => {
    let mayHaveEntered = false

    const tryOnce = node.sendOnce.pipe(
      Effect.flatMap(readReply),
      Effect.matchEffect({
        onSuccess: ({ txHash, checkTx }): Effect.Effect<Sent, TxFailed> =>
          checkTx.error === undefined
            ? Effect.succeed({ tx: signed.tx, txHash })
            : Effect.fail(TxFailed.fromChain("check", checkTx.error, txHash)),
        onFailure: (error) => {
          if (isInCache(error)) return Effect.as(isJustSigned && !mayHaveEntered ? warnOfTwin : Effect.void, signed)
          mayHaveEntered ||= !neverEntered(error)
          return Effect.fail(error)
        },
      }),
    )

    // After a doubtful try, even a refusal proves nothing: "nonce is already seen" may be our own first
    // copy, and the indexer may not have its block yet.
    const findOut = (cause: RequestError | TxFailed): Effect.Effect<Sent, TxOutcomeUnknown> => {
      const found: Effect.Effect<Option.Option<TxRecord>, unknown> = cause._tag === "TxFailed"
        ? Effect.asSome(node.awaitBlock)
        : node.lookUp
      return Effect.flatMap(
        Effect.orElse(found, () => Effect.succeedNone),
        (record) =>
          Option.isSome(record) ? Effect.succeed(signed) : new TxOutcomeUnknown({ txHash: signed.txHash, cause }),
      )
    }

    // Bytes that ran after an earlier call are refused too, which must not pass for "did not run".
    const unlessItRan = (cause: TxFailed): Effect.Effect<Sent, TxFailed | TxOutcomeUnknown> =>
      Effect.matchEffect(node.lookUp, {
        onFailure: () => new TxOutcomeUnknown({ txHash: signed.txHash, cause }),
        onSuccess: (record) => (Option.isSome(record) ? Effect.succeed(signed) : cause),
      })

    return retryCounted(tryOnce, {
      kind: "broadcast",
      when: isWorthResending,
      schedule: Effect.map(node.policy, (policy) => policy.broadcasts),
    }).pipe(
      Effect.catchAll((error): Effect.Effect<Sent, RequestError | TxFailed | TxOutcomeUnknown> => {
        if (mayHaveEntered) return findOut(error)
        return error._tag === "TxFailed" && !isJustSigned ? unlessItRan(error) : Effect.fail(error)
      }),
      Effect.tapBoth({
        onSuccess: () => counts.accepted,
        onFailure: ({ _tag }) => (_tag === "TxFailed" || _tag === "TxOutcomeUnknown" ? counts[_tag] : counts.unsent),
      }),
    )
  })
