/** The life of one connection: its handshake, its subscriptions and requests, and its heartbeat. */

import type { Clock } from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import * as FiberId from "effect/FiberId"
import type * as Scope from "effect/Scope"
import { type RequestError, ServerError } from "../../errors/request.js"
import { WsError } from "../../errors/WsError.js"
import { CurrentPriority } from "../../internal/priority.js"
import { raceFirst, timeoutFail } from "../../internal/timeout.js"
import { clip } from "../../schema/codec/input.js"
import type { Json } from "../../schema/codec/Json.js"
import { parseJson } from "../../schema/codec/parseJson.js"
import type { Limiter } from "../limiter.js"
import { sendInTurn } from "../unsent.js"
import type { Conversation, Listener, Protocol } from "./protocol.js"
import type { Settings } from "./settings.js"
import { type Construct, openWebSocket, transportError } from "./webSocket.js"

/**
 * A pong can be late behind a burst of data, so any frame is a sign of life. But a server may go on pushing while it
 * has stopped reading, and would then never start a new subscription.
 */
const maxUnansweredPings = 3

interface Heartbeat {
  /** Takes each frame that comes, or `undefined` for one that is not JSON. */
  readonly hear: (frame: Json | undefined) => void
  /** Pings until the server fails to answer, and gives that as the reason. */
  readonly run: (clock: Clock) => Effect.Effect<WsError>
}

/** Finds a socket that is open in name only. */
const makeHeartbeat = <R>(
  { ping, isPong, limits }: Protocol<R>,
  { pingInterval, pongTimeout }: Settings,
  write: (frame: Json) => void,
): Heartbeat => {
  let heard = false
  let unanswered = 0
  return {
    hear: (frame) => {
      heard = true
      if (unanswered > 0 && frame !== undefined && isPong(frame)) unanswered = 0
    },
    run: Effect.fnUntraced(function* (clock) {
      yield* clock.sleep(pingInterval)
      while (true) {
        // A ping passes the queued frames, and goes even if a shared store is down.
        if (limits !== undefined) yield* Effect.ignore(limits.messages.acquire("cancel"))
        heard = false
        unanswered++
        write(ping)
        yield* clock.sleep(pongTimeout)
        if (!heard) return transportError(`The server said nothing for ${Duration.format(pongTimeout)} after a ping`)
        if (unanswered >= maxUnansweredPings) return transportError(`The server answered none of ${unanswered} pings`)
        if (Duration.greaterThan(pingInterval, pongTimeout)) {
          yield* clock.sleep(Duration.subtract(pingInterval, pongTimeout))
        }
      }
    }),
  }
}

interface Outbox {
  readonly send: (frame: Json) => void
  /** Waits until no frame is queued. */
  readonly flushed: Effect.Effect<void>
}

/** Writes a connection's frames in order, within the server's limit on messages. */
const makeOutbox = Effect.fnUntraced(function* (
  write: (frame: Json) => void,
  limiter: Limiter | undefined,
): Effect.fn.Return<Outbox, never, Scope.Scope> {
  if (limiter === undefined) return { send: write, flushed: Effect.void }
  const queue: Array<Json> = []
  const filled = Effect.unsafeMakeLatch(false)
  const emptied = Effect.unsafeMakeLatch(true)
  // A subscription resynchronises, so it also goes while a shared store is down.
  const turn = Effect.ignore(limiter.acquire("sync"))

  const writeNext = Effect.map(Effect.zipRight(filled.await, turn), () => {
    for (const frame of queue.splice(0, 1)) write(frame)
    if (queue.length > 0) return
    filled.unsafeClose()
    emptied.unsafeOpen()
  })
  yield* Effect.forever(writeNext).pipe(Effect.interruptible, Effect.ensuring(emptied.open), Effect.forkScoped)

  return {
    send: (frame) => {
      queue.push(frame)
      emptied.unsafeClose()
      filled.unsafeOpen()
    },
    flushed: emptied.await,
  }
})

type Listening<R> = Pick<Connection<R>, "isOpen" | "listen">

/** A request is a subscription that ends with its first payload. */
const firstPayload = <R>({ isOpen, listen }: Listening<R>, request: R): Effect.Effect<Json, ServerError | WsError> =>
  Effect.suspend(() => {
    if (!isOpen()) {
      return new ServerError({ reason: "Network", message: "The socket went before the request.", unsent: true })
    }
    let reply: Json | undefined
    const onData: OnData = (payload) => {
      reply = payload
      return "stop"
    }
    return Effect.flatMap(listen(request, onData), () =>
      reply === undefined
        ? new ServerError({ reason: "Network", message: "The socket went before the reply came." })
        : Effect.succeed(reply),
    )
  })

const requestsOn = <R>(connection: Listening<R>, messages: Limiter | undefined): Connection<R>["request"] => {
  const turn =
    messages === undefined ? Effect.void : Effect.flatMap(CurrentPriority, (priority) => messages.acquire(priority))
  return (request, timeout) => {
    const late = (): ServerError =>
      new ServerError({
        reason: "Timeout",
        message: `No reply came over the socket within ${Duration.format(timeout)}.`,
      })
    return sendInTurn(turn, () => firstPayload(connection, request).pipe(timeoutFail(timeout, late)))
  }
}

/** Why listening ended: the handler said `stop`, the socket went, or the server ended the subscription. */
export type Ending = "stop" | "dropped" | "complete"

/** Handles one payload, synchronously. An error or `"stop"` ends the subscription. */
export type OnData = (payload: Json) => WsError | "stop" | undefined

/** A socket that has finished its handshake. */
export interface Connection<R> {
  /** Measures silence on this socket, and nothing else. */
  readonly clock: Clock
  readonly isOpen: () => boolean
  /** Gives it up, as if it had been lost. */
  readonly drop: (error: WsError) => void
  /** Subscribes, and lasts as long as the subscription. Interrupting it unsubscribes. */
  readonly listen: (request: R, onData: OnData) => Effect.Effect<Ending, WsError>
  /**
   * Writes a request once, at `CurrentPriority`, and gives the first payload that its listener gets.
   * A `WsError` is the server's refusal, or a frame that could not be read.
   */
  readonly request: (request: R, timeout: Duration.Duration) => Effect.Effect<Json, RequestError | WsError>
  /** Waits until the limit on messages holds no frame back. */
  readonly flushed: Effect.Effect<void>
}

export interface OpenConnection<R> extends Connection<R> {
  /** Keeps the heartbeat, and gives the reason when the socket goes. */
  readonly lost: Effect.Effect<WsError>
}

/** Opens a socket for as long as the scope. */
export const connect = Effect.fnUntraced(function* <R>(
  construct: Construct,
  protocol: Protocol<R>,
  settings: Settings,
): Effect.fn.Return<OpenConnection<R>, WsError, Scope.Scope> {
  const { connectTimeout } = settings
  const { connections, messages } = protocol.limits ?? {}
  const ready = Deferred.unsafeMake<void, WsError>(FiberId.none)
  const lost = Deferred.unsafeMake<WsError>(FiberId.none)
  const running = new Set<(exit: Exit.Exit<Ending, WsError>) => void>()
  let conversation: Conversation<R> | undefined
  let write: ((text: string) => void) | undefined
  let alive = true

  const drop = (error: WsError, exit: Exit.Exit<Ending, WsError> = Exit.succeed("dropped")): void => {
    if (!alive) return
    alive = false
    Deferred.unsafeDone(ready, Exit.fail(error))
    Deferred.unsafeDone(lost, Exit.succeed(error))
    for (const end of running) end(exit)
  }

  // A frame that cannot be read may be anyone's, and would come again after a resume, so all are told.
  const refuseFrame = (problem: string, cause?: unknown): void => {
    const error = new WsError({ reason: "Decode", message: `A frame from the server ${problem}`, cause })
    drop(error, Exit.fail(error))
  }

  const sendRequest = (frame: Json): void => (alive ? write?.(JSON.stringify(frame)) : undefined)
  const outbox = yield* makeOutbox(sendRequest, messages)
  const heartbeat = makeHeartbeat(protocol, settings, sendRequest)

  // Nothing else competes for this limit, so it takes the priority that may use all of it.
  yield* Effect.mapError(connections?.acquire("cancel") ?? Effect.void, (cause) =>
    transportError("The socket could not be made", cause),
  )
  const lent = yield* openWebSocket(construct, protocol, settings, {
    onOpen: (writeText) => {
      if (!alive) return
      write = writeText
      conversation ??= protocol.open({
        send: (frame) => (alive ? outbox.send(frame) : undefined),
        sendRequest,
        ready: () => Deferred.unsafeDone(ready, Exit.void),
        drop: (error) => drop(error),
      })
    },
    onText: (text) => {
      if (!alive) return
      const frame = parseJson(text, settings.maxFrameBytes)
      try {
        heartbeat.hear(Either.getOrUndefined(frame))
        if (Either.isRight(frame)) conversation?.receive(frame.right)
        else if (!protocol.ignores?.(text)) refuseFrame(`${frame.left.message}: ${clip(text, 200)}`)
      } catch (cause) {
        refuseFrame(`could not be handled: ${clip(text, 200)}`, cause)
      }
    },
    onTooLarge: refuseFrame,
    onLost: drop,
  })
  yield* Deferred.await(ready).pipe(
    timeoutFail(connectTimeout, () =>
      transportError(`The socket was not ready within ${Duration.format(connectTimeout)}`),
    ),
  )

  const clock = lent ?? (yield* Effect.clock)
  const isOpen = (): boolean => alive

  const listen = (request: R, onData: OnData): Effect.Effect<Ending, WsError> =>
    Effect.suspend(() => {
      const ended = Deferred.unsafeMake<Ending, WsError>(FiberId.none)
      const leave = (): void => {
        if (running.delete(end) && alive) conversation?.unsubscribe(listener)
      }
      const end = (exit: Exit.Exit<Ending, WsError>): void => {
        leave()
        Deferred.unsafeDone(ended, exit)
      }
      const listener: Listener<R> = {
        request,
        data: (payload) => {
          const verdict = running.has(end) ? onData(payload) : undefined
          if (verdict !== undefined) end(verdict === "stop" ? Exit.succeed(verdict) : Exit.fail(verdict))
        },
        end: (error) => end(error === undefined ? Exit.succeed("complete") : Exit.fail(error)),
      }
      const subscribed = Effect.suspend((): Effect.Effect<Ending, WsError> => {
        if (!alive) return Effect.succeed("dropped")
        running.add(end)
        conversation?.subscribe(listener)
        return Deferred.await(ended)
      })
      return Effect.ensuring(subscribed, Effect.sync(leave))
    })

  const request = requestsOn({ isOpen, listen }, messages)

  return {
    clock,
    isOpen,
    drop,
    listen,
    request,
    flushed: outbox.flushed,
    lost: raceFirst(Deferred.await(lost), heartbeat.run(clock)),
  }
})
