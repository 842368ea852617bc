/** What the chain itself proves of a transaction, by its nonce and the blocks. The indexer's silence proves nothing. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import { canonicalJson } from "../../crypto/canonicalJson.js"
import { type RequestError, ServerError } from "../../errors/request.js"
import { parseDecimal } from "../../schema/codec/decimalText.js"
import { type Json, member } from "../../schema/codec/Json.js"
import { usedItsNonce } from "../../schema/dango/eventTree.js"
import type { TxRecord } from "../../schema/dango/Outcome.js"
import type { Hash } from "../../schema/dango/Scalar.js"
import type { Tx } from "../../schema/dango/Tx.js"
import type { BlockCache, Run } from "../nodeApi/blockCache.js"
import { type OnChain, windowSize } from "../nonces/nonceState.js"
import type { WindowAtHeight } from "../queries/factory.js"

/** On what terms the chain would run a transaction. */
export interface Terms {
  readonly sender: string
  readonly sessionKey: string | undefined
  readonly nonce: number
  /** No block of this time or later runs it. In milliseconds since the epoch, rounded up. */
  readonly endMillis: number
}

/** Reads the chain's decimal seconds. */
export const toNanos = (seconds: Json | undefined): bigint | undefined => {
  const parsed = typeof seconds === "string" ? parseDecimal(seconds) : undefined
  return parsed && BigDecimal.scale(parsed, 9).value
}

const millisOf = (seconds: Json | undefined): number => {
  const nanos = toNanos(seconds)
  return nanos === undefined ? Number.POSITIVE_INFINITY : Number((nanos + 999_999n) / 1_000_000n)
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
type Standing = "open" | "expired" | "passedOver" | "spent"

export const standingOf = ({ nonce, endMillis }: Terms, { seen, next, blockMillis }: OnChain): Standing => {
  if (seen.includes(nonce)) return "spent"
  // A window that is not yet full has forgotten nothing.
  if (nonce < (seen.length === 0 ? next : Math.min(...seen))) return seen.length < windowSize ? "passedOver" : "spent"
  return blockMillis >= endMillis ? "expired" : "open"
}

export const maxSearchedBlocks = 2_000

/** A transaction, and the blocks that could hold it. */
interface Search {
  readonly txHash: Hash
  readonly tx: Tx | undefined
  readonly terms: Terms
  /** A height by which it had certainly not run. */
  readonly absentAt: number
  /** The last block to read. */
  readonly to: number
  /** No block before this time holds it, in the chain's milliseconds. */
  readonly notBefore: number
}

const usedNonceOf = (terms: Terms, { tx, record }: Run): boolean =>
  member(tx.data, "nonce") === terms.nonce &&
  tx.sender === terms.sender &&
  termsOf(tx)?.sessionKey === terms.sessionKey &&
  usedItsNonce(record.outcome)

// The signature is compared too, so that a node which hashes otherwise than we do cannot make ours pass for another.
const isOwn = ({ txHash, tx: own }: Search, { tx }: Run): boolean =>
  tx.hash === txHash || (own !== undefined && canonicalJson(own.credential) === canonicalJson(tx.credential ?? null))

/** The run of a transaction whose nonce is `spent`. None proves that it never ran. */
export const findRun = Effect.fnUntraced(function* (
  blocks: BlockCache,
  search: Search,
  window: WindowAtHeight,
): Effect.fn.Return<TxRecord | undefined, RequestError> {
  const { terms, absentAt, to, notBefore } = search
  const from = absentAt + 1
  // What has expired can only be near the start, and anything else is most likely near the tip.
  const isForward = absentAt > 0 && window.blockMillis >= terms.endMillis && notBefore === 0
  for (let step = 0; step <= to - from; step++) {
    if (step === maxSearchedBlocks) {
      const message = `The transaction's nonce is spent, and ${step} blocks were read without finding by whom.`
      return yield* new ServerError({ reason: "Limit", message })
    }
    const block = yield* isForward ? blocks.at(from + step, to) : blocks.at(to - step)
    const user = block.runs.find((run) => usedNonceOf(terms, run))
    if (user !== undefined) return isOwn(search, user) ? user.record : undefined
    if (isForward ? block.millis >= terms.endMillis : block.millis < notBefore) break
  }
  return undefined
})
