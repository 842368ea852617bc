/** An account's earlier transactions: waiting for them, settling them, and what their keys hold. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { StoreError } from "../../errors/request.js"
import { type TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import type { Receipt } from "../../schema/dango/Outcome.js"
import type { Hash } from "../../schema/dango/Scalar.js"
import { cancelTag } from "../../trading/Sender.js"
import { millisLeft } from "../../trading/sending/deadline.js"
import { earlierSendsOf } from "../../trading/sending/earlierSends.js"
import { stillInFlight } from "../../trading/sending/outstanding.js"
import type { SignError } from "./checks.js"
import type { Sends } from "./sends.js"
import { marketTag } from "./steps.js"

/** What became of a keyed send. After `TxOutcomeUnknown` it is still open. */
export interface Settled {
  readonly idempotencyKey: string
  readonly txHash: Hash
  readonly result: Either.Either<Receipt, TxFailed | TxOutcomeUnknown>
}

export interface EarlierTxs {
  /**
   * Waits until no earlier send to a pair, or none at all, can still run, and gives a height that shows all they did.
   * Unless it is for the client's `"own"`, that includes what the journal has open, if the journal answers.
   */
  readonly awaitEarlier: (pairId?: string, whose?: "own" | "all") => Effect.Effect<number, SignError>
  /** Whether a send has lost its caller, and its outcome is not known yet. */
  readonly inDoubt: (pairId?: string) => boolean
  /** A height that shows all of this client's transactions whose end is known. */
  readonly lastHeight: () => number
  readonly settleOpen: Effect.Effect<ReadonlyArray<Settled>, InvalidInput | StoreError>
  /** Whether a transaction under the key has run, or may still. */
  readonly knowsKey: (key: string) => Effect.Effect<boolean, StoreError>
  /** Drops a settled key before its time. */
  readonly forgetKey: (key: string) => Effect.Effect<void, StoreError>
}

const tagsOf = (pairId: string | undefined, whose: "own" | "all"): ReadonlyArray<string> | "all" =>
  pairId === undefined ? "all" : [marketTag(pairId), ...(whose === "own" ? [cancelTag] : [])]

/** It has no state of its own. */
export const earlierTxsOf = ({ sender, submitter, receiptOf, reach, newest, sweptAt }: Sends): EarlierTxs => {
  const [{ policy }, earlierSends] = [sender, earlierSendsOf(sender)]

  const lastHeight = (): number => Math.max(newest(), submitter.overAt())

  const awaitEarlier: EarlierTxs["awaitEarlier"] = (pairId, whose = "all") =>
    Effect.suspend(() => earlierSends.awaitSends(tagsOf(pairId, whose), { withJournal: whose === "all" })).pipe(
      Effect.catchTag("TxOutcomeUnknown", stillInFlight),
      Effect.map((earlier) => {
        earlier.forEach(reach)
        return Math.max(lastHeight(), sweptAt())
      }),
    )

  const settleOpen = Effect.gen(function* () {
    const due = (yield* monotonicMillis) + (yield* millisLeft(policy))
    const rows = yield* earlierSends.settleOpen()
    const found = yield* Either.all(rows.map(({ key, found }) => Either.map(found, (each) => ({ key, ...each }))))
    const left = Math.max(0, due - (yield* monotonicMillis))
    return yield* Effect.forEach(
      found,
      ({ key: idempotencyKey, signed, outcome }) => {
        const txHash = signed.id
        const cause = outcome._tag === "Pending" ? outcome.cause : undefined
        const result =
          outcome._tag === "Pending"
            ? Effect.fail(cause instanceof TxOutcomeUnknown ? cause : new TxOutcomeUnknown({ txHash, cause }))
            : receiptOf(signed, left + 1_000, outcome._tag === "Ran" ? outcome.result.record : undefined)
        return Effect.map(Effect.either(result), (result): Settled => ({ idempotencyKey, txHash, result }))
      },
      { concurrency: "unbounded" },
    )
  })

  return {
    awaitEarlier,
    inDoubt: (pairId) => earlierSends.inDoubt(tagsOf(pairId, "own")),
    lastHeight,
    settleOpen,
    knowsKey: sender.knowsKey,
    forgetKey: earlierSends.forgetKey,
  }
}
