/** What a client knows of one transaction. The `Tracker` moves its state. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { TxFailed } from "../../errors/transaction.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import type { JsonObject } from "../../schema/codec/Json.js"
import type { Sent, TxRecord } from "../../schema/dango/Outcome.js"
import type { Hash } from "../../schema/dango/Scalar.js"
import type { Tx } from "../../schema/dango/Tx.js"
import type { Outcome } from "../../trading/Sender.js"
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
  /** Until when `awaitEnd` sends it again if it seems lost. */
  resendUntil = Number.POSITIVE_INFINITY
  /** How far the host's clock was ahead of the monotonic one when a caller last asked for it to be sent. */
  hostLead: number | undefined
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

/** A transaction that a node has taken, with its run if that has just been read. */
export interface Taken {
  readonly tracked: Tracked
  readonly record?: TxRecord | undefined
}

export const outcomeOf = (tracked: Tracked, record?: TxRecord): Outcome<Taken, TxFailed> => {
  const { state } = tracked
  if (state._tag === "Ran") return { _tag: "Ran", result: { tracked, record } }
  return state._tag === "NeverRan" ? state : { _tag: "Pending" }
}

/** It grows by the time that the host sleeps. */
export const hostLead: Effect.Effect<number> = Effect.zipWith(
  Clock.currentTimeMillis,
  monotonicMillis,
  (host, monotonic) => host - monotonic,
)

// In milliseconds.
const longestSleep = 60_000

/** Bytes with no expiry would run however late, so after a sleep they go again only if a caller asks anew. */
export const hasSlept = (tracked: Tracked<Tx | undefined>): Effect.Effect<boolean> =>
  Effect.map(hostLead, (lead) => lead - (tracked.hostLead ?? lead) > longestSleep)
