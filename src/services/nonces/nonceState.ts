/**
 * The nonces of one window, as pure steps over a value that a store can keep anywhere.
 *
 * The chain keeps an account's 20 highest nonces. It refuses one that is below them all, or more than
 * 100 above the highest. So a transaction is lost once 20 later ones overtake it, or one while the
 * window is still empty. A later one can overtake on the way to the mempool, or inside a block, which
 * runs post-only orders first and cancels next. A lease counts its possible overtakers, and no nonce
 * is given out that could be one too many.
 */
import * as Schema from "effect/Schema"
import { absentOr } from "../../schema/codec/combinators.js"
import { Count } from "../../schema/dango/Scalar.js"

/** What a transaction consists of, in the order in which a block runs them. */
export const Kind = Schema.Literal("postOnly", "cancel", "other")
export type Kind = typeof Kind.Type

const Lease = Schema.Struct({
  nonce: Count,
  kind: Kind,
  /** `unknown`: it may be in a mempool. Its nonce is not used again yet, but nothing waits for it. */
  status: Schema.Literal("sending", "accepted", "unknown"),
  overtakers: Count,
  /** On the store's clock, in milliseconds, as is `expiresAt`. */
  takenAt: Schema.Number,
  /** Unless it is accepted, it is given up then. That frees the window of a process that died while sending. */
  expiresAt: Schema.Number,
  /** Once accepted: the time of the first block that was seen without it, on the chain's clock. */
  missingSince: absentOr(Schema.Number),
})
export type Lease = typeof Lease.Type

export const State = Schema.Struct({
  version: Schema.Literal(1),
  next: Count,
  /** One above the highest nonce that the chain had seen when it was last read. */
  chainNext: Count,
  /** Whether the chain's window may still be empty. */
  empty: Schema.Boolean,
  leases: Schema.Array(Lease),
})
export type State = typeof State.Type

/** A window as the chain has it. */
export interface OnChain {
  /** The window's nonces. */
  readonly seen: ReadonlyArray<number>
  /** One above the highest of them. For an empty session window, one above the account's highest. */
  readonly next: number
  /** The time of the block that was read, in milliseconds since the epoch. */
  readonly blockMillis: number
  /** That block's height. */
  readonly height?: number | undefined
}

/** Long enough for a request to time out and be sent again. */
export const leaseMillis = 15_000
// A chain that has made blocks for this long without an accepted transaction has lost it.
const lostAfterMillis = 3_000
export const windowSize = 20
const maxAhead = 100

// Orders leave some room in both limits, so that a cancel need not wait for a block.
const aheadFor = (kind: Kind): number => (kind === "cancel" ? maxAhead : maxAhead - 10)
const overtakersFor = (kind: Kind, empty: boolean): number => (empty ? 0 : windowSize - (kind === "cancel" ? 1 : 4))

const canOvertake = (kind: Kind, { status, kind: earlier }: Lease): boolean =>
  status === "sending" || (status === "accepted" && Kind.literals.indexOf(kind) < Kind.literals.indexOf(earlier))

export const startingAt = (next: number): State => ({
  version: 1,
  next,
  chainNext: next,
  empty: true,
  leases: [],
})

/** `sender`: an earlier transaction must first reach the mempool. `block`: the chain must first move on. */
export type Blocked = "sender" | "block"

/**
 * Whose place a new nonce must not cost. An exit heeds only what is `moving`: not a transaction that is stuck, nor the
 * first order of an empty window. One that it overtakes fails, which is better than a late exit.
 */
export type Heeds = "all" | "moving" | "nothing"

export const stuckAfterMillis = 1_000

export const take = (
  state: State,
  kind: Kind,
  now: number,
  millis: number,
  heeds: Heeds = "all",
): readonly [Lease | Blocked, State] => {
  const room = heeds === "all" ? kind : "cancel"
  if (heeds !== "nothing" && state.next >= state.chainNext + aheadFor(room)) return ["block", state]
  const limit = overtakersFor(room, state.empty)
  const isHeeded = (lease: Lease): boolean =>
    heeds === "all" ||
    (heeds === "moving" && now - lease.takenAt < stuckAfterMillis && (lease.kind === "cancel" || !state.empty))
  const full = state.leases.filter((lease) => lease.overtakers >= limit && canOvertake(kind, lease) && isHeeded(lease))
  if (full.length > 0) {
    // While the window is empty, any one transaction that lands lifts its strict rule.
    const awaited = state.empty ? state.leases : full
    return [awaited.some(({ status }) => status === "accepted") ? "block" : "sender", state]
  }
  const leases = state.leases.map((lease) =>
    canOvertake(kind, lease) ? { ...lease, overtakers: lease.overtakers + 1 } : lease,
  )
  const taken: Lease = {
    nonce: state.next,
    kind,
    status: "sending",
    overtakers: 0,
    takenAt: now,
    expiresAt: now + millis,
  }
  return [taken, { ...state, next: state.next + 1, leases: [...leases, taken] }]
}

// The time tells a lease from a later one of the same nonce, after the first ran out.
const isSame = (a: Lease, b: Lease): boolean => a.nonce === b.nonce && a.takenAt === b.takenAt && a.status === "sending"

export const renew = (state: State, taken: Lease, expiresAt: number): State => ({
  ...state,
  leases: state.leases.map((lease) => (isSame(lease, taken) ? { ...lease, expiresAt } : lease)),
})

/** What became of a nonce. `unused`: its transaction certainly did not enter a mempool. */
export type Outcome = "accepted" | "unused" | "unknown"

export const settle = (state: State, taken: Lease, outcome: Outcome, now: number): State => {
  const held = state.leases.find((lease) => isSame(lease, taken))
  if (held === undefined) return state
  if (outcome !== "unused") {
    const settled = { ...held, status: outcome, expiresAt: now + leaseMillis }
    return { ...state, leases: state.leases.map((lease) => (lease === held ? settled : lease)) }
  }
  const isLast = state.next === held.nonce + 1 && held.nonce >= state.chainNext
  return { ...state, next: isLast ? held.nonce : state.next, leases: state.leases.filter((lease) => lease !== held) }
}

/**
 * Takes in what the chain says. `next` goes back only if nothing is in flight and nothing moved since
 * `before`, when the read began, since of two transactions with one nonce the second fails in its block.
 */
export const observe = (
  state: State,
  chain: OnChain,
  read: { readonly before: State | undefined; readonly now: number; readonly rewind: "always" | "ifStuck" },
): State => {
  const lowest = Math.min(...chain.seen)
  const isOver = ({ nonce, status, expiresAt, missingSince = chain.blockMillis }: Lease): boolean =>
    chain.seen.includes(nonce) ||
    (chain.seen.length > 0 && nonce < lowest) ||
    (status === "accepted" ? chain.blockMillis - missingSince >= lostAfterMillis : expiresAt <= read.now)
  const leases = state.leases
    .filter((lease) => !isOver(lease))
    .map((lease) => (lease.status === "accepted" ? { missingSince: chain.blockMillis, ...lease } : lease))
  const isQuiet =
    leases.length === 0 && read.before?.next === state.next && read.before.leases.length === state.leases.length
  const rewinds = isQuiet && (read.rewind === "always" || state.next >= chain.next + aheadFor("other"))
  const next = rewinds ? chain.next : Math.max(state.next, chain.next)
  return { version: 1, next, chainNext: chain.next, empty: chain.seen.length === 0, leases }
}

/**
 * The state of a store that has none. If it had one and lost it, other processes may have transactions
 * on their way that `lost` does not show, so their nonces are stepped over.
 */
export const recover = (lost: State | undefined, chainNext: number): State =>
  lost === undefined ? startingAt(chainNext) : { ...lost, next: Math.max(lost.next, chainNext) + windowSize }
