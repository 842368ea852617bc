/** What one reading of a nonce window proves about a transaction. */
import * as BigDecimal from "effect/BigDecimal"
import { parseDecimal } from "../../schema/decimalText.js"
import { type Json, member } from "../../schema/Json.js"
import { type OnChain, windowSize } from "../nonces/state.js"

/** On what terms the chain would run a transaction. */
export interface Terms {
  readonly sender: string
  readonly sessionKey: string | undefined
  readonly nonce: number
  /** No block of this time or later runs it. In milliseconds since the epoch, rounded up. */
  readonly endMillis: number
}

const millisOf = (seconds: Json | undefined): number => {
  const parsed = typeof seconds === "string" ? parseDecimal(seconds) : undefined
  if (parsed === undefined) return Number.POSITIVE_INFINITY
  return BigDecimal.unsafeToNumber(BigDecimal.ceil(BigDecimal.make(parsed.value, parsed.scale - 3)))
}

/** Of ours, or of anyone's in a block. A registration has none. */
export const termsOf = (tx: {
  readonly sender: string
  readonly data?: Json
  readonly credential?: Json
}): Terms | undefined => {
  const nonce = member(tx.data, "nonce")
  if (typeof nonce !== "number") return undefined
  const session = member(member(tx.credential, "session"), "session_info")
  const sessionKey = member(session, "session_key")
  return {
    sender: tx.sender,
    sessionKey: typeof sessionKey === "string" ? sessionKey : undefined,
    nonce,
    endMillis: Math.min(millisOf(member(tx.data, "expiry")), millisOf(member(session, "expire_at"))),
  }
}

/**
 * `open`: it has not run, and still can. `expired` and `passedOver`: it has not run, and never can.
 * `spent`: it cannot run from now on, and only the blocks tell whether it did. A node that lags shows an earlier
 * state, so at worst it says `open` for too long.
 *
 * So there are three proofs that it never runs: the last block is at or past its expiry, and its nonce is absent from
 * a window that would still hold it; its nonce is below a window that has never been full; or its nonce is spent, and
 * another transaction spent it or none of the blocks since it was signed holds it.
 */
export type Standing = "open" | "expired" | "passedOver" | "spent"

export const standingOf = ({ nonce, endMillis }: Terms, { seen, next, blockMillis }: OnChain): Standing => {
  if (seen.includes(nonce)) return "spent"
  // A window that is not yet full has forgotten nothing.
  if (nonce < (seen.length === 0 ? next : Math.min(...seen))) return seen.length < windowSize ? "passedOver" : "spent"
  return blockMillis >= endMillis ? "expired" : "open"
}
