/** One try to get signed bytes into the mempool. */
import * as Effect from "effect/Effect"
import type { RequestError } from "../../errors/request.js"
import { TxFailed } from "../../errors/transaction.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { watchDepartures } from "../../internal/departure.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { CurrentPriority } from "../../internal/priority.js"
import { TxOutcome } from "../../schema/Outcome.js"
import { Hash } from "../../schema/Scalar.js"
import { snakeStruct } from "../../schema/snake.js"
import type { Tx } from "../../schema/Tx.js"
import { isTransient } from "../../transport/http/retry.js"
import { withPriority } from "../../transport/RateLimiter.js"
import { isUnsent } from "../../transport/unsent.js"
import type { Operations } from "../nodeApi/operations.js"
import { laneOf, stepsOf } from "./steps.js"
import type { Tracked } from "./tracked.js"

const readReply = decodeReply(snakeStruct({ txHash: Hash, checkTx: TxOutcome }))

const isInCache = (error: RequestError): boolean => error.message.includes("tx already exists in cache")
const isMempoolFull = (error: RequestError): boolean => error.message.includes("mempool is full")

/** Whether a failed try proves that the bytes did not enter. A proxy's 408 or 499 can follow the node's yes. */
const neverEntered = (error: RequestError | TxFailed): boolean => {
  if (error._tag === "TxFailed" || isUnsent(error)) return true
  if (error._tag === "ClientError") return error.status !== 408 && error.status !== 499
  return isMempoolFull(error) || /failed to parse `Tx`|tx too large/i.test(error.message)
}

// A GraphQL error that is not about the transaction means that the consensus node is down or slow.
export const isWorthResending = (error: RequestError | TxFailed): error is RequestError =>
  error._tag !== "TxFailed" && (isTransient(error) || isMempoolFull(error) || !neverEntered(error))

/** Gives the node's hash for the bytes. However it ends, `tracked.history` then says whether a copy may be out. */
export const offer = (node: Operations, tracked: Tracked, tx: Tx): Effect.Effect<Hash, RequestError | TxFailed> =>
  Effect.flatMap(CurrentPriority, (lane) => {
    const departures = watchDepartures()
    const request = departures.watch(node.broadcast(tx))
    return (lane === "read" ? withPriority(request, laneOf(stepsOf(tx.msgs))) : request).pipe(
      Effect.flatMap(readReply),
      Effect.matchEffect({
        onSuccess: ({ txHash, checkTx: { error } }): Effect.Effect<Hash, TxFailed> => {
          tracked.refusal = error === undefined ? undefined : TxFailed.fromChain("check", error, txHash)
          return tracked.refusal ?? Effect.succeed(txHash)
        },
        onFailure: (error) => (isInCache(error) ? Effect.succeed(tracked.txHash) : Effect.fail(error)),
      }),
      Effect.onExit((exit) =>
        Effect.map(monotonicMillis, (now) => {
          if (exit._tag === "Success") tracked.offeredAt = now
          else if (exit.cause._tag === "Fail" ? neverEntered(exit.cause.error) : departures.neverLeft()) return
          tracked.history = "out"
        }),
      ),
    )
  })
