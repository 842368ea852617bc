/** The waiting and the chain reads around the pure steps of `nonceState.ts`, for one window in one process. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { type RequestError, ServerError, type StoreError } from "../../errors/request.js"
import { type Gate, makeGate } from "../../internal/gate.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { timeoutOption, withinOr } from "../../internal/timeout.js"
import * as Nonces from "./nonceState.js"

/** One nonce window: an account's master keys share one, and each session key has its own. */
export interface Window {
  /** Names the chain, the account and any session key. */
  readonly id: string
  /** Reads the window from the chain. */
  readonly read: Effect.Effect<Nonces.OnChain, RequestError>
}

/** A signer's window. It keeps its reading of the newest block, which spares a send a request of its own. */
export interface SignerWindow extends Window {
  readonly lastRead: () => Reading | undefined
}

/** The chain's answer, and when it came, in monotonic milliseconds. */
export interface Reading {
  readonly chain: Nonces.OnChain
  readonly at: number
}

/** A nonce that is in flight. */
export interface Lease {
  readonly nonce: number
  /** Notes what became of it. Until this is called, the outcome is `unknown`. */
  readonly settle: (outcome: Nonces.Outcome) => Effect.Effect<void>
}

/**
 * For an exit, which waits neither behind what is stuck nor for a store that is down. Without the store, its nonce
 * is `atLeast` this, the next by the last that was heard of the chain.
 */
export interface Urgency {
  readonly atLeast: number
}

/** Runs `use` with the next nonce, once the chain's rules leave room for it. */
export type WithLease = <A, E, R>(
  window: Window,
  kind: Nonces.Kind,
  use: (lease: Lease) => Effect.Effect<A, E, R>,
  urgency?: Urgency | undefined,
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

export const signerWindow = ({ id, read }: Window): SignerWindow => {
  let last: Reading | undefined
  return {
    id,
    read: Effect.tap(read, (chain) =>
      Effect.map(monotonicMillis, (at) => {
        const { blockMillis = -1, height = 0 } = last?.chain ?? {}
        if (chain.blockMillis > blockMillis) last = { chain, at }
        else if (chain.blockMillis === blockMillis && (chain.height ?? 0) > height) last = { chain, at: last?.at ?? at }
      }),
    ),
    lastRead: () => last,
  }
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
// How long an exit waits for the store's answer, and for room.
const urgentStoreWait = 300
const urgentRoomWait = Nonces.stuckAfterMillis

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
  const exits = makeGate(1)
  let exitsBlockedSince: number | undefined
  /** While the store gives exits no answer: when it last failed to, and the nonce after those that were taken here. */
  let outage: { readonly at: number; readonly next: number } | undefined

  const takeFrom = (state: Nonces.State, kind: Nonces.Kind, now: number, heeds: Nonces.Heeds) =>
    Nonces.take(
      outage === undefined ? state : { ...state, next: Math.max(state.next, outage.next) },
      kind,
      now,
      isPrivate ? Nonces.leaseMillis : sharedLease,
      heeds,
    )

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
      const next = Nonces.observe(state ?? Nonces.recover(lastKnown, chain.next), chain, { before, now, rewind })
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
      state === undefined ? [undefined, undefined] : takeFrom(state, kind, now, "all"),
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
        queue.blocked = outage = undefined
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

  /** Gives a lease, or a bare nonce if the store has no answer. A lease that it grants too late runs out by itself. */
  const takeAtOnce = Effect.fnUntraced(function* (window: Window, kind: Nonces.Kind, { atLeast }: Urgency) {
    while (true) {
      const now = yield* monotonicMillis
      const isOverdue = exitsBlockedSince !== undefined && now - exitsBlockedSince >= urgentRoomWait
      let hasRoom = false
      const take = modify((stored, now) => {
        const state = stored ?? Nonces.recover(lastKnown, atLeast)
        const stepped = takeFrom(state, kind, now, "moving")
        hasRoom = typeof stepped[0] === "object"
        return hasRoom || !isOverdue ? stepped : takeFrom(state, kind, now, "nothing")
      })
      const isDown = outage !== undefined && now - outage.at < urgentRoomWait
      const taken = isDown ? undefined : yield* withinOr(take, urgentStoreWait, undefined)
      if (taken === undefined) {
        const nonce = Math.max(atLeast, lastKnown?.next ?? 0, outage?.next ?? 0)
        outage = { at: isDown ? (outage?.at ?? now) : yield* monotonicMillis, next: nonce + 1 }
        return nonce
      }
      if (typeof taken === "object") {
        outage = undefined
        if (hasRoom) exitsBlockedSince = undefined
        return taken
      }
      exitsBlockedSince ??= now
      const settlement = nextSettlement.await
      if (taken === "sender") yield* timeoutOption(settlement, storePoll)
      else {
        const before = lastKnown?.chainNext
        yield* withinOr(readChain(window, "ifStuck"), urgentStoreWait, undefined)
        if (lastKnown?.chainNext === before) yield* Effect.sleep(chainPoll)
      }
    }
  }, exits)

  const renewing = <A, E, R>(lease: Nonces.Lease, use: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => {
    const renewal = modify((state, now) => [undefined, state && Nonces.renew(state, lease, now + sharedLease)]).pipe(
      Effect.ignoreLogged,
      Effect.delay(renewalGap),
    )
    const renewals = Effect.all(Array.from({ length: (Nonces.leaseMillis - sharedLease) / renewalGap }, () => renewal))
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

  const withLease: WithLease = (window, kind, use, urgency) =>
    Effect.suspend(() => {
      let held: Nonces.Lease | undefined
      let outcome: Nonces.Outcome = "unused"
      const settle = (known: Nonces.Outcome): Effect.Effect<void> =>
        Effect.sync(() => {
          outcome = known
        })
      const hold = (lease: Nonces.Lease): void => {
        held = lease
      }
      const taking: Effect.Effect<Nonces.Lease | number, RequestError> =
        urgency === undefined ? queues[kind].inTurn(waitForRoom(window, kind, hold)) : takeAtOnce(window, kind, urgency)
      const release = Effect.suspend((): Effect.Effect<unknown> => {
        if (held === undefined) return Effect.void
        return urgency === undefined ? giveBack(held, outcome) : timeoutOption(giveBack(held, outcome), urgentStoreWait)
      })
      return Effect.flatMap(taking, (lease) => {
        if (typeof lease === "number") return use({ nonce: lease, settle })
        hold(lease)
        outcome = "unknown"
        const using = use({ nonce: lease.nonce, settle })
        return isPrivate ? using : renewing(lease, using)
      }).pipe(Effect.ensuring(release))
    })

  return {
    next: (window) => change(window, (state) => [state.next, { ...state, next: state.next + 1 }]),
    peek: (window) => change(window, (state) => [state.next, state]),
    replace: (state) => modify(() => [undefined, state]),
    readChain,
    withLease,
  }
}
