/** Follows a transaction until it has run or is proved not to, and sends it again if the node has lost it. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schedule from "effect/Schedule"
import { type RequestError, ServerError } from "../../errors/request.js"
import { type TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { timeoutFail } from "../../internal/timeout.js"
import { usedItsNonce } from "../../schema/eventTree.js"
import type { TxRecord } from "../../schema/Outcome.js"
import type { Policy } from "../../transport/RetryPolicy.js"
import { ClientClosed } from "../../transport/unsent.js"
import type { Operations } from "../nodeApi/operations.js"
import { offer } from "./offer.js"
import type { Finding, Prove } from "./proof.js"
import type { Tracked } from "./tracked.js"

// In milliseconds. Most transactions are found before the chain is first asked.
const askChainEvery = 1_000
const longestLookUp = 5_000
const sharedReadAge = 500
export const resendAfter = 2_000
const longestResendGap = 8_000

/** The same bytes can be in two blocks. At most one run uses the nonce, and only that one runs the messages. */
const decisive = (records: ReadonlyArray<TxRecord>): TxRecord | undefined =>
  records.find(({ outcome }) => usedItsNonce(outcome)) ??
  records.toSorted((a, b) => a.height - b.height || a.index - b.index)[0]

/** A reply that came whole and could not be read will be no better the next time. */
export const isHopeless = (error: RequestError): boolean =>
  error._tag === "ServerError" &&
  (error.reason === "Decode" || error.reason === "Limit" || error.cause instanceof ClientClosed)

/** How a wait stands, for when it is cut short. */
export interface Wait {
  finding?: Finding | undefined
  error?: RequestError | undefined
}

export interface Follower {
  readonly lookUp: (tracked: Tracked) => Effect.Effect<TxRecord | undefined, RequestError>
  /** Looks once, in the index and on the chain. */
  readonly examine: (tracked: Tracked) => Effect.Effect<Finding, TxFailed | RequestError>
  /** Polls on the `inclusion` schedule. Each `TxFailed` here is proof that the transaction never runs. */
  readonly follow: (tracked: Tracked, wait: Wait) => Effect.Effect<TxRecord, TxFailed | TxOutcomeUnknown>
}

export const makeFollower = (node: Operations, prove: Prove, policy: Effect.Effect<Policy>): Follower => {
  const lookUp: Follower["lookUp"] = ({ txHash, signedAt }) =>
    Effect.flatMap(monotonicMillis, (now) =>
      Effect.map(signedAt === undefined ? node.findTx(txHash) : node.findTx(txHash, now - signedAt), (records) =>
        decisive(records.filter((record) => record.txHash === txHash)),
      ),
    )

  const inTime = timeoutFail(
    longestLookUp,
    () => new ServerError({ reason: "Timeout", message: "The lookup of the transaction got no answer in time." }),
  )

  // A node whose window cannot be read may still have an index that can.
  const askChain = (tracked: Tracked, maxAgeMillis: number): Effect.Effect<Finding, TxFailed | RequestError> =>
    Effect.catchIf(
      prove(tracked, maxAgeMillis),
      (error) => error._tag === "ServerError" && error.reason === "Decode",
      () => Effect.succeed<Finding>("unseen"),
    )

  /** With `maxAgeMillis`, the chain is asked too, and then the index may be down. */
  const examine = Effect.fnUntraced(function* (tracked: Tracked, maxAgeMillis: number | undefined) {
    if (tracked.fate?.status === "notRun") return yield* tracked.fate.error
    const looked = yield* Effect.either(tracked.terms === undefined ? lookUp(tracked) : inTime(lookUp(tracked)))
    const record = Either.getOrUndefined(looked)
    if (record !== undefined && usedItsNonce(record.outcome)) {
      tracked.fate = { status: "ran", height: record.height, isIndexed: true }
      return record
    }
    // A failure that left the nonce free may be a repeat of a run that is not indexed yet, so it settles nothing.
    if (record !== undefined) tracked.failedRun = record
    const maxAge = maxAgeMillis ?? (record === undefined ? undefined : 0)
    const finding: Finding = maxAge === undefined ? "unseen" : yield* askChain(tracked, maxAge)
    if (typeof finding === "object") tracked.fate = { status: "ran", height: finding.height }
    else if (finding === "unseen" || tracked.terms === undefined) yield* looked
    return finding
  })

  const follow: Follower["follow"] = Effect.fnUntraced(function* (tracked, wait) {
    const { txHash, tx } = tracked
    let polls: Schedule.ScheduleDriver<unknown, unknown> | undefined
    let askedAt: number | undefined
    let resendGap = resendAfter
    while (true) {
      const now = yield* monotonicMillis
      const asksChain =
        (tracked.failedRun ?? tracked.fate) !== undefined || now - (askedAt ?? tracked.offeredAt) >= askChainEvery
      const maxAge = asksChain ? (askedAt === undefined ? 0 : sharedReadAge) : undefined
      if (asksChain) askedAt = now
      const found = yield* Effect.either(examine(tracked, maxAge))
      if (Either.isRight(found)) {
        if (typeof found.right === "object") return found.right
        wait.finding = found.right
        wait.error = undefined
      } else if (found.left._tag === "TxFailed") return yield* found.left
      else {
        wait.error = found.left
        if (isHopeless(found.left)) break
      }
      // A run that failed in a block was not lost, and each copy would pay its fee again.
      const isLost = Either.getOrUndefined(found) === "pending" && tracked.failedRun === undefined
      if (isLost && tx !== undefined && now - tracked.offeredAt >= resendGap) {
        tracked.offeredAt = now
        resendGap = Math.min(resendGap * 2, longestResendGap)
        yield* Effect.ignore(offer(node, tracked, tx))
      }
      polls ??= yield* Schedule.driver((yield* policy).inclusion)
      if (Either.isLeft(yield* Effect.either(polls.next(new TxOutcomeUnknown({ txHash, cause: wait.error }))))) break
    }
    return yield* new TxOutcomeUnknown({ txHash, cause: wait.error ?? tracked.refusal })
  })

  return { lookUp, examine: (tracked) => examine(tracked, 0), follow }
}
