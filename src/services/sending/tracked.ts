/** What a client knows of a transaction, and how the steps of one send share it. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { RequestError } from "../../errors/request.js"
import { type TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import type { Sent, TxRecord } from "../../schema/Outcome.js"
import type { Hash } from "../../schema/Scalar.js"
import type { Tx } from "../../schema/Tx.js"
import { notSentInTime, type Progress } from "../../trading/sending/deadline.js"
import { type Terms, termsOf } from "./terms.js"

/** What is proved. A transaction that `ran` has used its nonce, whether or not its messages succeeded. */
export type Fate =
  | { readonly status: "ran"; readonly height: number; readonly isIndexed?: boolean }
  | { readonly status: "notRun"; readonly error: TxFailed }

export interface Tracked {
  readonly txHash: Hash
  /** Absent if only the hash is known. */
  readonly tx: Tx | undefined
  terms: Terms | undefined
  /** `new`: no copy is anywhere. `brought`: by a caller, who may have sent it before. `out`: a node may have it. */
  history: "new" | "brought" | "out"
  /** For `brought` bytes: whether they come straight from a signer, so that no earlier copy is on its way. */
  isUnused?: boolean | undefined
  /** A height by which it had certainly not run. */
  absentAt: number
  /** When a node last took it, or was offered it again. Times here are monotonic milliseconds. */
  offeredAt: number
  /** When it was signed, if that was here. */
  signedAt?: number | undefined
  /** Whether it is in the journal, from where it can be sent again at any time. */
  isKeyed?: boolean | undefined
  /** A run that failed before it used its nonce, so that a copy could still succeed. */
  failedRun?: TxRecord | undefined
  /** The mempool's answer to the last copy, if that was a refusal. */
  refusal?: TxFailed | undefined
  fate?: Fate | undefined
  /** Tells the `Info` that sent it of a success that was seen with no wait. */
  onSuccess?: Effect.Effect<void> | undefined
}

export type Signed = Tracked & Sent

export const track = <T extends Tx | undefined>(
  { txHash, tx }: { readonly txHash: Hash; readonly tx: T },
  history: Tracked["history"],
  absentAt = 0,
): Tracked & { readonly tx: T } => ({
  txHash,
  tx,
  terms: tx && termsOf(tx),
  history,
  absentAt,
  offeredAt: Number.NEGATIVE_INFINITY,
})

/** What a signer has given to its caller, and no client has been handed since. */
export const unusedTxs = new WeakSet<Tx>()

/** `input` is the caller's object, and `sent` its checked copy. */
export const trackBrought = (input: Tx, sent: Sent): Signed => ({
  ...track(sent, "brought"),
  isUnused: unusedTxs.delete(input),
})

export const sentOf = ({ tx, txHash }: Signed): Sent => ({ tx, txHash })

/**
 * One call of `Exchange`. It goes through whatever `Signer` and `Info` the user has provided, so what the steps
 * know travels beside them, in the context.
 */
export interface Send {
  progress?: Progress | undefined
  /** Values that were checked or built here. Any other is checked, as when a wrapper has changed it. */
  readonly checked: Set<unknown>
  /** The transaction of the present attempt. */
  tracked?: Signed | undefined
  /** Whether our own `Info` has kept its `history`. Under another, it may be out from the start. */
  isFollowed?: boolean | undefined
  /** Why the last try failed. */
  lastError?: RequestError | undefined
}

export class CurrentSend extends Context.Reference<CurrentSend>()("effect-dango/CurrentSend", {
  defaultValue: (): Send | undefined => undefined,
}) {}

/** Runs a call of `Info` on a transaction that the caller knows more of than its argument says. */
export const knowing = <A, E>(tracked: Signed, call: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.provideService(call, CurrentSend, { checked: new Set(), tracked })

/** The send's transaction, if that has run or may still. */
export const leftOut = ({ tracked, isFollowed }: Send): Signed | undefined =>
  tracked?.fate?.status === "notRun" || (isFollowed && tracked?.history !== "out") ? undefined : tracked

export const lateError = (send: Send, millis: number, out = leftOut(send)): RequestError | TxOutcomeUnknown =>
  out === undefined
    ? (send.lastError ?? notSentInTime(millis))
    : new TxOutcomeUnknown({ txHash: out.txHash, cause: send.lastError })

/** Tells those who wait behind a send once its broadcast has got through. */
export const notingDelivery = <A, E>(
  { progress }: Send,
  { fate }: Tracked,
  broadcast: Effect.Effect<A, E>,
): Effect.Effect<A, E> => (progress && fate === undefined ? Effect.tap(broadcast, progress.delivered) : broadcast)
