/** Finds out from the chain itself what became of a transaction. The indexer's silence proves nothing. */
import * as Effect from "effect/Effect"
import { canonicalJson } from "../../crypto/canonicalJson.js"
import { type RequestError, ServerError } from "../../errors/request.js"
import { TxFailed } from "../../errors/transaction.js"
import { RecentMap } from "../../internal/recentMap.js"
import { usedItsNonce } from "../../schema/eventTree.js"
import { member } from "../../schema/Json.js"
import type { TxRecord } from "../../schema/Outcome.js"
import type { BlockCache, Run } from "../nodeApi/blockCache.js"
import { type AskChain, nonceWindow, type WindowAtHeight } from "../queries/factory.js"
import { type SharedRead, sharedRead } from "./sharedRead.js"
import { standingOf, type Terms, termsOf } from "./terms.js"
import type { Tracked } from "./tracked.js"

/** `pending`: it has not run, and still can. `unseen`: nothing is known. */
export type Finding = TxRecord | "pending" | "unseen"

/** Fails with `TxFailed` only if the transaction never ran and never can. */
export type Prove = (tracked: Tracked, maxAgeMillis: number) => Effect.Effect<Finding, TxFailed | RequestError>

const maxSearchedBlocks = 2_000
const rememberedWindows = 100

export const failureOf = ({ outcome, txHash }: TxRecord): TxFailed =>
  TxFailed.fromChain("block", outcome.error ?? "", txHash)

const notRun = (
  tracked: Tracked,
  reason: "Nonce" | "Expired",
  chainMessage: string,
): Effect.Effect<never, TxFailed> => {
  const { txHash, failedRun, refusal } = tracked
  const error = failedRun
    ? failureOf(failedRun)
    : (refusal ?? new TxFailed({ stage: "check", reason, chainMessage, txHash }))
  tracked.fate = { status: "notRun", error }
  return Effect.fail(error)
}

const usedNonceOf = (terms: Terms, { tx, record }: Run): boolean =>
  member(tx.data, "nonce") === terms.nonce &&
  tx.sender === terms.sender &&
  termsOf(tx)?.sessionKey === terms.sessionKey &&
  usedItsNonce(record.outcome)

// The signature is compared too, so that a node which hashes otherwise than we do cannot make ours pass for another.
const isOwn = ({ txHash, tx: own }: Tracked, { tx }: Run): boolean =>
  tx.hash === txHash || (own !== undefined && canonicalJson(own.credential) === canonicalJson(tx.credential ?? null))

export const makeProve = (chain: AskChain, blocks: BlockCache): Prove => {
  const windows = new RecentMap<string, SharedRead<WindowAtHeight, RequestError>>(rememberedWindows)

  const windowOf = ({ sender, sessionKey }: Terms): SharedRead<WindowAtHeight, RequestError> => {
    const id = `${sender} ${sessionKey}`
    const window = windows.get(id) ?? sharedRead(nonceWindow(chain, sender, sessionKey))
    windows.set(id, window)
    return window
  }

  /** The one run that used the nonce, among all the blocks that could hold this transaction. */
  const findUser = Effect.fnUntraced(function* (tracked: Tracked, terms: Terms, window: WindowAtHeight) {
    const from = tracked.absentAt + 1
    const to = tracked.fate?.status === "ran" ? tracked.fate.height : window.height
    // What has expired can only be near the start, and anything else is most likely near the tip.
    const isForward = tracked.absentAt > 0 && window.blockMillis >= terms.endMillis
    for (let step = 0; step <= to - from; step++) {
      if (step === maxSearchedBlocks) {
        const message = `The transaction's nonce is spent, and ${step} blocks were read without finding by whom.`
        return yield* new ServerError({ reason: "Limit", message })
      }
      const block = yield* isForward ? blocks.at(from + step, to) : blocks.at(to - step)
      const user = block.runs.find((run) => usedNonceOf(terms, run))
      if (user !== undefined || (isForward && block.millis >= terms.endMillis)) return user
    }
    return undefined
  })

  return Effect.fnUntraced(function* (tracked, maxAgeMillis) {
    const { txHash, failedRun } = tracked
    if (tracked.terms === undefined && failedRun !== undefined) {
      const run = (yield* blocks.at(failedRun.height)).runs.find(({ tx }) => tx.hash === txHash)
      tracked.terms = run && termsOf(run.tx)
      // With no nonce there is nothing more to learn.
      if (run !== undefined && tracked.terms === undefined) return failedRun
    }
    const { terms } = tracked
    if (terms === undefined) return tracked.tx === undefined ? "unseen" : "pending"

    const window = yield* windowOf(terms)(maxAgeMillis)
    if (window.height < tracked.absentAt) return "unseen"
    switch (standingOf(terms, window)) {
      case "open":
        tracked.absentAt = window.height
        return "pending"
      case "expired":
        return yield* notRun(tracked, "Expired", "transaction expired before a block took it")
      case "passedOver":
        return yield* notRun(tracked, "Nonce", "nonce is too old: later transactions overtook it")
      case "spent": {
        const user = yield* findUser(tracked, terms, window)
        if (user !== undefined && isOwn(tracked, user)) return user.record
        return yield* notRun(tracked, "Nonce", "nonce is too old: another transaction used it, or 20 overtook it")
      }
    }
  })
}
