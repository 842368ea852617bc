/** The waiting and the chain reads around the pure steps of `state.ts`, for one window in one process. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { type RequestError, ServerError, type StoreError } from "../../errors/request.js"
import { makeGate } from "../../internal/gate.js"
import * as Nonces from "./state.js"

/** One nonce window: an account's master keys share one, and each session key has its own. */
export interface Window {
  /** Names the chain, the account and any session key. */
  readonly id: string
  /** Reads the window from the chain. */
  readonly read: Effect.Effect<Nonces.OnChain, RequestError>
}

/** A nonce that is in flight. */
export interface Lease {
  readonly nonce: number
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

type Step<A> = (state: Nonces.State) => readonly [A, Nonces.State]

export interface OpenWindow {
  readonly change: <A>(window: Window, step: Step<A>) => Effect.Effect<A, RequestError>
  readonly replace: (state: Nonces.State) => Effect.Effect<void, StoreError>
  readonly readChain: (window: Window, rewind: "always" | "ifStuck") => Effect.Effect<Nonces.State, RequestError>
  readonly withLease: WithLease
}

// In milliseconds. Another process cannot wake this one, so the store is also polled.
const storePoll = 20
const chainPoll = 250
const patience = 3 * Nonces.leaseMillis

const stalled = (): ServerError =>
  new ServerError({
    reason: "Timeout",
    message: `No nonce came free within ${patience / 1000} s, so nothing was sent. The chain may have stopped making blocks.`,
  })

export const makeWindow = (backend: Backend, id: string): OpenWindow => {
  const firstRead = makeGate(1)
  const queues = { postOnly: makeGate(1), cancel: makeGate(1), other: makeGate(1) }
  const settledHere = Effect.unsafeMakeLatch()
  let settlements = 0
  let lastKnown: Nonces.State | undefined

  const modify = <A>(step: (state: Nonces.State | undefined, now: number) => readonly [A, Nonces.State | undefined]) =>
    Effect.map(
      backend.modify(id, (state, now) => {
        const stepped = step(state, now)
        return [stepped, stepped[1]]
      }),
      ([result, state]) => {
        lastKnown = state ?? lastKnown
        return result
      },
    )

  const current = modify((state) => [state, state])

  const readChain: OpenWindow["readChain"] = Effect.fnUntraced(function* (window, rewind) {
    const before = yield* current
    const chain = yield* window.read
    return yield* modify((state, now) => {
      const next = Nonces.observe(state ?? Nonces.recover(lastKnown), chain, { before, now, rewind })
      return [next, next]
    })
  })

  const start = (window: Window): Effect.Effect<unknown, RequestError> =>
    firstRead(Effect.flatMap(current, (state) => (state === undefined ? readChain(window, "ifStuck") : Effect.void)))

  const change = <A>(window: Window, step: Step<A>): Effect.Effect<A, RequestError> =>
    Effect.flatMap(
      modify<A | undefined>((state) => (state === undefined ? [undefined, undefined] : step(state))),
      (result) =>
        result === undefined ? Effect.flatMap(start(window), () => change(window, step)) : Effect.succeed(result),
    )

  /** `hold` gets the lease in the same uninterruptible step that takes it, so that none is left behind. */
  const waitForRoom = Effect.fnUntraced(function* (
    window: Window,
    kind: Nonces.Kind,
    hold: (lease: Nonces.Lease) => void,
  ) {
    const tryTake = modify<Nonces.Lease | Nonces.Blocked | undefined>((state, now) =>
      state === undefined ? [undefined, undefined] : Nonces.take(state, kind, now),
    ).pipe(
      Effect.tap((taken) => typeof taken === "object" && hold(taken)),
      Effect.uninterruptible,
    )
    let read = { at: Number.NEGATIVE_INFINITY, settlements }
    for (let since: number | undefined; ; ) {
      const settledBefore = settlements
      const taken = yield* tryTake
      if (typeof taken === "object") return taken.nonce
      if (taken === undefined) {
        yield* start(window)
        continue
      }
      const now = yield* Clock.currentTimeMillis
      since ??= now
      if (now - since >= patience) return yield* stalled()
      const isChainDue =
        taken === "block"
          ? now - read.at >= chainPoll || read.settlements !== settlements
          : now - Math.max(read.at, since) >= chainPoll
      if (isChainDue) {
        read = { at: now, settlements }
        yield* readChain(window, "ifStuck")
      } else if (settlements === settledBefore) {
        const settled = Effect.suspend(() => (settlements === settledBefore ? settledHere.await : Effect.void))
        yield* Effect.timeoutOption(settled, taken === "block" ? chainPoll : storePoll)
      }
    }
  })

  // A store that is down must not turn an order that was sent into a failure. The lease runs out by itself.
  const giveBack = (lease: Nonces.Lease, outcome: Nonces.Outcome): Effect.Effect<void> =>
    modify((state, now) => [undefined, state && Nonces.settle(state, lease, outcome, now)]).pipe(
      Effect.ignoreLogged,
      Effect.flatMap(() => {
        settlements++
        return settledHere.release
      }),
    )

  const withLease: WithLease = (window, kind, use) =>
    Effect.suspend(() => {
      let held: Nonces.Lease | undefined
      let outcome: Nonces.Outcome = "unused"
      const settle = (known: Nonces.Outcome): Effect.Effect<void> =>
        Effect.sync(() => {
          outcome = known
        })
      return waitForRoom(window, kind, (lease) => {
        held = lease
      }).pipe(
        queues[kind],
        Effect.flatMap((nonce) => {
          outcome = "unknown"
          return use({ nonce, settle })
        }),
        Effect.ensuring(Effect.suspend(() => (held === undefined ? Effect.void : giveBack(held, outcome)))),
      )
    })

  return { change, replace: (state) => modify(() => [undefined, state]), readChain, withLease }
}
