/** Spreads the subscriptions of one protocol over as few sockets as will hold them. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { WsError } from "../../errors/WsError.js"
import type { Policy } from "../RetryPolicy.js"
import type { OnData } from "./connection.js"
import type { Protocol } from "./protocol.js"
import type { ReconnectingSocket } from "./reconnecting.js"

/** A place on a socket. The socket stays open, and is opened again, for as long as anyone has one. */
export type Slot<R> = Pick<ReconnectingSocket<R>, "connection" | "current" | "nextTry">

/** The sockets of one protocol. */
export interface Pool<R> {
  /**
   * Takes a slot, opening a socket if none has room. `request` is what `canShare` is asked about; without
   * one, the slot only keeps a socket open and counts toward no limit. For a feed that has work to do between
   * connections: wait for `connection`, `listen` on it, and go round again when that gives `"dropped"`.
   */
  readonly reserve: (request?: R) => Effect.Effect<Slot<R>, WsError, Scope.Scope>
  /** Subscribes, and does so again on each new connection, until either side ends the subscription. */
  readonly subscribe: (request: R, onData: OnData) => Effect.Effect<void, WsError>
}

type Schedule = Policy["reconnects"]

interface Pooled<R> {
  readonly socket: ReconnectingSocket<R>
  readonly schedule: Schedule
  // An `RcMap` would count these a second time, and two fibers that ask it for a new key at once may each get a socket.
  readonly slots: Set<{ readonly request: R | undefined }>
  subscriptions: number
  fiber?: Fiber.RuntimeFiber<void>
}

export const makePool = <R>(
  { canShare, maxSubscriptions, maxSockets = Number.POSITIVE_INFINITY }: Protocol<R>,
  client: {
    readonly scope: Scope.Scope
    /** The caller's schedule, and a way to make a socket on it. It fails if the client may have no sockets. */
    readonly dialer: Effect.Effect<{ readonly schedule: Schedule; readonly make: () => ReconnectingSocket<R> }, WsError>
  },
): Pool<R> => {
  const all = new Set<Pooled<R>>()

  const fits = ({ slots, subscriptions }: Pooled<R>, request: R | undefined): boolean =>
    request === undefined ||
    (subscriptions < maxSubscriptions &&
      (canShare === undefined || [...slots].every((on) => on.request === undefined || canShare(on.request, request))))

  const take = Effect.fnUntraced(function* (request: R | undefined) {
    const { schedule, make } = yield* client.dialer
    const found = [...all].find((pooled) => pooled.schedule === schedule && fits(pooled, request))
    if (found === undefined && all.size >= maxSockets) {
      const message = `This subscription needs another socket, and the server allows ${maxSockets}. End a stream first.`
      return yield* new WsError({ reason: "Subscription", message })
    }
    const pooled: Pooled<R> = found ?? { socket: make(), schedule, slots: new Set(), subscriptions: 0 }
    const slot = { request }
    pooled.slots.add(slot)
    if (request !== undefined) pooled.subscriptions++
    if (found === undefined) {
      all.add(pooled)
      pooled.fiber = yield* Effect.forkIn(Effect.interruptible(pooled.socket.run), client.scope)
      pooled.fiber.addObserver(() => {
        all.delete(pooled)
        pooled.socket.close()
      })
    }
    return { pooled, slot }
  })

  const reserve: Pool<R>["reserve"] = (request) =>
    Effect.acquireRelease(take(request), ({ pooled, slot }) => {
      pooled.slots.delete(slot)
      if (request !== undefined) pooled.subscriptions--
      if (pooled.slots.size > 0 || pooled.fiber === undefined) return Effect.void
      all.delete(pooled)
      return Fiber.interrupt(pooled.fiber)
    }).pipe(Effect.map(({ pooled }) => pooled.socket))

  const subscribe = Effect.fnUntraced(function* (request: R, onData: OnData) {
    const slot = yield* reserve(request)
    while ((yield* (yield* slot.connection).listen(request, onData)) === "dropped");
  }, Effect.scoped)

  return { reserve, subscribe }
}
