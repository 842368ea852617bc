import { once } from "node:events"
import { createRequire } from "node:module"
import { Socket } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Chunk, Effect, Fiber, Layer, Schedule, Schema, Stream } from "effect"
import { RetryPolicy, WsSession } from "effect-dango"
import { WebSocket, WebSocketServer } from "ws"

// The server checks the schema with `instanceof`, so both must come from one copy of graphql.
const require = createRequire(import.meta.url)
const { buildSchema } = require("graphql")
const { useServer } = require("graphql-ws/use/ws")

const schema = buildSchema("type Query { ok: Boolean } type Subscription { count(to: Int!): Int!, hold: Int! }")

const subscription = {
  async *count({ to }) {
    for (let count = 1; count <= to; count++) yield { count }
  },
  async *hold() {
    yield { hold: 1 }
    await new Promise(() => {})
  },
}

const withServer = (test) => () =>
  Effect.gen(function* () {
    const server = yield* Effect.acquireRelease(
      Effect.sync(() => new WebSocketServer({ host: "127.0.0.1", port: 0, path: "/graphql" })),
      (server) => Effect.sync(() => server.close()),
    )
    useServer({ schema, roots: { subscription } }, server)
    yield* Effect.promise(() => once(server, "listening"))
    const layer = WsSession.layer({ url: `http://127.0.0.1:${server.address().port}` }).pipe(
      Layer.provide(Layer.succeed(Socket.WebSocketConstructor, (url, protocols) => new WebSocket(url, protocols))),
      Layer.provide(RetryPolicy.layer({ reconnects: Schedule.forever })),
    )
    yield* Effect.provide(
      Effect.flatMap(WsSession.WsSession, (session) => Effect.gen(() => test(session, server))),
      layer,
    )
  }).pipe(Effect.scoped)

const count = (session, to) =>
  session.subscribe({
    document: "subscription ($to: Int!) { count(to: $to) }",
    variables: { to },
    schema: Schema.pluck(Schema.Struct({ count: Schema.Number }), "count"),
  })

it.live(
  "gets 40 subscriptions of a graphql-ws server whole and in order, beside one that it refuses",
  withServer(function* (session) {
    const sizes = Array.from({ length: 40 }, (_, at) => 100 + at)
    const wrong = session.subscribe({ document: "subscription { nothing }", schema: Schema.Unknown })
    const [error, counts] = yield* Effect.all(
      [
        Effect.flip(Stream.runDrain(wrong)),
        Effect.forEach(sizes, (to) => Stream.runCollect(count(session, to)), { concurrency: "unbounded" }),
      ],
      { concurrency: 2 },
    )
    expect(error).toMatchObject({ reason: "Subscription", message: expect.stringContaining('field "nothing"') })
    expect(counts.map(Chunk.toArray)).toEqual(sizes.map((to) => Array.from({ length: to }, (_, at) => at + 1)))
  }),
)

it.live(
  "resubscribes when the server cuts the socket, and closes it at the end",
  withServer(function* (session, server) {
    const closes = []
    server.on("connection", (socket) => closes.push(once(socket, "close")))
    const cut = Effect.sync(() => {
      for (const socket of server.clients) socket.terminate()
    })
    const reader = yield* session.subscribe({ document: "subscription { hold }", schema: Schema.Unknown }).pipe(
      Stream.zipWithIndex,
      Stream.tap(([, at]) => (at < 3 ? cut : Effect.void)),
      Stream.take(4),
      Stream.runCount,
      Effect.fork,
    )
    expect(yield* Fiber.join(reader)).toBe(4)
    const codes = yield* Effect.promise(() => Promise.all(closes))
    expect(codes.map(([code]) => code)).toEqual([1006, 1006, 1006, 1000])
  }),
)
