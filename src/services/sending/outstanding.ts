/** The account's transactions that may still run, for as long as a cancel may have to wait for them. */
import * as Effect from "effect/Effect"
import type { Hash } from "../../schema/Scalar.js"
import { makeInFlight, type Ticket } from "../../trading/sending/inFlight.js"
import type { Reading } from "../nonces/types.js"
import type { Account } from "./account.js"
import type { SignError } from "./options.js"
import { standingOf } from "./terms.js"
import type { Signed } from "./tracked.js"

export interface Out {
  readonly tracked: Signed
  /** Whether its nonce is in the signer's window, and not in that of another key of the account. */
  readonly isSigners: boolean
  /** One deadline after it was signed or handed in, in monotonic milliseconds. */
  resendUntil: number
  /** A transaction that only spends its nonce. */
  noOp?: Effect.Effect<Signed, SignError>
}

export interface Outstanding {
  readonly enter: () => Ticket<Out>
  /** Ends a call, with what it has left out, if anything. */
  readonly leave: (ticket: Ticket<Out>, tracked: Signed | undefined, resendUntil: number) => Effect.Effect<void>
  readonly find: (txHash: Hash) => Signed | undefined
  /** For a transaction that can no longer run. */
  readonly release: (txHash: Hash) => void
}

// The nonce store reads the window far more often than this, unless it is one that never does.
const readEvery = 1_000

export const makeOutstanding = ({ signer, window, readWindow }: Account): Outstanding => {
  const live = new Map<Hash, Out & { readonly tickets: Array<Ticket<Out>> }>()
  let swept: Reading | undefined

  const release = (txHash: Hash): void => {
    for (const ticket of live.get(txHash)?.tickets ?? []) ticket.release()
    live.delete(txHash)
  }

  const sweep = (): void => {
    const reading = window.lastRead()
    if (reading === undefined || reading === swept) return
    swept = reading
    for (const [txHash, { tracked, isSigners }] of live) {
      if (isSigners && tracked.terms && standingOf(tracked.terms, reading.chain) !== "open") release(txHash)
    }
  }

  return {
    enter: makeInFlight<Out>(),
    leave: (ticket, tracked, resendUntil) => {
      const terms = tracked?.terms
      if (tracked === undefined || tracked.fate !== undefined || terms?.sender !== signer.address) {
        return Effect.sync(ticket.release)
      }
      const isSigners = tracked.signedAt !== undefined || window.id.endsWith(`:${terms.sessionKey ?? terms.sender}`)
      const out = live.get(tracked.txHash) ?? { tracked, isSigners, resendUntil, tickets: [] }
      out.resendUntil = Math.max(out.resendUntil, resendUntil)
      out.tickets.push(ticket)
      live.set(tracked.txHash, out)
      ticket.leave(out)
      sweep()
      const isDue = live.size > 0 && live.size % readEvery === 0
      return isDue ? Effect.asVoid(Effect.forkDaemon(Effect.interruptible(Effect.exit(readWindow(0))))) : Effect.void
    },
    find: (txHash) => live.get(txHash)?.tracked,
    release,
  }
}
