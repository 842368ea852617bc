/**
 * The reconnecting sockets of one client, whatever their protocols.
 *
 * ```
 * const sockets = yield* makeSockets(settings, "dango")
 * const pool = sockets.pool(protocol)
 * const books = sockets.share<Book>({ kind: "latest" })
 * const stream = books(coin, (sink) => pool.subscribe(request, (payload) => void sink.emit([decode(payload)])))
 * ```
 */

import { WebSocketConstructor } from "@effect/platform/Socket"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { ClientClosed } from "../../errors/retryable.js"
import { WsError } from "../../errors/WsError.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import * as RetryPolicy from "../RetryPolicy.js"
import { connect } from "./connection.js"
import { makePool, type Pool } from "./pool.js"
import type { Protocol } from "./protocol.js"
import { makeReader, type Reader } from "./reader.js"
import { type ConnectionState, closedError, makeReconnectingSocket } from "./reconnecting.js"
import type { Settings } from "./settings.js"
import { type Delivery, makeShare, type Share } from "./sharing.js"
import { type Construct, UpgradeRefused } from "./webSocket.js"

const quietMillis = 60_000

/** Warns of each kind of failure at most once a minute for each server, and says when a warning is over. */
const makeWarnings = (): ((url: string, state: ConnectionState) => Effect.Effect<void>) => {
  const warnedAt = new Map<string, number>()
  const troubled = new Set<string>()

  return Effect.fnUntraced(function* (url, state) {
    // The rest of a URL may hold a token.
    const { host } = new URL(url)
    if (state._tag === "Connected" && troubled.delete(url)) yield* Effect.logInfo(`The socket to ${host} is open.`)
    if (state._tag !== "Reconnecting") return
    const { attempt, error } = state
    const kind = `${url} ${error.cause instanceof UpgradeRefused ? error.cause.status : error.reason}`
    const now = yield* monotonicMillis
    if (now - (warnedAt.get(kind) ?? Number.NEGATIVE_INFINITY) < quietMillis) return
    warnedAt.set(kind, now)
    troubled.add(url)
    yield* Effect.logWarning(`The socket to ${host} is down (attempt ${attempt}). ${error.message}`)
  })
}

interface OverallState {
  readonly report: (socket: object, state: ConnectionState) => Effect.Effect<void>
  readonly isClosed: () => boolean
  readonly state: Effect.Effect<ConnectionState>
  readonly states: Stream.Stream<ConnectionState>
}

const worstFirst = ["Reconnecting", "Connecting", "Connected", "Idle"]

const worseOf = (a: ConnectionState, b: ConnectionState): ConnectionState =>
  worstFirst.indexOf(b._tag) < worstFirst.indexOf(a._tag) ? b : a

const isSame = (a: ConnectionState, b: ConnectionState): boolean =>
  a === b || (a._tag === b._tag && a._tag !== "Reconnecting")

/**
 * The worst of the sockets' states, and `atRest` again once the scope closes. A `SubscriptionRef` would bring all of
 * `PubSub` into every bundle.
 */
const makeOverallState = Effect.fnUntraced(function* (
  atRest: ConnectionState,
): Effect.fn.Return<OverallState, never, Scope.Scope> {
  const stateOfEach = new Map<object, ConnectionState>()
  const readers = new Set<Reader<ConnectionState, never>>()
  let current = atRest
  let isClosed = false

  const set = (next: ConnectionState): void => {
    if (isSame(current, next)) return
    current = next
    for (const reader of readers) {
      reader.buffer.push(next)
      reader.wake()
    }
  }

  const join = Effect.sync(() => {
    const reader = makeReader<ConnectionState, never>()
    reader.buffer.push(current)
    readers.add(reader)
    if (isClosed) reader.end(Exit.void)
    return reader
  })
  const joined = Effect.acquireRelease(join, (reader) => Effect.sync(() => readers.delete(reader)))

  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      isClosed = true
      set(atRest)
      for (const reader of readers) reader.end(Exit.void)
    }),
  )

  return {
    report: (socket, state) =>
      Effect.sync(() => {
        if (state._tag === "Idle") stateOfEach.delete(socket)
        else stateOfEach.set(socket, state)
        if (!isClosed) set([...stateOfEach.values()].reduce(worseOf, atRest))
      }),
    isClosed: () => isClosed,
    state: Effect.sync(() => current),
    states: Stream.unwrapScoped(Effect.map(joined, ({ stream }) => stream)),
  }
})

export type { Pool, Slot } from "./pool.js"

export interface Sockets {
  /** False if every `reserve` fails. */
  readonly enabled: boolean
  readonly pool: <R>(protocol: Protocol<R>) => Pool<R>
  /** Makes the table of shared upstreams for one kind of value. */
  readonly share: <A, E = never>(delivery: Delivery<A>) => Share<A, E>
  readonly state: Effect.Effect<ConnectionState>
  /** The state now, then each change. It ends with the scope. */
  readonly states: Stream.Stream<ConnectionState>
}

const disabledError = (): WsError =>
  new WsError({
    reason: "Closed",
    message: "Sockets are disabled, and this feed cannot be polled over HTTP. Enable them to use it.",
    cause: new ClientClosed(),
  })

const make = Effect.fnUntraced(function* (
  settings: Settings,
  construct: Construct | undefined,
  venue = "",
): Effect.fn.Return<Sockets, never, Scope.Scope> {
  const scope = yield* Effect.scope
  const policy = yield* RetryPolicy.capture
  const warn = makeWarnings()
  const atRest: ConnectionState = { _tag: construct === undefined ? "Disabled" : "Idle" }
  const overall = yield* makeOverallState(atRest)
  const report = (socket: object, url: string, state: ConnectionState): Effect.Effect<void> =>
    Effect.zipRight(overall.report(socket, state), warn(url, state))

  const pool = <R>(protocol: Protocol<R>): Pool<R> => {
    const dialer = Effect.gen(function* () {
      if (construct === undefined) return yield* disabledError()
      if (overall.isClosed()) return yield* closedError()
      const { reconnects: schedule } = yield* policy
      const make = () =>
        makeReconnectingSocket({
          venue,
          connect: connect(construct, protocol, settings),
          schedule,
          healthyAfter: settings.healthyAfter,
          onChange: (socket, state) => report(socket, protocol.url, state),
        })
      return { schedule, make }
    })
    return makePool(protocol, { scope, dialer })
  }

  return {
    enabled: construct !== undefined,
    pool,
    share: (delivery) => makeShare(delivery, { scope, policy, bufferSize: settings.bufferSize }),
    state: overall.state,
    states: overall.states,
  }
})

/** Nothing connects until a slot is taken, and nothing outlives the scope. */
export const makeSockets = (
  settings: Settings,
  venue: string,
): Effect.Effect<Sockets, never, WebSocketConstructor | Scope.Scope> =>
  Effect.flatMap(WebSocketConstructor, (construct) => make(settings, construct, venue))

/** Sharing works, and taking a slot fails. */
export const makeDisabledSockets = (settings: Settings): Effect.Effect<Sockets, never, Scope.Scope> =>
  make(settings, undefined)
