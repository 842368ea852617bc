/**
 * One WebSocket, as text in and out. It uses the constructor directly, since the platform's `Socket` can write
 * only from a fiber, and a frame's whole path here is synchronous.
 */
import type { Clock } from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type * as Scope from "effect/Scope"
import { WsError } from "../../errors/WsError.js"
import { clip } from "../../schema/codec/input.js"
import { revealed, type SecretHeaders } from "../headers.js"
import { detailOf } from "../httpReply.js"

/** A sandbox's socket under `TestClock` lends a clock that stands still while neither end has anything to say. */
type AnyWebSocket = WebSocket & { readonly lendClock?: () => Clock | undefined }

/** The platform's constructor. `NodeTransport`'s also takes headers, which a browser's cannot send. */
export type Construct = (
  url: string,
  protocols?: string | Array<string>,
  options?: { readonly headers: Readonly<Record<string, string>> },
) => AnyWebSocket

/** The `cause` when a server answers the upgrade with an HTTP status. A browser does not tell it. */
export class UpgradeRefused {
  constructor(readonly status: number) {}
}

interface Handlers {
  readonly onOpen: (write: (text: string) => void) => void
  readonly onText: (text: string) => void
  readonly onTooLarge: (problem: string) => void
  readonly onLost: (error: WsError) => void
}

export const transportError = (what: string, cause?: unknown): WsError => {
  const detail = detailOf(cause)
  const message = `${what}${detail === undefined ? "" : ` (${detail})`}. Check the URL and the network.`
  return new WsError({ reason: "Transport", message, cause })
}

const failureOf = (cause: unknown): WsError => {
  const [, status] = /(?:server response|status code): (\d{3})/.exec(detailOf(cause) ?? "") ?? []
  if (status === undefined) return transportError("The socket failed", cause)
  const advice = status === "429" ? "Open fewer sockets." : "Check the URL, and the headers that the server asks for."
  const message = `The server refused the socket with HTTP ${status}. ${advice}`
  return new WsError({ reason: "Transport", message, cause: new UpgradeRefused(Number(status)) })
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

const attach = (socket: WebSocket, maxBytes: number, { onOpen, onText, onTooLarge, onLost }: Handlers): WebSocket => {
  const write = (text: string): void => {
    try {
      socket.send(text)
    } catch (cause) {
      onLost(transportError("Writing to the socket failed", cause))
    }
  }
  socket.binaryType = "arraybuffer"
  socket.addEventListener("open", () => onOpen(write))
  socket.addEventListener("message", ({ data }) => {
    const text = textOf(data, maxBytes)
    if (text === undefined) onTooLarge(`is larger than ${maxBytes} bytes. ${frameAdvice}`)
    else onText(text)
  })
  socket.addEventListener("error", (event) => {
    // The event itself is not kept: it leads to the socket, and so to the headers.
    const cause = (Predicate.hasProperty(event, "error") ? event.error : undefined) ?? { message: detailOf(event) }
    // `ws` breaks the socket on a frame past its own limit, before any of it gets here.
    if (Predicate.hasProperty(cause, "code") && cause.code === "WS_ERR_UNSUPPORTED_MESSAGE_LENGTH") {
      onTooLarge(`is larger than the transport allows. ${frameAdvice}`)
    } else onLost(failureOf(cause))
  })
  socket.addEventListener("close", ({ code, reason }) => {
    const why = reason ? `: ${clip(reason, 200)}` : "."
    onLost(new WsError({ reason: "Closed", message: `The socket closed with code ${code}${why}` }))
  })
  if (socket.readyState === 1) onOpen(write)
  return socket
}

/** Opens a socket for as long as the scope, and gives the clock that it lends, if any. */
export const openWebSocket = (
  construct: Construct,
  { url, subprotocol }: { readonly url: string; readonly subprotocol?: string | undefined },
  { headers, maxFrameBytes }: { readonly headers: SecretHeaders | undefined; readonly maxFrameBytes: number },
  handlers: Handlers,
): Effect.Effect<Clock | undefined, WsError, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.try({
      try: () => {
        const socket = construct(url, subprotocol, headers && { headers: revealed(headers) })
        return [attach(socket, maxFrameBytes, handlers), socket.lendClock?.()] as const
      },
      catch: (cause) => transportError("The socket could not be made", cause),
    }),
    ([socket]) =>
      Effect.sync(() => {
        handlers.onLost(new WsError({ reason: "Closed", message: "The socket was closed." }))
        release(socket)
      }),
  ).pipe(Effect.map(([, clock]) => clock))
