/** Looks for a transaction in the index and on the chain, and moves its state by what they prove. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { type RequestError, ServerError } from "../../errors/request.js"
import { TxFailed } from "../../errors/transaction.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { RecentMap } from "../../internal/recentMap.js"
import { type SharedRead, sharedRead } from "../../internal/sharedRead.js"
import { timeoutFail } from "../../internal/timeout.js"
import { usedItsNonce } from "../../schema/dango/eventTree.js"
import type { TxRecord } from "../../schema/dango/Outcome.js"
import type { Hash } from "../../schema/dango/Scalar.js"
import type { Tx } from "../../schema/dango/Tx.js"
import type { ChainReads } from "../info/chain.js"
import { makeBlockCache } from "../nodeApi/blockCache.js"
import type { Operations } from "../nodeApi/operations.js"
import type { NodeHttp } from "../nodeHttp.js"
import { nonceWindow, type WindowAtHeight } from "../queries/factory.js"
import { type FindMarked, makeFindMarked, type Signatory } from "./marks.js"
import { findRun, standingOf, type Terms, termsOf } from "./proof.js"
import type { Tracked } from "./trackedTx.js"

type Any = Tracked<Tx | undefined>

/** `pending`: it has not run, and still can. `unseen`: nothing is known. */
export type Finding = TxRecord | "pending" | "unseen"

export interface TxSearch {
  readonly lookUp: (tracked: Any) => Effect.Effect<TxRecord | undefined, RequestError>
  /**
   * Looks once in the index. With `maxAgeMillis` the chain is asked too, and then the index may be down.
   * A `TxFailed` is proof that it never runs.
   */
  readonly examine: (tracked: Any, maxAgeMillis: number | undefined) => Effect.Effect<Finding, TxFailed | RequestError>
  readonly windowOf: (terms: Terms) => SharedRead<WindowAtHeight, RequestError>
  readonly history: (signatory: Signatory) => FindMarked
}

// In milliseconds.
const longestLookUp = 5_000
// How far a block's time may trail the signing of what it holds.
const blockLag = 30_000

const rememberedWindows = 100

/** The same bytes can be in two blocks. At most one run uses the nonce, and only that one runs the messages. */
const decisive = (records: ReadonlyArray<TxRecord>): TxRecord | undefined =>
  records.find(({ outcome }) => usedItsNonce(outcome)) ??
  records.toSorted((a, b) => a.height - b.height || a.index - b.index)[0]

export const failureOf = ({ outcome, txHash }: TxRecord): TxFailed =>
  TxFailed.fromChain("block", outcome.error ?? "", txHash)

/** `onIndexed` is told of each run that the index has, which can be found again by its hash alone. */
export const makeTxSearch = (
  chain: ChainReads,
  node: Operations,
  http: NodeHttp,
  onIndexed: (txHash: Hash) => void,
): TxSearch => {
  const windows = new RecentMap<string, SharedRead<WindowAtHeight, RequestError>>(rememberedWindows)
  const blocks = makeBlockCache(http)

  const windowOf: TxSearch["windowOf"] = ({ sender, sessionKey }) => {
    const id = `${sender} ${sessionKey}`
    const window = windows.get(id) ?? sharedRead(nonceWindow(chain, sender, sessionKey))
    windows.set(id, window)
    return window
  }

  const lookUp: TxSearch["lookUp"] = ({ id, signedAt }) =>
    Effect.flatMap(monotonicMillis, (now) =>
      Effect.map(
        node.findTx(id, signedAt === undefined ? Number.POSITIVE_INFINITY : now - signedAt.monotonic),
        (records) => decisive(records.filter(({ txHash }) => txHash === id)),
      ),
    )

  const neverRan = (
    tracked: Any,
    reason: "Nonce" | "Expired",
    chainMessage: string,
  ): Effect.Effect<never, TxFailed> => {
    const { id: txHash, failedRun, refusal } = tracked
    const error = failedRun
      ? failureOf(failedRun)
      : (refusal ?? new TxFailed({ stage: "check", reason, chainMessage, txHash }))
    tracked.moveTo({ _tag: "NeverRan", error })
    return Effect.fail(error)
  }

  /** Another sender may have used a twin's nonce hours ago, and only the blocks since it was signed matter. */
  const earliestBlock = Effect.fnUntraced(function* ({ isTwin, signedAt }: Any, { blockMillis }: WindowAtHeight) {
    if (!isTwin || signedAt === undefined) return 0
    const age = Math.max(
      (yield* monotonicMillis) - signedAt.monotonic,
      (yield* Clock.currentTimeMillis) - signedAt.host,
    )
    return Math.max(0, blockMillis - age - blockLag)
  })

  const prove = Effect.fnUntraced(function* (
    tracked: Any,
    maxAgeMillis: number,
  ): Effect.fn.Return<Finding, TxFailed | RequestError> {
    const { id: txHash, tx, failedRun } = tracked
    if (tracked.terms === undefined && failedRun !== undefined) {
      const run = (yield* blocks.at(failedRun.height)).runs.find(({ tx }) => tx.hash === txHash)
      tracked.terms = run && termsOf(run.tx)
      // With no nonce there is nothing more to learn.
      if (run !== undefined && tracked.terms === undefined) return failedRun
    }
    const { terms } = tracked
    if (terms === undefined) return tx === undefined ? "unseen" : "pending"

    const window = yield* windowOf(terms)(maxAgeMillis)
    const { absentAt, state } = tracked
    if (window.height < absentAt) return "unseen"
    switch (standingOf(terms, window)) {
      case "open":
        tracked.absentAt = window.height
        return "pending"
      case "expired":
        return yield* neverRan(tracked, "Expired", "transaction expired before a block took it")
      case "passedOver":
        return yield* neverRan(tracked, "Nonce", "nonce is too old: later transactions overtook it")
      case "spent": {
        const to = state._tag === "Ran" ? state.height : window.height
        const notBefore = yield* earliestBlock(tracked, window)
        const run = yield* findRun(blocks, { txHash, tx, terms, absentAt, to, notBefore }, window)
        return (
          run ?? (yield* neverRan(tracked, "Nonce", "nonce is too old: another transaction used it, or 20 overtook it"))
        )
      }
    }
  })

  const inTime = timeoutFail(
    longestLookUp,
    () => new ServerError({ reason: "Timeout", message: "The lookup of the transaction got no answer in time." }),
  )

  const examine: TxSearch["examine"] = Effect.fnUntraced(function* (tracked, maxAgeMillis) {
    if (tracked.state._tag === "NeverRan") return yield* tracked.state.error
    const looked = yield* Effect.either(tracked.terms === undefined ? lookUp(tracked) : inTime(lookUp(tracked)))
    const record = Either.getOrUndefined(looked)
    if (record !== undefined && usedItsNonce(record.outcome)) {
      tracked.moveTo({ _tag: "Ran", height: record.height })
      onIndexed(tracked.id)
      return record
    }
    // A failure that left the nonce free may be a repeat of a run that is not indexed yet, so it settles nothing.
    if (record !== undefined) tracked.failedRun = record
    const maxAge = maxAgeMillis ?? (record === undefined ? undefined : 0)
    // A node whose window cannot be read may still have an index that can.
    const isUnread = (error: TxFailed | RequestError): boolean =>
      error._tag === "ServerError" && error.reason === "Decode"
    const finding: Finding =
      maxAge === undefined
        ? "unseen"
        : yield* Effect.catchIf(prove(tracked, maxAge), isUnread, () => Effect.succeed<Finding>("unseen"))
    if (typeof finding === "object") tracked.moveTo({ _tag: "Ran", height: finding.height })
    else if (finding === "unseen" || tracked.terms === undefined) yield* looked
    return finding
  })

  return { lookUp, examine, windowOf, history: (signatory) => makeFindMarked(http, blocks, signatory) }
}
