/** Waits for outcomes on behalf of one account, and tells the journal and the waiting cancels what they are. */
import * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import * as Option from "effect/Option"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { StoreError } from "../../errors/request.js"
import type { TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import type { Receipt } from "../../schema/Outcome.js"
import type { Hash } from "../../schema/Scalar.js"
import type { Entry } from "../../trading/journal/entry.js"
import { deadlineMillis } from "../../trading/sending/deadline.js"
import { standing } from "../../trading/sending/keys.js"
import { checkTxHash } from "../queries/contractQuery.js"
import type { Account } from "./account.js"
import type { OpenKeys } from "./openKeys.js"
import type { Outstanding } from "./outstanding.js"
import { stepsOf } from "./steps.js"
import { knowing, type Signed } from "./tracked.js"

/** What became of a keyed send. After `TxOutcomeUnknown` it is still open. */
export interface Settled {
  readonly idempotencyKey: string
  readonly txHash: Hash
  readonly result: Either.Either<Receipt, TxFailed | TxOutcomeUnknown>
}

type Wait = Effect.Effect<Receipt, InvalidInput | TxFailed | TxOutcomeUnknown>

export interface Settling {
  readonly waitForTx: (txHash: string) => Wait
  readonly settleOpen: Effect.Effect<ReadonlyArray<Settled>, InvalidInput | StoreError>
  /** Settles in the background the keyed sends that nobody waits for, so that the journal can let them go. */
  readonly tidy: Effect.Effect<void>
}

const tidiedAtOnce = 200

export const makeSettling = ({ info, policy }: Account, outstanding: Outstanding, keys: OpenKeys): Settling => {
  let isTidying = false

  const waitFor = (tracked: Signed): Wait =>
    Effect.onExit(knowing(tracked, info.waitForTx(tracked.txHash)), (exit) => {
      if (exit._tag === "Success") tracked.fate ??= { status: "ran", height: exit.value.height }
      if (tracked.fate !== undefined) outstanding.release(tracked.txHash)
      return keys.noteFate(tracked)
    })

  /** Another process may have settled the entry since it was listed. */
  const takeUp = Effect.fnUntraced(function* (listed: Entry, resendUntil: number) {
    const entry = yield* standing(keys.journal, listed)
    if (Option.isNone(entry)) return []
    const tracked = yield* keys.restore(entry.value)
    const ticket = outstanding.enter()
    ticket.tag(stepsOf(tracked.tx.msgs).leaves)
    yield* outstanding.leave(ticket, tracked, resendUntil)
    return [{ idempotencyKey: listed.key, tracked }]
  })

  const settleOpen = Effect.gen(function* () {
    const resendUntil = (yield* monotonicMillis) + (yield* deadlineMillis((yield* policy).deadline))
    const entries = yield* keys.journal.unsettled(keys.owner)
    const open = yield* Effect.forEach(entries, (entry) => takeUp(entry, resendUntil), { concurrency: "unbounded" })
    // In the order of their nonces, so that none that goes again is overtaken by the others.
    const inOrder = open.flat().sort((a, b) => (a.tracked.terms?.nonce ?? 0) - (b.tracked.terms?.nonce ?? 0))
    return yield* Effect.forEach(
      inOrder,
      ({ idempotencyKey, tracked }) =>
        waitFor(tracked).pipe(
          // The hash and the deadline have been checked.
          Effect.catchTag("InvalidInput", Effect.die),
          Effect.either,
          Effect.map((result): Settled => ({ idempotencyKey, txHash: tracked.txHash, result })),
        ),
      { concurrency: "unbounded" },
    )
  })

  // One that stays unknown is left to `settleOpen`.
  const giveUpOn = (tracked: Signed): Effect.Effect<void> =>
    Effect.map(Effect.exit(waitFor(tracked)), () => keys.drop(tracked))

  const tidy = Effect.flatMap(keys.neglected, (neglected) => {
    if (neglected.length === 0) return Effect.void
    isTidying = true
    return Effect.forEach(neglected, giveUpOn, { concurrency: tidiedAtOnce, discard: true }).pipe(
      Effect.ensuring(
        Effect.sync(() => {
          isTidying = false
        }),
      ),
      Effect.interruptible,
      Effect.forkDaemon,
      Effect.asVoid,
    )
  })

  return {
    waitForTx: (input) =>
      Effect.suspend(() => {
        const txHash = checkTxHash(input)
        const tracked = txHash._tag === "Right" && (keys.find(txHash.right) ?? outstanding.find(txHash.right))
        return tracked ? waitFor(tracked) : info.waitForTx(input)
      }),
    settleOpen,
    tidy: Effect.suspend(() => (isTidying ? Effect.void : tidy)),
  }
}
