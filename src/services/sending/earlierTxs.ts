/** An account's earlier transactions: waiting for them, and settling them. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { StoreError } from "../../errors/request.js"
import { type TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import type { Receipt } from "../../schema/dango/Outcome.js"
import type { Hash } from "../../schema/dango/Scalar.js"
import { millisLeft } from "../../trading/sending/deadline.js"
import { awaitSends, settleOpen } from "../../trading/sending/earlierSends.js"
import { stillInFlight } from "../../trading/sending/outstanding.js"
import type { SignError } from "./sendInputs.js"
import type { Sends } from "./sends.js"

/** What became of a keyed send. After `TxOutcomeUnknown` it is still open. */
export interface Settled {
  readonly idempotencyKey: string
  readonly txHash: Hash
  readonly result: Either.Either<Receipt, TxFailed | TxOutcomeUnknown>
}

export const settleOpenTxs = Effect.fnUntraced(function* ({
  sender,
  receiptOf,
}: Sends): Effect.fn.Return<ReadonlyArray<Settled>, InvalidInput | StoreError> {
  const due = (yield* monotonicMillis) + (yield* millisLeft(sender.policy))
  const rows = yield* settleOpen(sender)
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

/** Waits until none of this client's earlier transactions can still run. */
export const awaitOwnTxs = ({ sender, submitter }: Sends): Effect.Effect<void, SignError> =>
  awaitSends(sender, "all").pipe(
    Effect.catchTag("TxOutcomeUnknown", stillInFlight),
    Effect.map((earlier) => earlier.forEach(submitter.reach)),
  )
