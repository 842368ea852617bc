/** The waiting and the chain reads around the pure steps of `state.ts`, for one window in one process. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { type RequestError, ServerError, type StoreError } from "../../errors/request.js"
import { type Gate, makeGate } from "../../internal/gate.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { timeoutOption } from "../../internal/timeout.js"
import * as Nonces from "./state.js"
import type { Backend, Window, WithLease } from "./types.js"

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

/** `isPrivate`: no other process uses the backend, so a lease need not be renewed. */
export const makeWindow = (backend: Backend, id: string, isPrivate: boolean): OpenWindow => {
  const firstRead = makeGate(1)
  const queues = { postOnly: makeQueue(), cancel: makeQueue(), other: makeQueue() }
  // Each settlement opens it and puts a new one in its place.
  let nextSettlement = Effect.unsafeMakeLatch()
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
      const now = yield* monotonicMillis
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
        read = { at: yield* monotonicMillis, settlement }
      } else {
        yield* timeoutOption(settlement.await, taken === "block" ? chainPoll : storePoll)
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
      let outcome: Nonces.Outcome = "unused"
      const settle = (known: Nonces.Outcome): Effect.Effect<void> =>
        Effect.sync(() => {
          outcome = known
        })
      return waitForRoom(window, kind, (lease) => {
        held = lease
      }).pipe(
        queues[kind].inTurn,
        Effect.flatMap((lease) => {
          outcome = "unknown"
          const using = use({ nonce: lease.nonce, mayRepeat: true, settle })
          return isPrivate ? using : renewing(lease, using)
        }),
        Effect.ensuring(Effect.suspend(() => (held === undefined ? Effect.void : giveBack(held, outcome)))),
      )
    })

  return {
    next: (window) => change(window, (state) => [state.next, { ...state, next: state.next + 1 }]),
    peek: (window) => change(window, (state) => [state.next, state]),
    replace: (state) => modify(() => [undefined, state]),
    readChain,
    withLease,
  }
}
