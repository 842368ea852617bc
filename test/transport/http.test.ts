import { inspect } from "node:util"
import { FetchHttpClient, HttpClientError } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Duration, Effect, Fiber, Layer, Redacted, Schedule, TestClock, Tracer } from "effect"
import { RateLimiter, RetryPolicy } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { makeHttp } from "../../src/transport/http.js"
import { readRetryAfter } from "../../src/transport/httpReply.js"
import { makeLimiter } from "../../src/transport/limiter.js"
import { isUnsent, watchDepartures } from "../../src/transport/unsent.js"
import { serve } from "../node/loopback.js"
import { server, withTime } from "../services/support.js"

const get = { path: [] }
const limiterOf = (limit = 1_000) => makeLimiter("dango:requests", { limit, window: "1 minute" })

const on = (platform, options, limiter = limiterOf()) =>
  Effect.flatMap(Layer.build(platform), (context) => Effect.provide(makeHttp(options, limiter, "dango"), context))

const scripted = (reply, options, limiter) => {
  const { sent, layer } = server(reply)
  return Effect.map(on(layer, { url: "http://node.test", ...options }, limiter), (http) => ({ http, sent }))
}

it.scoped("pays the whole cost on every try", () =>
  Effect.gen(function* () {
    const paid = []
    const limiter = { acquire: (...args) => Effect.sync(() => paid.push(args)) }
    const { http } = yield* scripted((_, count) => new Response("1", { status: count < 3 ? 502 : 200 }), {}, limiter)
    yield* withTime(http.retried(http.send({ ...get, cost: 20 })))
    expect(paid).toEqual(Array(3).fill(["read", 20]))
  }),
)

it.scoped("times out in the finalizer of an interrupted fiber", () =>
  Effect.gen(function* () {
    const { http } = yield* scripted(() => Effect.never)
    const reasons = []
    const cleanUp = Effect.map(Effect.flip(http.send(get)), ({ reason }) => reasons.push(reason))
    const fiber = yield* Effect.fork(Effect.ensuring(Effect.never, cleanUp))
    yield* TestClock.adjust(1)
    yield* withTime(Fiber.interrupt(fiber), "5 seconds")
    expect(reasons).toEqual(["Timeout"])
  }),
)

describe("a redirect", () => {
  const init = Layer.succeed(FetchHttpClient.RequestInit, { headers: { "x-mine": "kept" } })
  it.scoped.each([
    ["NodeTransport", NodeTransport.layer, Layer.empty, undefined],
    ["fetch", FetchHttpClient.layer, Layer.empty, undefined],
    ["fetch with a RequestInit in its layer", Layer.provide(FetchHttpClient.layer, init), Layer.empty, "kept"],
    ["fetch with a RequestInit around the call", FetchHttpClient.layer, init, "kept"],
  ])("is not followed on %s", ([, platform, around, mine]) =>
    Effect.gen(function* () {
      const [first, second] = [[], []]
      const other = yield* serve((request, response) => response.end(String(second.push(request.headers))))
      const { url } = yield* serve((request, response) => {
        first.push(request.headers)
        response.writeHead(307, { location: other.url }).end()
      })
      const http = yield* on(platform, { url, headers: { "x-api-key": "secret" } })
      const error = yield* Effect.flip(Effect.provide(http.send({ path: [], body: { signed: true } }), around))
      expect(error).toMatchObject({ _tag: "ServerError", reason: "Status", status: 307 })
      expect([first.map((headers) => headers["x-mine"]), second]).toEqual([[mine], []])
    }),
  )
})

describe("a request that never left", () => {
  it.effect("is an order or a cancel on a closed client, which still reads", () =>
    Effect.gen(function* () {
      const { http, sent } = yield* Effect.scoped(scripted(() => 1))
      for (const priority of ["write", "cancel"]) {
        const error = yield* Effect.flip(RateLimiter.withPriority(http.retried(http.send(get)), priority))
        expect(error).toMatchObject({ reason: "Network", unsent: true })
      }
      expect([yield* http.send(get), sent.length]).toEqual([1, 1])
    }),
  )

  it.effect("is any on a closed NodeTransport, and is not tried again", () =>
    Effect.gen(function* () {
      const { url } = yield* serve((_, response) => response.end("1"))
      const http = yield* Effect.scoped(on(NodeTransport.layer, { url }))
      expect(yield* Effect.flip(http.retried(http.send(get)))).toMatchObject({ reason: "Network", unsent: true })
    }).pipe(Effect.scoped),
  )

  it.scoped.each([
    ["NodeTransport", NodeTransport.layer],
    ["fetch", FetchHttpClient.layer],
  ])("is one that was refused a connection, and not one that was cut, on %s", ([, platform]) =>
    Effect.gen(function* () {
      const [gone, cutting] = [yield* Effect.scoped(serve(() => {})), yield* serve(({ socket }) => socket.destroy())]
      const verdicts = yield* Effect.forEach([gone, cutting], ({ url }) =>
        Effect.flatMap(on(platform, { url }), (http) => Effect.map(Effect.flip(http.send(get)), isUnsent)),
      )
      expect(verdicts).toEqual([true, false])
    }),
  )

  const failure = (fields) => Object.assign(new Error("failed"), fields)
  it.scoped.each([
    [true, failure({ code: "ENOTFOUND" })],
    [true, failure({ code: "CERT_HAS_EXPIRED" })],
    [true, new AggregateError([failure({ code: "ECONNREFUSED" }), failure({ syscall: "connect" })])],
    [false, failure({ code: "ETIMEDOUT", syscall: "read" })],
    [false, failure({ code: "ECONNRESET" })],
    [false, undefined],
  ])("is told from the cause: %j", ([expected, cause]) =>
    Effect.gen(function* () {
      const { http } = yield* scripted(
        (_, __, request) =>
          new HttpClientError.RequestError({ request, reason: "Transport", cause: new TypeError("no", { cause }) }),
      )
      expect(isUnsent(yield* Effect.flip(http.send(get)))).toBe(expected)
    }),
  )

  it.scoped("is one that was interrupted in the limiter, and not one that was on its way", () =>
    Effect.gen(function* () {
      const { http } = yield* scripted(() => Effect.never, {}, limiterOf(1))
      const interrupted = Effect.fnUntraced(function* (work) {
        const { watch, neverLeft } = watchDepartures()
        const fiber = yield* Effect.fork(watch(work))
        yield* TestClock.adjust("1 second")
        yield* Fiber.interrupt(fiber)
        return neverLeft()
      })
      // The last stands for a transport of the user's own.
      expect(yield* Effect.forEach([http.send(get), http.send(get), Effect.never], interrupted)).toEqual([
        false,
        true,
        false,
      ])
    }),
  )
})

describe("Retry-After", () => {
  // RFC 9110's own examples, 30 s after the reply's date. The host's clock is years off.
  const date = "Sun, 06 Nov 1994 08:49:07 GMT"
  it.each([
    ["Sun, 06 Nov 1994 08:49:37 GMT", 30],
    ["Sunday, 06-Nov-94 08:49:37 GMT", 30],
    ["Sun Nov  6 08:49:37 1994", 30],
    ["1994-11-06T08:49:37Z", 30],
    ["Sun, 06 Nov 1994 08:00:00 GMT", 0],
    ["120", 120],
    ["7, 7", 7],
    ["-5", undefined],
    ["soon", undefined],
  ])("reads %s", (header, seconds) => {
    const read = readRetryAfter({ "retry-after": header, date }, Date.UTC(2026, 0))
    expect(read && Duration.toSeconds(read)).toBe(seconds)
  })

  it.scoped.each([503, 408, 413])("holds the next try after a %i, unless it is too long to wait", (status) =>
    Effect.gen(function* () {
      const { http, sent } = yield* scripted(
        (_, count) => new Response("", { status, headers: { "retry-after": count === 1 ? "20" : "3600" } }),
      )
      const error = yield* withTime(Effect.flip(http.retried(http.send(get))), "10 seconds")
      expect([sent.length, Duration.toSeconds(error.retryAfter)]).toEqual([2, 3600])
      expect(sent[1].at - sent[0].at).toBeGreaterThanOrEqual(20_000)
    }),
  )
})

it.scoped("a pause after a 429 grows only while 429s follow one another", () =>
  Effect.gen(function* () {
    const statuses = [429, 429, 429, 200, 429, 200, 429]
    const pauses = []
    const limiter = {
      acquire: () => Effect.void,
      pause: (duration) => Effect.sync(() => pauses.push(Duration.toMillis(duration))),
    }
    const { http } = yield* scripted((_, count) => new Response("1", { status: statuses[count - 1] }), {}, limiter)
    const request = Effect.zipRight(Effect.ignore(http.send(get)), TestClock.adjust("4 seconds"))
    const policy = RetryPolicy.locally({ pauses: Schedule.exponential("1 second") })
    yield* policy(Effect.replicateEffect(request, statuses.length))
    expect(pauses).toEqual([1000, 2000, 4000, 1000, 1000])
  }),
)

describe("headers", () => {
  const headers = { "X-Token": Redacted.make("hunter2") }

  it.scoped("go to the client's own origin and to no other", () =>
    Effect.gen(function* () {
      const { http, sent } = yield* scripted(() => 1, { headers })
      const bases = [undefined, "http://node.test/archive", "http://node.test.example", "http://node.test:81"]
      for (const baseUrl of bases) yield* http.send({ ...get, baseUrl })
      expect(sent.map((request) => request.headers["x-token"])).toEqual(["hunter2", "hunter2", undefined, undefined])
    }),
  )

  it.scoped("show in no span and no error", () =>
    Effect.gen(function* () {
      const fail = (_, __, request) => new HttpClientError.RequestError({ request, reason: "Transport" })
      const { http } = yield* scripted(fail, { headers })
      const native = yield* Effect.tracer
      const spans = []
      const span = (...args) => spans[spans.push(native.span(...args)) - 1]
      const error = yield* Effect.withTracer(
        Effect.flip(http.send(get)),
        Tracer.make({ span, context: (run) => run() }),
      )
      expect(inspect([error, spans], { depth: 9 })).not.toContain("hunter2")
    }),
  )

  it.scoped.each([
    [{ "Authorization: hunter2": "" }],
    [{ a: "hunter2\r\nb: c" }],
    [{ host: "hunter2" }],
    ["hunter2"],
    [new Headers({ a: "hunter2" })],
  ])("are refused without an echo: %j", ([headers]) =>
    Effect.map(Effect.flip(scripted(() => 1, { headers })), (error) => {
      expect(error.field).toBe("headers")
      expect(error.message).not.toContain("hunter2")
    }),
  )
})
