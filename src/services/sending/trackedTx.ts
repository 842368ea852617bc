/** What a client knows of one transaction. The `Tracker` moves its state. */
import type { TxFailed } from "../../errors/transaction.js"
import type { JsonObject } from "../../schema/codec/Json.js"
import type { Sent, TxRecord } from "../../schema/dango/Outcome.js"
import type { Hash } from "../../schema/dango/Scalar.js"
import type { Tx } from "../../schema/dango/Tx.js"
import { type Terms, termsOf } from "./proof.js"

/**
 * `Unsent`: no node has taken a copy from this client. It was signed here for one send, or came straight from a
 * `signer`, or from a `caller` who may have sent it before. `Pending`: a node may have it. `Ran`: it has used its
 * nonce, whether or not its messages succeeded. A state only moves down this list.
 */
export type TxState =
  | { readonly _tag: "Unsent"; readonly from: "send" | "signer" | "caller" }
  | { readonly _tag: "Pending"; readonly mayResend: boolean }
  | { readonly _tag: "Ran"; readonly height: number }
  | { readonly _tag: "NeverRan"; readonly error: TxFailed }

/** A transaction, of which only the hash may be known. Times are monotonic milliseconds. */
export class Tracked<T extends Tx | undefined = Tx> {
  terms: Terms | undefined
  /** When a node last took it, or was offered it again. */
  offeredAt = Number.NEGATIVE_INFINITY
  /** When it was signed, if that was here, and the same by the host's clock. */
  signedAt: { readonly monotonic: number; readonly host: number } | undefined
  /** Whether it is in the journal, from where it can be sent again at any time. */
  isKeyed = false
  /** Whether its very first copy was refused as one that has run. */
  isTwin = false
  /** A run that failed before it used its nonce, so that a copy could still succeed. */
  failedRun: TxRecord | undefined
  /** The mempool's answer to the last copy, if that was a refusal. */
  refusal: TxFailed | undefined

  constructor(
    readonly id: Hash,
    readonly tx: T,
    private current: TxState,
    /** A height by which it had certainly not run. */
    public absentAt = 0,
  ) {
    this.terms = tx && termsOf(tx)
  }

  get state(): TxState {
    return this.current
  }

  get nonce(): number {
    return this.terms?.nonce ?? 0
  }

  /** A proof stands for good. */
  moveTo(next: Exclude<TxState, { readonly _tag: "Unsent" }>): void {
    const { current } = this
    const isOpen = current._tag === "Unsent" || current._tag === "Pending"
    if (isOpen && !(current._tag === "Pending" && next._tag === "Pending" && current.mayResend)) this.current = next
  }

  mayBeOut(): boolean {
    return this.current._tag !== "Unsent"
  }

  /** As the journal keeps it. */
  toJson(): JsonObject {
    return { version: 1, tx: this.tx, absentAt: this.absentAt }
  }
}

export const sentOf = ({ tx, id }: Tracked): Sent => ({ tx, txHash: id })
