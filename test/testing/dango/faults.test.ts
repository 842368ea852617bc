import { FetchHttpClient, HttpClient, Socket } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Stream, TestClock } from "effect"
import { WebSocket } from "ws"
import * as Sandbox from "../../../src/testing/Sandbox.js"
import { cancelAll, get, onSandbox, openSocket, post, trader } from "./harness.js"

const transports = {
  "in process": (options, body) => onSandbox(options, (sandbox) => body(sandbox, Sandbox.url)),
  "on a port": (options, body) =>
    onSandbox(options, function* (sandbox) {
      const { url } = yield* Sandbox.serve()
      yield* Effect.gen(() => body(sandbox, url)).pipe(
        Effect.provideService(Socket.WebSocketConstructor, (target, protocols) => new WebSocket(target, protocols)),
        Effect.provide(FetchHttpClient.layer),
      )
    }),
}

const outcomeOf = (request) =>
  Effect.match(request, { onSuccess: ({ status }) => status, onFailure: ({ _tag }) => _tag })
const until = (read, holds) =>
  Effect.repeat(
    Effect.andThen(
      Effect.promise(() => new Promise(setImmediate)),
      read,
    ),
    { until: holds },
  )

describe.each(Object.entries(transports))("%s", (_, onTransport) => {
  for (const [fault, outcome, ran] of [
    [{ type: "loseRequest" }, "RequestError", 0],
    [{ type: "loseReply" }, "RequestError", 1],
    [{ type: "cutBody" }, "ResponseError", 1],
    [{ type: "restart" }, "RequestError", 1],
    [{ type: "rateLimit" }, 429, 0],
    [{ type: "serverError", status: 503 }, 503, 0],
    [{ type: "serverError", afterRunning: true }, 502, 1],
  ]) {
    it.effect(
      `${JSON.stringify(fault)} gives ${outcome}, on its own route and once`,
      onTransport({}, function* (sandbox, url) {
        const alice = yield* trader("alice")
        yield* sandbox.failNext(fault, { route: "broadcast" })
        expect(yield* outcomeOf(get(`${url}/up`))).toBe(200)
        expect(yield* outcomeOf(post(`${url}/broadcast`, alice.tx([cancelAll])))).toBe(outcome)
        expect((yield* sandbox.ledger).transactions).toHaveLength(ran)
        expect(yield* outcomeOf(post(`${url}/broadcast`, alice.tx([cancelAll])))).toBe(200)
        expect(yield* sandbox.ledger).toMatchObject({
          requests: { broadcast: 2, status: 1, query: 0 },
          requestsByPath: { "POST /broadcast": 2 },
          faults: { [fault.type]: 1 },
        })
      }),
    )
  }

  it.effect(
    "a 429 has Retry-After only when it is asked for",
    onTransport({}, function* (sandbox, url) {
      yield* sandbox.failNext({ type: "rateLimit", retryAfter: "2 seconds" }, { times: 2 })
      yield* sandbox.failNext({ type: "rateLimit" })
      const replies = yield* Effect.replicateEffect(get(`${url}/up`), 3)
      expect(replies.map(({ status, headers }) => `${status} ${headers["retry-after"]}`)).toEqual([
        "429 2",
        "429 2",
        "429 undefined",
      ])
    }),
  )

  it.effect(
    "a socket message over 4 MiB closes the socket",
    onTransport({}, function* (_, url) {
      const socket = yield* Effect.tap(openSocket(`${url}/ws`), ({ next }) => next)
      yield* socket.say(" ".repeat(4 * 1024 * 1024 + 1))
      expect(yield* socket.next).toMatchObject({ closed: 1009 })
    }),
  )

  it.effect(
    "a delayed request runs even after its caller has given up",
    onTransport({}, function* (sandbox, url) {
      const tx = (yield* trader("alice")).tx([cancelAll])
      yield* sandbox.failNext({ type: "delayRequest", duration: "5 seconds" })
      const caller = yield* Effect.fork(post(`${url}/broadcast`, tx))
      yield* until(sandbox.ledger, ({ requests }) => requests.broadcast === 1)
      yield* Fiber.interrupt(caller)
      expect((yield* sandbox.ledger).transactions).toHaveLength(0)
      yield* TestClock.adjust("5 seconds")
      expect((yield* sandbox.ledger).transactions).toHaveLength(1)
    }),
  )

  it.effect(
    "a delayed reply shows the state as it was",
    onTransport({}, function* (sandbox, url) {
      yield* sandbox.failNext({ type: "delayReply", duration: "5 seconds" })
      const caller = yield* Effect.fork(get(`${url}/up`))
      yield* until(sandbox.ledger, ({ requests }) => requests.status === 1)
      yield* sandbox.makeBlock
      yield* TestClock.adjust("5 seconds")
      expect((yield* Fiber.join(caller)).body.block.height).toBe(2)
    }),
  )

  it.effect(
    "the rate limit lets 167 requests into any 10 seconds",
    onTransport({ rateLimit: true }, function* (sandbox, url) {
      const up = get(`${url}/up`)
      yield* up
      yield* TestClock.adjust("4 seconds")
      expect(new Set(yield* Effect.replicateEffect(outcomeOf(up), 166))).toEqual(new Set([200]))
      expect(yield* up).toMatchObject({
        status: 429,
        headers: { "retry-after": "6" },
        body: expect.stringContaining("<html>"),
      })
      yield* TestClock.adjust("6 seconds")
      expect([yield* outcomeOf(up), yield* outcomeOf(up)]).toEqual([200, 429])
      expect((yield* sandbox.ledger).rateLimited).toBe(2)
    }),
  )

  it.effect(
    "sockets can be refused, stalled, resumed and dropped",
    onTransport({}, function* (sandbox, url) {
      const attempt = Effect.flatMap(openSocket(`${url}/ws`), (socket) => socket.next)
      const refused = { closed: 1006, reason: "" }
      yield* sandbox.refuseSockets()
      expect(yield* Effect.replicateEffect(attempt, 3)).toEqual([refused, refused, refused])
      yield* sandbox.acceptSockets
      yield* sandbox.refuseSockets(1)
      expect(yield* attempt).toEqual(refused)

      const socket = yield* openSocket(`${url}/graphql`, "graphql-transport-ws")
      expect([yield* socket.next, socket.socket.protocol]).toEqual(["open", "graphql-transport-ws"])
      yield* socket.say({ type: "connection_init" })
      yield* socket.say({ type: "subscribe", id: "1", payload: { query: "subscription { block { blockHeight } }" } })
      yield* socket.drain
      expect(yield* sandbox.sockets).toEqual({ open: 1, subscriptions: 1, accepted: 1, refused: 4 })

      yield* sandbox.stallSockets
      yield* sandbox.makeBlock
      yield* socket.say({ type: "ping" })
      expect(yield* attempt).toBe("open")
      expect(yield* socket.waiting).toEqual([])
      yield* sandbox.resumeSockets
      expect([(yield* socket.next).payload.data.block.blockHeight, yield* socket.next]).toEqual([3, { type: "pong" }])

      yield* sandbox.dropSockets
      expect(yield* socket.next).toEqual(refused)
      expect(yield* sandbox.sockets).toMatchObject({ open: 0, subscriptions: 0 })
    }),
  )
})

describe("random faults", () => {
  const outcomes = (faults) =>
    Effect.replicateEffect(outcomeOf(get("/up")), 300).pipe(Effect.provide(Sandbox.layer({ faults })))
  const kinds = [{ type: "loseReply" }, { type: "rateLimit" }]

  it.effect("follow their seed, rate and routes", () =>
    Effect.gen(function* () {
      const first = yield* outcomes({ seed: 1, rate: 0.2, kinds })
      expect(yield* outcomes({ seed: 1, rate: 0.2, kinds })).toEqual(first)
      expect(yield* outcomes({ seed: 2, rate: 0.2, kinds })).not.toEqual(first)
      expect(new Set(first)).toEqual(new Set([200, 429, "RequestError"]))
      expect(Math.abs(first.filter((outcome) => outcome !== 200).length - 60)).toBeLessThan(20)
      expect(new Set(yield* outcomes({ seed: 1, rate: 1, routes: ["broadcast"] }))).toEqual(new Set([200]))
    }),
  )
})

describe("the in-process transport", () => {
  it("answers a request synchronously", () => {
    expect(Effect.runSync(Effect.provide(get("/up"), Sandbox.layer())).status).toBe(200)
  })

  it.effect(
    "streams half of a cut body before it fails",
    onSandbox({}, function* (sandbox) {
      yield* sandbox.failNext({ type: "cutBody" })
      const response = yield* HttpClient.get(`${Sandbox.url}/up`)
      const [half, end] = yield* Stream.runCollect(Stream.either(response.stream))
      expect([half.right.length, end.left._tag]).toEqual([response.headers["content-length"] >> 1, "ResponseError"])
    }),
  )

  it.effect(
    "treats any other host as unreachable",
    onSandbox({}, function* (sandbox) {
      expect(yield* Effect.flip(get("http://other.invalid/up"))).toMatchObject({ reason: "Transport" })
      expect(yield* (yield* openSocket("http://other.invalid/ws")).next).toMatchObject({ closed: 1006 })
      expect((yield* sandbox.ledger).requestsByPath).toEqual({})
    }),
  )
})

describe("serve", () => {
  it.effect(
    "lets a browser page in, and names a taken port",
    transports["on a port"]({}, function* (_, url) {
      const preflight = yield* HttpClient.options(`${url}/graphql`)
      expect(preflight.headers).toMatchObject({
        "access-control-allow-origin": "*",
        "access-control-allow-headers": "*",
      })
      expect((yield* get(`${url}/up`)).headers["access-control-allow-origin"]).toBe("*")
      expect((yield* post(`${url}/graphql`, " ".repeat(5_000_000))).status).toBe(413)
      const taken = yield* Effect.flip(Sandbox.serve({ port: Number(new URL(url).port) }))
      expect(taken).toMatchObject({ _tag: "ListenError", message: expect.stringContaining("the port is taken") })
    }),
  )
})
