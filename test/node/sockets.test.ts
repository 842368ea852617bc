import { Agent } from "node:http"
import { Socket } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Context, Effect, Either, Layer, Schema, Stream } from "effect"
import { WsSession } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { WebSocketServer } from "ws"
import { settingsOf } from "../../src/transport/socket/settings.js"
import { closed, next, serve } from "./loopback.js"

const constructorOf = (options = {}) =>
  Effect.map(Layer.build(NodeTransport.layerWith(options)), Context.get(Socket.WebSocketConstructor))

const serveSockets = (onSocket) =>
  Effect.map(
    serve((_, response) => response.end()),
    (served) => {
      new WebSocketServer({ server: served.server }).on("connection", (socket) =>
        onSocket(socket.on("error", () => {})),
      )
      return { ...served, url: served.url.replace("http", "ws") }
    },
  )

const event = (socket, type) =>
  Effect.async((resume) => socket.addEventListener(type, (heard) => resume(Effect.succeed(heard)), { once: true }))

it.scoped("speaks a subprotocol through the caller's agent", () =>
  Effect.gen(function* () {
    let connections = 0
    const socketAgent = new Agent()
    socketAgent.createConnection = (...args) => {
      connections++
      return Agent.prototype.createConnection(...args)
    }
    const { url } = yield* serveSockets((socket) => socket.on("message", (data) => socket.send(`${data}!`)))
    const socket = (yield* constructorOf({ socketAgent }))(url, "graphql-transport-ws")
    yield* event(socket, "open")
    socket.send("é")
    const { data } = yield* event(socket, "message")
    expect([data, socket.protocol, connections]).toEqual(["é!", "graphql-transport-ws", 1])
  }),
)

it.scoped.each([
  [{}, Either.getOrThrow(settingsOf()).maxFrameBytes],
  [{ maxFrameBytes: 100 }, 100],
])("with %j, takes a frame of %i bytes and refuses a longer one", ([options, limit]) =>
  Effect.gen(function* () {
    const { url } = yield* serveSockets((socket) => {
      socket.send(Buffer.alloc(limit))
      socket.on("message", () => socket.send(Buffer.alloc(limit + 1)))
    })
    const socket = (yield* constructorOf(options))(url)
    expect((yield* event(socket, "message")).data.length).toBe(limit)
    socket.send("more")
    expect((yield* event(socket, "error")).error.code).toBe("WS_ERR_UNSUPPORTED_MESSAGE_LENGTH")
  }),
)

it.scoped("throws no error that nobody listens for", () =>
  Effect.gen(function* () {
    const construct = yield* constructorOf()
    const { url } = yield* serve((_, response) => response.writeHead(404).end())
    const refused = construct(url)
    expect((yield* event(refused, "close")).code).toBe(1006)
    const abandoned = construct(url)
    abandoned.close()
    expect((yield* event(abandoned, "close")).code).toBe(1006)
  }),
)

it.scoped("cuts open sockets when the scope closes", () =>
  Effect.gen(function* () {
    const { url, sockets } = yield* serveSockets(() => undefined)
    const socket = yield* Effect.scoped(
      Effect.tap(
        Effect.map(constructorOf(), (construct) => construct(url)),
        (opening) => next(opening, "open"),
      ),
    )
    yield* closed(sockets[0])
    expect(socket.readyState).toBeGreaterThan(1)
  }),
)

it.scoped("a frame past the transport's limit fails the stream, which does not reconnect into it", () =>
  Effect.gen(function* () {
    const { url } = yield* serveSockets((socket) =>
      socket.on("message", (text) =>
        socket.send(JSON.parse(text).type === "connection_init" ? '{"type":"connection_ack"}' : " ".repeat(200)),
      ),
    )
    const layer = Layer.provide(
      WsSession.layer({ url: url.replace(/^ws/, "http") }),
      NodeTransport.layerWith({ maxFrameBytes: 100 }),
    )
    const read = Effect.flatMap(WsSession.WsSession, (session) =>
      Stream.runDrain(session.subscribe({ document: "subscription { block { hash } }", schema: Schema.Unknown })),
    )
    expect(yield* Effect.flip(Effect.provide(read, layer))).toMatchObject({ _tag: "WsError", reason: "Decode" })
  }),
)
