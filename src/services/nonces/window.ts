/** The waiting and the chain reads around the pure steps of `state.ts`, for one window in one process. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { type RequestError, ServerError, type StoreError } from "../../errors/request.js"
import { type Gate, makeGate } from "../../internal/gate.js"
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
  /**
   * Whether another transaction may have been signed with it. If so, sign bytes that cannot equal that
   * one's: two identical orders with one nonce have one hash, and the chain takes them for one order.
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

type Step<A> = (state: Nonces.State) => readonly [A, Nonces.State]

export interface OpenWindow {
  readonly next: (window: Window) => Effect.Effect<number, RequestError>
  readonly peek: (window: Window) => Effect.Effect<number, RequestError>
  readonly replace: (state: Nonces.State) => Effect.Effect<void, StoreError>
  readonly readChain: (window: Window, rewind: "always" | "ifStuck") => Effect.Effect<Nonces.State, RequestError>
  readonly withLease: WithLease
}

// In milliseconds. Another process cannot wake this one, so the store is also polled.
const storePoll = 20
const chainPoll = 250
const patience = 90_000
// After this long with nobody waiting, a new wait has its full patience again.
const stallMemory = 15_000
// A shared lease is short and renewed, so that a process that dies holds the others up only briefly.
const sharedLease = 3_000
const renewalGap = 1_000

const stalled = (): ServerError =>
  new ServerError({
    reason: "Timeout",
    message: `No nonce came free within ${patience / 1000} s, so nothing was sent. The chain may have stopped making blocks.`,
  })

/** The callers who wait for a nonce of one kind. They share one patience, so a long queue fails as one. */
interface Queue {
  readonly inTurn: Gate
  blocked: { readonly since: number; readonly lastSeen: number } | undefined
}

const makeQueue = (): Queue => ({ inTurn: makeGate(1), blocked: undefined })

/** `isPrivate`: no other process uses the backend and it never forgets, so every nonce given out is known here. */
export const makeWindow = (backend: Backend, id: string, isPrivate: boolean): OpenWindow => {
  const firstRead = makeGate(1)
  const queues = { postOnly: makeQueue(), cancel: makeQueue(), other: makeQueue() }
  // Each settlement opens it and puts a new one in its place.
  let nextSettlement = Effect.unsafeMakeLatch()
  let lastKnown: Nonces.State | undefined
  let firstUnsigned = 0

  /** Notes that a nonce is given out, and tells whether it may have been before. */
  const giveOut = (nonce: number): boolean => {
    const mayRepeat = !isPrivate || nonce < firstUnsigned
    firstUnsigned = Math.max(firstUnsigned, nonce + 1)
    return mayRepeat
  }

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
      const next = Nonces.observe(state ?? Nonces.recover(lastKnown, chain), chain, { before, now, rewind })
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
      state === undefined
        ? [undefined, undefined]
        : Nonces.take(state, kind, now, isPrivate ? Nonces.leaseMillis : sharedLease),
    ).pipe(
      Effect.tap((taken) => typeof taken === "object" && hold(taken)),
      Effect.uninterruptible,
    )
    const queue = queues[kind]
    let read: { readonly at: number; readonly settlement: Effect.Latch } | undefined
    while (true) {
      const settlement = nextSettlement
      const taken = yield* tryTake
      if (typeof taken === "object") {
        queue.blocked = undefined
        return taken
      }
      if (taken === undefined) {
        yield* start(window)
        continue
      }
      const now = yield* Clock.currentTimeMillis
      const { blocked } = queue
      const isNew = blocked === undefined || (read === undefined && now - blocked.lastSeen > stallMemory)
      const since = isNew ? now : blocked.since
      queue.blocked = { since, lastSeen: now }
      if (read !== undefined && now - since >= patience) return yield* stalled()
      const isChainDue =
        (taken === "block" && read?.settlement !== nextSettlement) || now - (read?.at ?? since) >= chainPoll
      if (isChainDue) {
        const settlement = nextSettlement
        yield* readChain(window, "ifStuck")
        read = { at: yield* Clock.currentTimeMillis, settlement }
      } else {
        yield* Effect.timeoutOption(settlement.await, taken === "block" ? chainPoll : storePoll)
      }
    }
  })

  const renewing = <A, E, R>(lease: Nonces.Lease, use: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => {
    const renewals = modify((state, now) => [undefined, state && Nonces.renew(state, lease, now + sharedLease)]).pipe(
      Effect.ignoreLogged,
      Effect.delay(renewalGap),
      Effect.repeatN((Nonces.leaseMillis - sharedLease) / renewalGap - 1),
    )
    return Effect.acquireUseRelease(Effect.forkDaemon(Effect.interruptible(renewals)), () => use, Fiber.interrupt)
  }

  // A store that is down must not turn an order that was sent into a failure. The lease runs out by itself.
  const giveBack = (lease: Nonces.Lease, outcome: Nonces.Outcome): Effect.Effect<void> =>
    modify((state, now) => [undefined, state && Nonces.settle(state, lease, outcome, now)]).pipe(
      Effect.ignoreLogged,
      Effect.flatMap(() => {
        const settlement = nextSettlement
        nextSettlement = Effect.unsafeMakeLatch()
        return settlement.open
      }),
    )

  const withLease: WithLease = (window, kind, use) =>
    Effect.suspend(() => {
      let held: Nonces.Lease | undefined
      let mayRepeat = true
      let outcome: Nonces.Outcome = "unused"
      const settle = (known: Nonces.Outcome): Effect.Effect<void> =>
        Effect.sync(() => {
          outcome = known
        })
      return waitForRoom(window, kind, (lease) => {
        held = lease
        mayRepeat = giveOut(lease.nonce)
      }).pipe(
        queues[kind].inTurn,
        Effect.flatMap((lease) => {
          outcome = "unknown"
          const using = use({ nonce: lease.nonce, mayRepeat, settle })
          return isPrivate ? using : renewing(lease, using)
        }),
        Effect.ensuring(
          Effect.suspend(() => {
            if (held === undefined) return Effect.void
            if (outcome === "unused" && !mayRepeat && firstUnsigned === held.nonce + 1) firstUnsigned--
            return giveBack(held, outcome)
          }),
        ),
      )
    })

  return {
    next: (window) =>
      Effect.tap(
        change(window, (state) => [state.next, { ...state, next: state.next + 1 }]),
        giveOut,
      ),
    peek: (window) => change(window, (state) => [state.next, state]),
    replace: (state) => modify(() => [undefined, state]),
    readChain,
    withLease,
  }
}
