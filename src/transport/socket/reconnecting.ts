/** One socket that is opened again whenever it goes. */
import * as Deferred from "effect/Deferred"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberId from "effect/FiberId"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { ClientClosed } from "../../errors/retryable.js"
import { WsError } from "../../errors/WsError.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { raceFirst } from "../../internal/timeout.js"
import * as meters from "../meters.js"
import type { Connection, OpenConnection } from "./connection.js"

/** How a client's sockets are doing. With several, it is the state of the one that is worst off. */
export type ConnectionState =
  /** `Idle`: no stream is running, so there is no socket. `Disabled`: there never will be. */
  | { readonly _tag: "Idle" | "Disabled" | "Connecting" | "Connected" }
  /** `attempt` counts from 1 since the last healthy spell, and `error` is what ended the last try. */
  | { readonly _tag: "Reconnecting"; readonly attempt: number; readonly error: WsError }

export interface ReconnectingSocket<R> {
  /** Waits for an open connection. It fails once the schedule has run out, or after `close`. */
  readonly connection: Effect.Effect<Connection<R>, WsError>
  readonly current: () => Connection<R> | undefined
  /** Ends at once if the socket is open, and otherwise as the next try to open it does. */
  readonly nextTry: Effect.Effect<void, WsError>
  /** Keeps the socket open, and ends when the schedule does. */
  readonly run: Effect.Effect<void>
  /** Tells whoever still waits that `run` is over. */
  readonly close: () => void
}

export const closedError = (): WsError =>
  new WsError({
    reason: "Closed",
    message: "The client's scope was closed. Run streams inside it.",
    cause: new ClientClosed(),
  })

/** A browser's word that the network or the page is back. Elsewhere it never comes. */
const wakeUp: Effect.Effect<void> = Effect.async((resume) => {
  const page: Partial<typeof globalThis> = globalThis
  const wake = (): void => {
    stop()
    resume(Effect.void)
  }
  const onVisibility = (): void => {
    if (page.document?.visibilityState === "visible") wake()
  }
  const stop = (): void => {
    page.removeEventListener?.("online", wake)
    page.document?.removeEventListener("visibilitychange", onVisibility)
  }
  page.addEventListener?.("online", wake)
  page.document?.addEventListener("visibilitychange", onVisibility)
  return Effect.sync(stop)
})

export const makeReconnectingSocket = <R>(options: {
  readonly venue: string
  readonly connect: Effect.Effect<OpenConnection<R>, WsError, Scope.Scope>
  readonly schedule: Schedule.Schedule<unknown, WsError>
  readonly healthyAfter: Duration.Duration
  /** Hears each state, from `Connecting` to the `Idle` that ends `run`. */
  readonly onChange: (socket: object, state: ConnectionState) => Effect.Effect<void>
}): ReconnectingSocket<R> => {
  let latest: Connection<R> | undefined
  let opened = Deferred.unsafeMake<void, WsError>(FiberId.none)
  let tried = Deferred.unsafeMake<void, WsError>(FiberId.none)

  const current = (): Connection<R> | undefined => (latest?.isOpen() ? latest : undefined)

  const enter = (state: ConnectionState): Effect.Effect<void> => options.onChange(socket, state)

  const endTry = (exit: Exit.Exit<void, WsError>): void => {
    const waiting = tried
    tried = Deferred.unsafeMake(FiberId.none)
    Deferred.unsafeDone(waiting, exit)
  }

  const live = Effect.gen(function* () {
    const connection = yield* options.connect
    const openedAt = yield* monotonicMillis
    yield* enter({ _tag: "Connected" })
    const waiting = opened
    latest = connection
    opened = Deferred.unsafeMake(FiberId.none)
    Deferred.unsafeDone(waiting, Exit.void)
    endTry(Exit.void)
    const error = yield* connection.lost
    return { error, healthy: (yield* monotonicMillis) - openedAt >= Duration.toMillis(options.healthyAfter) }
  }).pipe(
    Effect.scoped,
    Effect.catchAll((error) => Effect.succeed({ error, healthy: false })),
  )

  const reconnect = Effect.gen(function* () {
    yield* enter({ _tag: "Connecting" })
    const driver = yield* Schedule.driver(options.schedule)
    for (let attempt = 1; ; attempt++) {
      const { error, healthy } = yield* live
      if (healthy) {
        attempt = 1
        yield* driver.reset
      }
      yield* enter({ _tag: "Reconnecting", attempt, error })
      endTry(Exit.fail(error))
      // A server that cannot be understood while it shakes hands will not be understood next time.
      if (error.reason === "Decode" && latest === undefined) return error
      if (!(yield* raceFirst(Effect.isSuccess(driver.next(error)), Effect.as(wakeUp, true)))) return error
      yield* meters.record(meters.reconnects, { venue: options.venue })
    }
  })

  const connection: Effect.Effect<Connection<R>, WsError> = Effect.suspend(() => {
    const open = current()
    return open === undefined ? Effect.zipRight(Deferred.await(opened), connection) : Effect.succeed(open)
  })

  const socket: ReconnectingSocket<R> = {
    connection,
    current,
    nextTry: Effect.suspend(() => (current() === undefined ? Deferred.await(tried) : Effect.void)),
    run: reconnect.pipe(
      Effect.ensuring(Effect.suspend(() => enter({ _tag: "Idle" }))),
      Effect.matchCauseEffect({
        onSuccess: (error) => Effect.asVoid(Deferred.fail(opened, error)),
        onFailure: (defect) => Effect.asVoid(Deferred.failCause(opened, defect)),
      }),
    ),
    close: () => {
      for (const waiting of [opened, tried]) Deferred.unsafeDone(waiting, Effect.suspend(closedError))
    },
  }
  return socket
}
