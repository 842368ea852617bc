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
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import { WsError } from "../../errors/WsError.js"
import * as RetryPolicy from "../RetryPolicy.js"
import { connect } from "./connection.js"
import { makeOverallState } from "./overallState.js"
import { makePool, type Pool } from "./pool.js"
import type { Protocol } from "./protocol.js"
import { type ConnectionState, closedError, makeReconnectingSocket } from "./reconnecting.js"
import type { Settings } from "./settings.js"
import { type Delivery, makeShare, type Share } from "./sharing.js"
import { makeWarnings } from "./warnings.js"
import type { Construct } from "./webSocket.js"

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
  })

const make = Effect.fnUntraced(function* (
  settings: Settings,
  construct: Construct | undefined,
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
export const makeSockets = (settings: Settings): Effect.Effect<Sockets, never, WebSocketConstructor | Scope.Scope> =>
  Effect.flatMap(WebSocketConstructor, (construct) => make(settings, construct))

/** Sharing works, and taking a slot fails. */
export const makeDisabledSockets = (settings: Settings): Effect.Effect<Sockets, never, Scope.Scope> =>
  make(settings, undefined)
