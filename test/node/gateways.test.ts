import { inspect } from "node:util"
import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Logger, LogLevel } from "effect"
import { Dango, HttpClient, WsSession } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { Agent } from "undici"
import { WebSocketServer } from "ws"
import { closed, serve } from "./loopback.js"

const within = (options, transport = NodeTransport.layer) =>
  Effect.provide([Layer.provide(Dango.layerPublic(options), transport), Logger.minimumLogLevel(LogLevel.Error)])

const get = Effect.flatMap(HttpClient.HttpClient, (http) => http.request({ path: [], retry: false }))

const coded = (coding, body, options, transport) =>
  Effect.flatMap(
    serve((_, response) => response.setHeader("content-encoding", coding).end(body)),
    ({ url }) => Effect.merge(get).pipe(within({ url, ...options }, transport)),
  )

describe("content codings", () => {
  // Long enough to pause the connection and the decoder.
  const rows = Array.from({ length: 60_000 }, (_, at) => (at * 2_654_435_761) % 2 ** 32)
  const text = JSON.stringify(rows)
  const stored = { level: 0 }

  it.scoped.each([
    ["gzip", () => gzipSync(text, stored)],
    ["X-Gzip", () => gzipSync(text)],
    ["deflate", () => deflateSync(text, stored)],
    ["br, identity, gzip", () => gzipSync(brotliCompressSync(text, { params: { 1: 1 } }))],
    ["identity", () => text],
  ])("undoes %s", ([coding, body]) =>
    Effect.map(coded(coding, body()), (json) => expect(JSON.stringify(json) === text).toBe(true)),
  )

  it.scoped("holds the decoded body to the size limit", () =>
    Effect.map(
      coded("gzip, gzip", gzipSync(gzipSync(Buffer.alloc(2 ** 23, " "))), { maxReplyBytes: 2 ** 20 }),
      (error) => expect(error).toMatchObject({ _tag: "ServerError", reason: "Limit" }),
    ),
  )

  it.scoped.each([
    ["gzip", gzipSync("[1, 2, 3]").subarray(0, 15), "unexpected end"],
    ["deflate", "[1, 2, 3]", "connection to the server failed"],
    ["compress", "\x1f", "content coding is compress"],
  ])("names what is wrong with a bad body of %s", ([coding, body, said]) =>
    Effect.map(coded(coding, body), (error) => expect(error.message).toContain(said)),
  )
})

it.scoped("works on a dispatcher that knows only undici 6's handlers", () =>
  Effect.gen(function* () {
    const agent = yield* Effect.acquireRelease(Effect.succeed(new Agent()), (own) =>
      Effect.promise(() => own.destroy()),
    )
    const names = ["onConnect", "onHeaders", "onData", "onComplete", "onError"]
    const dispatch = (request, handler) =>
      agent.dispatch(request, Object.fromEntries(names.map((name) => [name, handler[name].bind(handler)])))
    expect(yield* coded("gzip", gzipSync("[1]"), {}, NodeTransport.layerWith({ dispatcher: { dispatch } }))).toEqual([
      1,
    ])
  }),
)

describe("a private node", () => {
  const privateNode = (paths = ["/graphql", "/ws"]) =>
    Effect.tap(
      serve(({ headers }, response) => response.end(JSON.stringify(headers["x-token"]))),
      ({ server }) => {
        const verifyClient = ({ req }, done) =>
          done(req.headers["x-token"] === "hunter2" && paths.includes(req.url), paths.includes(req.url) ? 401 : 404)
        new WebSocketServer({ server, verifyClient }).on("connection", (socket) =>
          socket.send('{"type":"connection_ack"}'),
        )
      },
    )
  const state = Effect.flatMap(WsSession.WsSession, (session) => Effect.map(session.state, ({ _tag }) => _tag))

  it.scoped.each([[["/graphql", "/ws"]], [["/graphql"]]])("gets the headers on requests and on %j", ([paths]) =>
    Effect.gen(function* () {
      const { url, sockets } = yield* privateNode(paths)
      const connected = Effect.scoped(Effect.zipRight(WsSession.connect, state))
      const seen = yield* Effect.all([get, connected, state]).pipe(within({ url, headers: { "X-Token": "hunter2" } }))
      expect(seen).toEqual(["hunter2", "Connected", "Idle"])
      yield* Effect.forEach(sockets, closed)
    }),
  )

  it.scoped("refuses a wrong token, and `connect` says so with the status and stops trying", () =>
    Effect.gen(function* () {
      const { url } = yield* privateNode()
      const [error, after] = yield* Effect.all([Effect.flip(WsSession.connect), state]).pipe(
        within({ url, headers: { "x-token": "hunter3" } }),
      )
      expect([error.message, after]).toEqual([expect.stringContaining("HTTP 401"), "Idle"])
      expect(inspect(error, { depth: 9 })).not.toContain("hunter3")
    }),
  )
})
