/** The methods of `Info` that deal with transactions. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError } from "../../errors/request.js"
import { TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { traced } from "../../internal/traced.js"
import { type Receipt, type Sent, TxOutcome, type TxRecord } from "../../schema/dango/Outcome.js"
import type { Tx, UnsignedTx } from "../../schema/dango/Tx.js"
import { deadlineMillis, makeDeadlines, millisLeft, notSentInTime } from "../../trading/sending/deadline.js"
import type { Policy } from "../../transport/RetryPolicy.js"
import type { Operations } from "../nodeApi/operations.js"
import { checkTxHash, type Read } from "../queries/contractQuery.js"
import { checkAndHash, checkUnsigned, unusedTxs } from "../sending/sendInputs.js"
import { sentOf, Tracked } from "../sending/trackedTx.js"
import type { Tracker } from "../sending/tracker.js"

/** The steps of a transaction that need no key. */
export interface TransactionCalls {
  /** Dry-runs a transaction. It checks neither nonce nor signature. */
  readonly simulate: (tx: UnsignedTx) => Effect.Effect<TxOutcome, RequestError | InvalidInput | TxFailed>
  /**
   * Hands a signed transaction to the mempool, and resends the same bytes while the result is in doubt.
   * After any error but `TxOutcomeUnknown`, this call has certainly not put it there.
   */
  readonly broadcastTxSync: (tx: Tx) => Effect.Effect<Sent, RequestError | InvalidInput | TxFailed | TxOutcomeUnknown>
  /** Looks a transaction up once. None does not mean that it has not run, or that it never will. */
  readonly searchTx: (txHash: string) => Read<Option.Option<TxRecord>>
  /**
   * Waits until the transaction has run, or is proved never to. If this client sent it and the node has lost it,
   * the same bytes are sent again.
   */
  readonly waitForTx: (txHash: string) => Effect.Effect<Receipt, InvalidInput | TxFailed | TxOutcomeUnknown>
  /** What the client knows of its transactions. `Exchange` sends through it, so a wrapper must keep it. */
  readonly tracker: Tracker
}

const readOutcome = decodeReply(TxOutcome)

/** A caller's transaction, with all that the client knows of it. */
export const bring = (tracker: Tracker, input: Tx): Either.Either<Tracked, InvalidInput> =>
  Either.map(checkAndHash(input), ({ tx, txHash }) =>
    tracker.add(new Tracked(txHash, tx, { _tag: "Unsent", from: unusedTxs.delete(input) ? "signer" : "caller" })),
  )

/** The same for a caller's hash. */
export const recall = (tracker: Tracker, input: string): Either.Either<Tracked<Tx | undefined>, InvalidInput> =>
  Either.map(
    checkTxHash(input),
    (txHash) => tracker.get(txHash) ?? new Tracked(txHash, undefined, { _tag: "Pending", mayResend: false }),
  )

export const transactionCalls = (
  tracker: Tracker,
  node: Operations,
  policy: Effect.Effect<Policy>,
): TransactionCalls => {
  const withDeadline = makeDeadlines()

  const broadcastTxSync = Effect.fnUntraced(function* (input: Tx) {
    const tracked = yield* bring(tracker, input)
    const millis = yield* deadlineMillis((yield* policy).deadline)
    let cause: RequestError | undefined
    yield* withDeadline(
      millis,
      (progress) => {
        const failed = (error: RequestError): void => {
          cause = error
          progress.failed()
        }
        return Effect.map(tracker.broadcast(tracked, { failed }), progress.delivered)
      },
      () =>
        tracked.mayBeOut() ? new TxOutcomeUnknown({ txHash: tracked.id, cause }) : (cause ?? notSentInTime(millis)),
    )
    return sentOf(tracked)
  })

  return {
    simulate: (tx) =>
      Effect.suspend(() => checkUnsigned(tx)).pipe(
        Effect.flatMap(node.simulate),
        Effect.flatMap(readOutcome),
        Effect.tap(({ error }) => (error === undefined ? Effect.void : TxFailed.fromChain("simulate", error))),
        traced("Info.simulate"),
      ),
    broadcastTxSync,
    searchTx: (txHash) =>
      Effect.suspend(() => recall(tracker, txHash)).pipe(
        Effect.flatMap(tracker.lookUp),
        Effect.map(Option.fromNullable),
        traced("Info.searchTx"),
      ),
    waitForTx: (txHash) =>
      Effect.flatMap(millisLeft(policy), (millis) =>
        Effect.flatMap(recall(tracker, txHash), (tracked) => tracker.receipt(tracked, millis)),
      ),
    tracker,
  }
}
