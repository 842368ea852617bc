import type * as Effect from "effect/Effect"
import type { RequestError, StoreError } from "../../errors/request.js"
import type * as Nonces from "./state.js"

/** One nonce window: an account's master keys share one, and each session key has its own. */
export interface Window {
  /** Names the chain, the account and any session key. */
  readonly id: string
  /** Reads the window from the chain. */
  readonly read: Effect.Effect<Nonces.OnChain, RequestError>
  /** What `read` has given of the newest block, if the window keeps that. */
  readonly lastRead?: (() => Reading | undefined) | undefined
}

/** The chain's answer, and when it came, in monotonic milliseconds. */
export interface Reading {
  readonly chain: Nonces.OnChain
  readonly at: number
}

/** A nonce that is in flight. */
export interface Lease {
  readonly nonce: number
  /**
   * Always true: a process before this one may have signed with it too. Sign bytes that cannot equal those, since
   * two identical orders with one nonce have one hash, and the chain takes them for one order.
   */
  readonly mayRepeat?: boolean
  /** Notes what became of it. Until this is called, the outcome is `unknown`. */
  readonly settle: (outcome: Nonces.Outcome) => Effect.Effect<void>
}

/** Runs `use` with the next nonce, once the chain's rules leave room for it. */
export type WithLease = <A, E, R>(
  window: Window,
  kind: Nonces.Kind,
  use: (lease: Lease) => Effect.Effect<A, E, R>,
) => Effect.Effect<A, E | RequestError, R>

/** Where a `NonceStore` keeps its state. */
export interface Backend {
  /**
   * Replaces a window's state atomically, and gives `step`'s result. `step` is pure, so it may be run
   * again after a conflict. `now` is in milliseconds since the epoch.
   */
  readonly modify: <A>(
    id: string,
    step: (state: Nonces.State | undefined, now: number) => readonly [result: A, state: Nonces.State | undefined],
  ) => Effect.Effect<A, StoreError>
}
