/**
 * The reconnecting sockets of one client, whatever their protocols.
 *
 * ```
 * const sockets = yield* makeSockets(settings)
 * const pool = sockets.pool(protocol)
 * const books = sockets.share<Book>({ kind: "latest" })
 * const stream = books(coin, (sink) => pool.subscribe(request, (payload) => void sink.emit([decode(payload)])))
 * ```
 */
import { WebSocketConstructor } from "@effect/platform/Socket"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { WsError } from "../../errors/WsError.js"
import * as RetryPolicy from "../RetryPolicy.js"
import { type Connection, connect, type OnData } from "./connection.js"
import type { Protocol } from "./protocol.js"
import { makeReader, type Reader } from "./reader.js"
import { type ConnectionState, closedError, makeReconnectingSocket, type ReconnectingSocket } from "./reconnecting.js"
import type { Settings } from "./settings.js"
import { type Delivery, makeShare, type Share } from "./sharing.js"
import type { Construct } from "./webSocket.js"

/** A place on a socket. The socket stays open, and is opened again, for as long as anyone has one. */
export interface Slot<R> {
  /** Waits until the socket is open. It fails when the `reconnects` schedule has run out. */
  readonly connection: Effect.Effect<Connection<R>, WsError>
  /** The connection, if it is open now. */
  readonly current: () => Connection<R> | undefined
}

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

export interface Sockets {
  /** False if every `reserve` fails. */
  readonly enabled: boolean
  readonly pool: <R>(protocol: Protocol<R>) => Pool<R>
  /** Makes the table of shared upstreams for one kind of value. */
  readonly share: <A, E = never>(delivery: Delivery<A>) => Share<A, E>
  readonly hub: <A, E = never>(delivery: Delivery<A>) => Share<A, E>
  readonly state: Effect.Effect<ConnectionState>
  /** The state now, then each change. It ends with the scope. */
  readonly states: Stream.Stream<ConnectionState>
}

interface Member<R> {
  readonly link: ReconnectingSocket<R>
  readonly schedule: RetryPolicy.Policy["reconnects"]
  readonly slots: Set<{ readonly request: R | undefined }>
  subscriptions: number
  fiber?: Fiber.RuntimeFiber<void>
}

const worstFirst = ["Reconnecting", "Connecting", "Connected"]
const keptStates = 64

const disabledError = (): WsError =>
  new WsError({
    reason: "Closed",
    message: "Sockets are disabled, and this feed cannot be polled over HTTP. Enable them to use it.",
  })

const make = Effect.fnUntraced(function* (
  settings: Settings,
  construct: Construct | undefined,
): Effect.fn.Return<Sockets, never, Scope.Scope> {
  const scope = yield* Effect.scope
  const policy = yield* RetryPolicy.capture
  const links = new Set<Pick<ReconnectingSocket<never>, "state">>()
  const watchers = new Set<Reader<ConnectionState, never>>()
  let state: ConnectionState = { _tag: construct === undefined ? "Disabled" : "Idle" }
  let closed = false

  const onChange = (): void => {
    const all = Array.from(links, (link) => link.state())
    const [worst = { _tag: "Idle" }] = all.sort((a, b) => worstFirst.indexOf(a._tag) - worstFirst.indexOf(b._tag))
    if (worst === state || (worst._tag === state._tag && worst._tag !== "Reconnecting")) return
    state = worst
    for (const watcher of watchers) {
      if (watcher.buffer.push(state) > keptStates) watcher.buffer.shift()
      watcher.wake()
    }
  }

  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      closed = true
      for (const watcher of watchers) watcher.end(Exit.void)
    }),
  )

  const watch = Effect.acquireRelease(
    Effect.sync(() => {
      const watcher = makeReader<ConnectionState, never>()
      watcher.buffer.push(state)
      watchers.add(watcher)
      if (closed) watcher.end(Exit.void)
      return watcher
    }),
    (watcher) => Effect.sync(() => watchers.delete(watcher)),
  )

  const pool = <R>(protocol: Protocol<R>): Pool<R> => {
    const { canShare, maxSubscriptions, maxSockets = Number.POSITIVE_INFINITY } = protocol
    const members = new Set<Member<R>>()

    const fits = ({ slots, subscriptions }: Member<R>, request: R | undefined): boolean =>
      request === undefined ||
      (subscriptions < maxSubscriptions &&
        (canShare === undefined || [...slots].every((on) => on.request === undefined || canShare(on.request, request))))

    const take = Effect.fnUntraced(function* (request: R | undefined) {
      if (construct === undefined) return yield* disabledError()
      if (closed) return yield* closedError()
      const { reconnects: schedule } = yield* policy
      const found = [...members].find((member) => member.schedule === schedule && fits(member, request))
      if (found === undefined && members.size >= maxSockets) {
        const message = `This subscription needs another socket, and the server allows ${maxSockets}. End a stream first.`
        return yield* new WsError({ reason: "Subscription", message })
      }
      const { healthyAfter } = settings
      const member: Member<R> = found ?? {
        link: makeReconnectingSocket({
          connect: connect(construct, protocol, settings),
          schedule,
          healthyAfter,
          onChange,
        }),
        schedule,
        slots: new Set(),
        subscriptions: 0,
      }
      const slot = { request }
      member.slots.add(slot)
      if (request !== undefined) member.subscriptions++
      if (found === undefined) {
        members.add(member)
        links.add(member.link)
        onChange()
        member.fiber = yield* Effect.forkIn(Effect.interruptible(member.link.run), scope)
        member.fiber.addObserver(() => {
          members.delete(member)
          links.delete(member.link)
          member.link.close()
          onChange()
        })
      }
      return { member, slot }
    })

    const reserve: Pool<R>["reserve"] = (request) =>
      Effect.acquireRelease(take(request), ({ member, slot }) => {
        member.slots.delete(slot)
        if (request !== undefined) member.subscriptions--
        if (member.slots.size > 0 || member.fiber === undefined) return Effect.void
        members.delete(member)
        return Fiber.interrupt(member.fiber)
      }).pipe(Effect.map(({ member }) => member.link))

    const subscribe = Effect.fnUntraced(function* (request: R, onData: OnData) {
      const slot = yield* reserve(request)
      while ((yield* (yield* slot.connection).listen(request, onData)) === "dropped");
    }, Effect.scoped)

    return { reserve, subscribe }
  }

  return {
    enabled: construct !== undefined,
    pool,
    share: (delivery) => makeShare(delivery, { scope, policy, bufferSize: settings.bufferSize }),
    hub: (delivery) => makeShare(delivery, { scope, policy, bufferSize: settings.bufferSize }),
    state: Effect.sync(() => state),
    states: Stream.unwrapScoped(Effect.map(watch, (watcher) => watcher.stream)),
  }
})

/** Nothing connects until a slot is taken, and nothing outlives the scope. */
export const makeSockets = (settings: Settings): Effect.Effect<Sockets, never, WebSocketConstructor | Scope.Scope> =>
  Effect.flatMap(WebSocketConstructor, (construct) => make(settings, construct))

/** Sharing works, and taking a slot fails. */
export const makeDisabledSockets = (settings: Settings): Effect.Effect<Sockets, never, Scope.Scope> =>
  make(settings, undefined)
