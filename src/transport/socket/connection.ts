/**
 * The life of one WebSocket. It uses the constructor directly, since the platform's `Socket` can write
 * only from a fiber, and a frame's whole path here is synchronous.
 */
import * as Deferred from "effect/Deferred"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import * as FiberId from "effect/FiberId"
import * as Predicate from "effect/Predicate"
import type * as Scope from "effect/Scope"
import { WsError } from "../../errors/WsError.js"
import { clip } from "../../schema/input.js"
import type { Json } from "../../schema/Json.js"
import { parseJson } from "../../schema/parseJson.js"
import type { Conversation, Listener, Protocol } from "./protocol.js"
import type { Settings } from "./settings.js"

/** Why listening ended: the handler said `stop`, the socket went, or the server ended the subscription. */
export type Ending = "stop" | "dropped" | "complete"

/** Handles one payload, synchronously. An error or `"stop"` ends the subscription. */
export type OnData = (payload: Json) => WsError | "stop" | undefined

/** A socket that has finished its handshake. */
export interface Connection<R> {
  readonly isOpen: () => boolean
  /** Gives it up, as if it had been lost. */
  readonly drop: (error: WsError) => void
  /** Subscribes at once and lasts as long as the subscription. Interrupting it unsubscribes. */
  readonly listen: (request: R, onData: OnData) => Effect.Effect<Ending, WsError>
}

export type Construct = (url: string, protocols?: string | Array<string>) => WebSocket

const transportError = (what: string, cause?: unknown): WsError => {
  const detail = Predicate.hasProperty(cause, "message") ? ` (${clip(String(cause.message), 200)})` : ""
  return new WsError({ reason: "Transport", message: `${what}${detail}. Check the URL and the network.`, cause })
}

const release = (socket: WebSocket): void => {
  try {
    socket.close(1000)
    // The `ws` package would keep the socket and a timer for 30 s if the peer never answered the close.
    if ("terminate" in socket && typeof socket.terminate === "function") socket.terminate()
  } catch {
    // It is closed already.
  }
}

const textOf = (data: unknown, maxBytes: number): string | undefined => {
  if (typeof data === "string") return data.length > maxBytes ? undefined : data
  if (!(data instanceof ArrayBuffer || data instanceof Uint8Array)) return ""
  return data.byteLength > maxBytes ? undefined : new TextDecoder().decode(data)
}

const frameAdvice = "Ask for less, or raise maxFrameBytes."

/** `ws` breaks the socket on a frame past its own limit, before any of it gets here. */
const isFrameTooLong = (event: Event): boolean =>
  Predicate.hasProperty(event, "error") &&
  Predicate.hasProperty(event.error, "code") &&
  event.error.code === "WS_ERR_UNSUPPORTED_MESSAGE_LENGTH"

/** Opens a socket for as long as the scope. `lost` keeps the heartbeat, and gives the reason when the socket goes. */
export const connect = Effect.fnUntraced(function* <R>(
  construct: Construct,
  protocol: Protocol<R>,
  settings: Settings,
): Effect.fn.Return<Connection<R> & { readonly lost: Effect.Effect<WsError> }, WsError, Scope.Scope> {
  const ready = Deferred.unsafeMake<void, WsError>(FiberId.none)
  const lost = Deferred.unsafeMake<WsError>(FiberId.none)
  const running = new Set<(exit: Exit.Exit<Ending, WsError>) => void>()
  let conversation: Conversation<R> | undefined
  let alive = true
  let heard = false

  const drop = (error: WsError, exit: Exit.Exit<Ending, WsError> = Exit.succeed("dropped")): void => {
    if (!alive) return
    alive = false
    Deferred.unsafeDone(ready, Exit.fail(error))
    Deferred.unsafeDone(lost, Exit.succeed(error))
    for (const finish of running) finish(exit)
  }

  // A frame that cannot be read may be anyone's, and would come again after a resume, so all are told.
  const refuseFrame = (problem: string, cause?: unknown): void => {
    const error = new WsError({ reason: "Decode", message: `A frame from the server ${problem}`, cause })
    drop(error, Exit.fail(error))
  }

  const socket = yield* Effect.acquireRelease(
    Effect.try({
      try: () => attach(construct(protocol.url, protocol.subprotocol)),
      catch: (cause) => transportError("The socket could not be made", cause),
    }),
    (socket) =>
      Effect.sync(() => {
        drop(new WsError({ reason: "Closed", message: "The socket was closed." }))
        release(socket)
      }),
  )

  function send(socket: WebSocket, frame: Json): void {
    try {
      if (alive) socket.send(JSON.stringify(frame))
    } catch (cause) {
      drop(transportError("Writing to the socket failed", cause))
    }
  }

  function receive({ data }: MessageEvent<unknown>): void {
    if (!alive) return
    heard = true
    const text = textOf(data, settings.maxFrameBytes)
    if (text === undefined) {
      refuseFrame(`is larger than ${settings.maxFrameBytes} bytes. ${frameAdvice}`)
      return
    }
    const frame = parseJson(text)
    try {
      if (Either.isRight(frame)) conversation?.receive(frame.right)
      else if (!protocol.ignores?.(text)) refuseFrame(`${frame.left.message}: ${clip(text, 200)}`)
    } catch (cause) {
      refuseFrame(`could not be handled: ${clip(text, 200)}`, cause)
    }
  }

  function attach(socket: WebSocket): WebSocket {
    const open = (): void => {
      if (!alive) return
      conversation ??= protocol.open({
        send: (frame) => send(socket, frame),
        ready: () => Deferred.unsafeDone(ready, Exit.void),
        drop: (error) => drop(error),
      })
    }
    socket.binaryType = "arraybuffer"
    socket.addEventListener("open", open)
    socket.addEventListener("message", receive)
    socket.addEventListener("error", (event) =>
      isFrameTooLong(event)
        ? refuseFrame(`is larger than the transport allows. ${frameAdvice}`)
        : drop(transportError("The socket failed", event)),
    )
    socket.addEventListener("close", ({ code, reason }) => {
      const why = reason ? `: ${clip(reason, 200)}` : "."
      drop(new WsError({ reason: "Closed", message: `The socket closed with code ${code}${why}` }))
    })
    if (socket.readyState === 1) open()
    return socket
  }

  const listen = (request: R, onData: OnData): Effect.Effect<Ending, WsError> =>
    Effect.async((resume) => {
      if (!alive) return resume(Exit.succeed("dropped"))
      const leave = (): void => {
        if (running.delete(finish) && alive) conversation?.unsubscribe(listener)
      }
      const finish = (exit: Exit.Exit<Ending, WsError>): void => {
        leave()
        resume(exit)
      }
      const listener: Listener<R> = {
        request,
        data: (payload) => {
          const verdict = running.has(finish) ? onData(payload) : undefined
          if (verdict !== undefined) finish(verdict === "stop" ? Exit.succeed(verdict) : Exit.fail(verdict))
        },
        end: (error) => finish(error === undefined ? Exit.succeed("complete") : Exit.fail(error)),
      }
      running.add(finish)
      conversation?.subscribe(listener)
      return Effect.sync(leave)
    })

  const { connectTimeout, pingInterval, pongTimeout } = settings
  yield* Effect.timeoutFail(Deferred.await(ready), {
    duration: connectTimeout,
    onTimeout: () => transportError(`The socket was not ready within ${Duration.format(connectTimeout)}`),
  })

  const heartbeat = Effect.gen(function* () {
    yield* Effect.sleep(pingInterval)
    while (true) {
      heard = false
      send(socket, protocol.ping)
      yield* Effect.sleep(pongTimeout)
      if (!heard) return transportError(`The server said nothing for ${Duration.format(pongTimeout)} after a ping`)
      if (Duration.greaterThan(pingInterval, pongTimeout)) {
        yield* Effect.sleep(Duration.subtract(pingInterval, pongTimeout))
      }
    }
  })

  return { isOpen: () => alive, drop, listen, lost: Effect.raceFirst(Deferred.await(lost), heartbeat) }
})
