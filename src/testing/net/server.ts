import { createServer, type IncomingMessage, type ServerResponse, STATUS_CODES } from "node:http"
import type { Duplex } from "node:stream"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import { type WebSocket, WebSocketServer } from "ws"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { NameArg } from "../../schema/codec/arguments.js"
import type { Backend } from "./inProcess.js"
import { type Delivery, maxBodyBytes } from "./network.js"
import { check } from "./networkControls.js"
import type { SocketHandler } from "./sockets.js"

/** The sandbox could not listen on the port. */
export class ListenError extends Data.TaggedError("ListenError")<{
  readonly message: string
  readonly cause: unknown
}> {}

/** A socket whose reader is this far behind is dropped. */
const maxUnsentBytes = 64 * 1024 * 1024

const cors = { "access-control-allow-origin": "*", "access-control-expose-headers": "retry-after" }

const targetOf = ({ url = "/" }: IncomingMessage): { path: string; params: URLSearchParams } => {
  const [path = "/", ...query] = url.split("?")
  return { path, params: new URLSearchParams(query.join("?")) }
}

const write = (response: ServerResponse, delivery: Delivery): void => {
  if (delivery.type === "lost") {
    response.destroy()
    return
  }
  const { status, headers, body } = delivery.reply
  const bytes = Buffer.from(body)
  response.writeHead(status, { ...cors, ...headers, "content-length": bytes.length })
  if (delivery.type === "whole") response.end(bytes)
  else response.write(bytes.subarray(0, bytes.length >> 1), () => response.destroy())
}

const onRequest = (backend: Backend, incoming: IncomingMessage, response: ServerResponse): void => {
  const { method = "GET", headers, socket } = incoming
  if (method === "OPTIONS") {
    const allowed = { "access-control-allow-methods": "GET, POST", "access-control-allow-headers": "*" }
    response.writeHead(204, { ...cors, ...allowed, "access-control-max-age": "600" }).end()
    return
  }
  const parts: Array<Buffer> = []
  let bodyBytes = 0
  incoming.on("data", (part: Buffer) => {
    bodyBytes += part.length
    if (bodyBytes <= maxBodyBytes) parts.push(part)
  })
  incoming.on("end", () => {
    const body = bodyBytes > maxBodyBytes ? "" : Buffer.concat(parts).toString()
    const request = { method, ...targetOf(incoming), headers, body, bodyBytes, remoteIp: socket.remoteAddress }
    backend.handle(request, (delivery) => write(response, delivery))
  })
}

const onSocket = (backend: Backend, protocol: SocketHandler, socket: WebSocket, incoming: IncomingMessage): void => {
  const connection = backend.sockets.attach(
    protocol,
    {
      send: (text) => (socket.bufferedAmount > maxUnsentBytes ? socket.terminate() : socket.send(text)),
      close: (code, reason) => socket.close(code, reason),
      drop: () => socket.terminate(),
    },
    { headers: incoming.headers, remoteIp: incoming.socket.remoteAddress },
  )
  // Frame-level pings belong to the real network, so they keep real time even under TestClock.
  const pace = protocol.heartbeat
  let silence = 0
  const heartbeat =
    pace &&
    setInterval(() => {
      silence += pace.every
      if (silence > pace.patience) connection.close()
      else socket.ping()
    }, pace.every)
  const heard = (): void => {
    silence = 0
  }
  socket.on("pong", heard).on("ping", heard)
  socket.on("message", (data) => {
    heard()
    connection.receive(data.toString())
  })
  // `ws` closes the socket itself after an error, such as a frame that is too large.
  socket.on("error", () => {})
  socket.on("close", () => {
    clearInterval(heartbeat)
    connection.closed()
  })
}

const listenError = (host: string, port: number, cause: NodeJS.ErrnoException): ListenError => {
  const reason = cause.code === "EADDRINUSE" ? "the port is taken; choose another, or 0 for any" : cause.message
  return new ListenError({ message: `Cannot listen on ${host} port ${port}: ${reason}`, cause })
}

/** Where to listen. By default on 127.0.0.1, on any free port. */
export interface ServeOptions {
  readonly port?: number | undefined
  readonly host?: string | undefined
}

const ServeArg = Schema.Struct({
  port: Schema.optional(Schema.Int.pipe(Schema.between(0, 65_535))),
  host: Schema.optional(NameArg),
})

/** Serves a backend on a port until the scope closes, and gives the port and the base URL. */
export const serveBackend = Effect.fnUntraced(function* (
  backend: Backend,
  options: ServeOptions,
): Effect.fn.Return<{ readonly url: string; readonly port: number }, InvalidInput | ListenError, Scope.Scope> {
  const { host = "127.0.0.1", port = 0 } = yield* check(ServeArg, "options", options)
  const chosen = new WeakMap<IncomingMessage, SocketHandler>()
  const upgrades = new WebSocketServer({
    noServer: true,
    maxPayload: maxBodyBytes,
    handleProtocols: (_, incoming) => chosen.get(incoming)?.name ?? false,
  })
  // Node's default of five seconds closes idle connections under a client that is about to use them.
  const server = createServer({ keepAliveTimeout: 120_000 }, (incoming, response) =>
    onRequest(backend, incoming, response),
  )
  server.on("upgrade", (incoming: IncomingMessage, stream: Duplex, head: Buffer) => {
    stream.on("error", () => stream.destroy())
    const offered = incoming.headers["sec-websocket-protocol"]?.split(",").map((name) => name.trim()) ?? []
    const answer = backend.sockets.handshake(targetOf(incoming).path, offered)
    if ("refusal" in answer) {
      const status = `HTTP/1.1 ${answer.refusal} ${STATUS_CODES[answer.refusal]}`
      stream.end(`${status}\r\nconnection: close\r\ncontent-length: 0\r\n\r\n`, () => stream.destroy())
      return
    }
    chosen.set(incoming, answer)
    upgrades.handleUpgrade(incoming, stream, head, (socket) => onSocket(backend, answer, socket, incoming))
  })

  yield* Effect.acquireRelease(
    Effect.async<void, ListenError>((resume) => {
      server.once("error", (cause) => resume(Effect.fail(listenError(host, port, cause))))
      server.listen(port, host, () => resume(Effect.void))
    }),
    () =>
      Effect.async<void>((resume) => {
        server.close(() => resume(Effect.void))
        server.closeAllConnections()
        for (const socket of upgrades.clients) socket.terminate()
      }),
  )
  const address = server.address()
  const bound = typeof address === "object" && address !== null ? address.port : port
  return { url: `http://${host.includes(":") ? `[${host}]` : host}:${bound}`, port: bound }
})
