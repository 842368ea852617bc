/** The methods of `Info` that deal with transactions. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Metric from "effect/Metric"
import * as Option from "effect/Option"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError } from "../../errors/request.js"
import { TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { RecentMap } from "../../internal/recentMap.js"
import { timeoutFail } from "../../internal/timeout.js"
import { traced } from "../../internal/traced.js"
import { type Receipt, type Sent, TxOutcome, type TxRecord } from "../../schema/Outcome.js"
import type { Hash } from "../../schema/Scalar.js"
import type { Tx, UnsignedTx } from "../../schema/Tx.js"
import { deadlineMillis, makeDeadlines } from "../../trading/sending/deadline.js"
import * as Metrics from "../../transport/Metrics.js"
import type { Policy } from "../../transport/RetryPolicy.js"
import type { HttpClient } from "../HttpClient.js"
import type { ChainReads } from "../info/chain.js"
import { makeBlockCache } from "../nodeApi/blockCache.js"
import type { Operations } from "../nodeApi/operations.js"
import { checkTxHash, type Read } from "../queries/contractQuery.js"
import { type BroadcastError, makeBroadcast } from "./broadcast.js"
import { checkAndHash, checkUnsigned } from "./checks.js"
import { isHopeless, makeFollower, type Wait } from "./follow.js"
import { failureOf, makeProve } from "./proof.js"
import { toReceipt } from "./receipt.js"
import {
  CurrentSend,
  lateError,
  notingDelivery,
  type Send,
  type Signed,
  type Tracked,
  track,
  trackBrought,
} from "./tracked.js"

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
}

const rememberedTxs = 10_000

const readOutcome = decodeReply(TxOutcome)

const count = (outcome: string): Effect.Effect<void> =>
  Metric.increment(Metric.tagged(Metrics.transactions, "outcome", outcome))

const countAccepted = count("accepted")
const countFailed = ({ _tag }: BroadcastError): Effect.Effect<void> =>
  count(_tag === "TxFailed" ? "refused" : _tag === "TxOutcomeUnknown" ? "unknown" : "unsent")

/**
 * A run that failed on its fee or key left its nonce free. If no copy has run by the end of the wait, none is on its
 * way, and only a key would send another.
 */
const endOfWait = (tracked: Tracked, { finding, error }: Wait): TxFailed | TxOutcomeUnknown => {
  const { txHash, failedRun, absentAt, isKeyed, refusal } = tracked
  return failedRun !== undefined && finding === "pending" && absentAt >= failedRun.height && !isKeyed && !error
    ? failureOf(failedRun)
    : new TxOutcomeUnknown({ txHash, cause: error ?? refusal })
}

export const transactionCalls = (
  chain: ChainReads,
  node: Operations,
  http: HttpClient["Type"],
  policy: Effect.Effect<Policy>,
): TransactionCalls => {
  const follower = makeFollower(node, makeProve(chain, makeBlockCache(http)), policy)
  const broadcast = makeBroadcast(node, follower, policy)
  const withDeadline = makeDeadlines()
  const deadline = Effect.flatMap(policy, ({ deadline }) => deadlineMillis(deadline))
  // Only what may be out. Bytes that were reported as not sent must never go later.
  const remembered = new RecentMap<Hash, Signed>(rememberedTxs)

  const recall = (txHash: Hash): Effect.Effect<Tracked> =>
    Effect.map(CurrentSend, (send) =>
      send?.tracked?.txHash === txHash
        ? send.tracked
        : (remembered.get(txHash) ?? track({ txHash, tx: undefined }, "out")),
    )

  const broadcastFor = (send: Send, tracked: Signed): Effect.Effect<Sent, BroadcastError> => {
    send.isFollowed = true
    tracked.onSuccess = Effect.map(count("succeeded"), () => void remembered.delete(tracked.txHash))
    return Effect.zipRight(Effect.annotateCurrentSpan("txHash", tracked.txHash), broadcast(tracked, send)).pipe(
      Effect.onExit((exit) => {
        if (tracked.history === "out") remembered.set(tracked.txHash, tracked)
        if (exit._tag === "Success") return countAccepted
        return exit.cause._tag === "Fail"
          ? countFailed(exit.cause.error)
          : count(tracked.history === "out" ? "unknown" : "unsent")
      }),
    )
  }

  const broadcastTxSync = Effect.fnUntraced(function* (input: Tx) {
    const outer = yield* CurrentSend
    if (outer?.tracked !== undefined && outer.tracked.tx === input) return yield* broadcastFor(outer, outer.tracked)
    const sent = yield* checkAndHash(input)
    if (outer?.tracked?.txHash === sent.txHash) return yield* broadcastFor(outer, outer.tracked)
    const tracked = remembered.get(sent.txHash) ?? trackBrought(input, sent)
    const millis = yield* deadline
    const send: Send = { checked: new Set(), tracked }
    return yield* withDeadline(
      millis,
      (progress) => {
        send.progress = progress
        return notingDelivery(send, tracked, broadcastFor(send, tracked))
      },
      () => lateError(send, millis),
    )
  })

  const receiptOf = (record: TxRecord): Effect.Effect<Receipt, TxFailed | TxOutcomeUnknown> =>
    record.outcome.error !== undefined
      ? failureOf(record)
      : Effect.flatMap(policy, ({ inclusion }) =>
          Effect.retry(chain.appConfig, { schedule: inclusion, until: isHopeless }),
        ).pipe(
          Effect.flatMap(({ addresses }) => toReceipt(record, addresses.perps)),
          Effect.mapError((cause) => new TxOutcomeUnknown({ txHash: record.txHash, cause })),
        )

  const waitForTx = Effect.fnUntraced(function* (input: string) {
    const tracked = yield* recall(yield* checkTxHash(input))
    const wait: Wait = {}
    return yield* follower.follow(tracked, wait).pipe(
      Effect.mapError((error) => (error._tag === "TxFailed" ? error : endOfWait(tracked, wait))),
      // What the index has can be found again by its hash alone.
      Effect.tap(() => tracked.fate?.status === "ran" && tracked.fate.isIndexed && remembered.delete(tracked.txHash)),
      Effect.flatMap(receiptOf),
      timeoutFail(yield* deadline, () => endOfWait(tracked, wait)),
      Effect.tapBoth({
        onSuccess: () => count("succeeded"),
        onFailure: ({ _tag }) => count(_tag === "TxFailed" ? "failed" : "unknown"),
      }),
    )
  })

  return {
    simulate: (tx) =>
      Effect.flatMap(CurrentSend, (send) => (send?.checked.has(tx) ? Either.right(tx) : checkUnsigned(tx))).pipe(
        Effect.flatMap(node.simulate),
        Effect.flatMap(readOutcome),
        Effect.tap(({ error }) => (error === undefined ? Effect.void : TxFailed.fromChain("simulate", error))),
        traced("Info.simulate"),
      ),
    broadcastTxSync: (tx) => broadcastTxSync(tx).pipe(traced("Info.broadcastTxSync")),
    searchTx: (txHash) =>
      checkTxHash(txHash).pipe(
        Effect.flatMap(recall),
        Effect.flatMap(follower.lookUp),
        Effect.map(Option.fromNullable),
        traced("Info.searchTx"),
      ),
    waitForTx: (txHash) => waitForTx(txHash).pipe(traced("Info.waitForTx")),
  }
}
