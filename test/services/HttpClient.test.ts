import { HttpClientError } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Duration, Effect, Fiber, Layer, Schedule, TestClock } from "effect"
import { HttpClient, RetryPolicy } from "effect-dango"
import { server, withTime } from "./support.js"

const ok = { data: { answer: 42 } }
const status = (code, body = "", headers = {}) => new Response(body, { status: code, headers })

const over = (reply, use, options = {}) => {
  const { sent, layer } = server(reply)
  const client = Layer.provide(HttpClient.layer({ url: "http://node.test/", ...options }), layer)
  return Effect.map(Effect.provide(withTime(Effect.flatMap(HttpClient.HttpClient, use)), client), (result) => ({
    result,
    sent,
  }))
}
const ask = (http) => http.graphql("{ answer }")
const failOnce = (http) => Effect.flip(RetryPolicy.locally(ask(http), RetryPolicy.none))

const endless = (code = 200) =>
  new Response(new ReadableStream({ pull: (stream) => stream.enqueue(new Uint8Array(4096).fill(32)) }), {
    status: code,
  })

it.effect("posts the document with its variables apart, and no tracing headers", () =>
  Effect.gen(function* () {
    const text = '"} mutation { evil }'
    const { result, sent } = yield* over(
      () => ok,
      (http) => http.graphql("query ($a: String) { answer(a: $a) }", { a: text }),
    )
    expect(result).toEqual(ok.data)
    expect(sent).toMatchObject([{ url: "http://node.test/graphql", body: { variables: { a: text } } }])
    expect(Object.keys(sent[0].headers).filter((name) => /b3|trace/.test(name))).toEqual([])
  }),
)

it.effect("encodes path segments and parameters", () =>
  Effect.gen(function* () {
    const request = { path: ["a/b?c", 7], params: { x: "1&y=2", absent: undefined } }
    const { sent } = yield* over(
      () => ok,
      (http) => http.request(request),
    )
    expect(sent[0].url).toBe("http://node.test/a%2Fb%3Fc/7?x=1%26y%3D2")
  }),
)

describe("each bad reply has its own error", () => {
  const cases = [
    ["a 400", () => status(400, "x".repeat(900)), { _tag: "ClientError", status: 400, body: "x".repeat(500) }],
    ["a 404 with no body", () => new Response(null, { status: 404 }), { _tag: "ClientError", status: 404, body: "" }],
    ["a 403 that never ends", () => endless(403), { _tag: "ClientError", status: 403 }],
    ["a 503", () => status(503, "down"), { _tag: "ServerError", reason: "Status", status: 503 }],
    ["a redirect", () => status(302), { _tag: "ServerError", reason: "Status", status: 302 }],
    ["HTML", () => status(200, "<html>Just a moment</html>"), { _tag: "ServerError", reason: "Body" }],
    ["cut JSON", () => status(200, '{"data":{"answ'), { _tag: "ServerError", reason: "Body" }],
    ["an empty body", () => new Response(null), { _tag: "ServerError", reason: "Body" }],
    ["an endless body", () => endless(), { _tag: "ServerError", reason: "Limit" }],
    ["deep nesting", () => status(200, "[".repeat(50_000)), { _tag: "ServerError", reason: "Limit" }],
    ["a long number", () => status(200, `{"data":${"9".repeat(999)}}`), { _tag: "ServerError", reason: "Limit" }],
    ["an array", () => [ok], { _tag: "ServerError", reason: "Decode" }],
    ["silence", () => Effect.never, { _tag: "ServerError", reason: "Timeout" }],
    ["a body that stalls", () => new Response(new ReadableStream()), { _tag: "ServerError", reason: "Timeout" }],
    [
      "a refused connection",
      (_, __, request) =>
        new HttpClientError.RequestError({ request, reason: "Transport", cause: new Error("ECONNREFUSED") }),
      { _tag: "ServerError", reason: "Network", message: expect.stringContaining("ECONNREFUSED") },
    ],
    ["neither data nor errors", () => ({}), { _tag: "GraphQLError" }],
    [
      "errors beside data",
      () => ({ ...ok, errors: [{ message: "no", path: ["queryApp", 0] }, { message: "never" }] }),
      { _tag: "GraphQLError", message: "no (path: queryApp.0); never" },
    ],
  ]
  for (const [name, reply, expected] of cases) {
    it.effect(name, () =>
      Effect.map(over(reply, failOnce, { maxReplyBytes: 100_000 }), ({ result }) =>
        expect(result).toMatchObject(expected),
      ),
    )
  }
})

describe("retries", () => {
  const tries = (reply, use = (http) => Effect.either(ask(http))) =>
    Effect.map(over(reply, use), ({ sent }) => sent.length)

  it.effect("repeats what may pass, a bounded number of times", () =>
    Effect.gen(function* () {
      expect(yield* tries((_, count) => (count < 3 ? status(502) : ok))).toBe(3)
      expect(yield* tries(() => status(502))).toBe(5)
      expect(yield* tries(() => status(429))).toBe(5)
      expect(yield* tries(() => ({ errors: [{ message: "request exceeded 30s timeout" }] }))).toBe(5)
    }),
  )

  it.effect("does not repeat what cannot pass, nor a mutation", () =>
    Effect.gen(function* () {
      expect(yield* tries(() => status(400))).toBe(1)
      expect(yield* tries(() => ({ errors: [{ message: "data not found" }] }))).toBe(1)
      expect(yield* tries(() => status(429, "", { "retry-after": "86400" }))).toBe(1)
      expect(
        yield* tries(
          () => status(502),
          (http) => Effect.either(http.graphql("# send\nmutation { send }")),
        ),
      ).toBe(1)
    }),
  )

  it.effect("takes the call's schedule over the layer's over the default", () =>
    Effect.gen(function* () {
      const { sent, layer } = server(() => status(502))
      const client = HttpClient.layer({ url: "http://node.test" }).pipe(
        Layer.provide([layer, RetryPolicy.layer({ reads: Schedule.recurs(2) })]),
      )
      const count = (change) =>
        Effect.flatMap(HttpClient.HttpClient, ask).pipe(
          change,
          Effect.flip,
          Effect.map(() => sent.splice(0).length),
          Effect.provide(client),
        )
      expect(yield* count((call) => call)).toBe(3)
      expect(yield* count(RetryPolicy.locally({ reads: Schedule.recurs(7) }))).toBe(8)
      expect(yield* count(RetryPolicy.locally({ broadcasts: Schedule.stop }))).toBe(3)
    }),
  )
})

describe("after a 429", () => {
  const secondCallerAt = (first) =>
    over(
      (_, count) => (count === 1 ? first : ok),
      (http) => Effect.tap(failOnce(http), () => ask(http)),
    ).pipe(Effect.map(({ result, sent }) => ({ error: result, waited: sent[1].at - sent[0].at })))

  it.effect("every caller waits out Retry-After in seconds", () =>
    Effect.gen(function* () {
      const { error, waited } = yield* secondCallerAt(status(429, "{}", { "retry-after": "7" }))
      expect(Duration.toSeconds(error.retryAfter)).toBe(7)
      expect(waited).toBe(7_000)
    }),
  )

  it.effect("or as a date", () =>
    Effect.map(secondCallerAt(status(429, "", { "retry-after": new Date(20_000).toUTCString() })), ({ waited }) => {
      expect(waited).toBeGreaterThan(19_000)
      expect(waited).toBeLessThanOrEqual(20_000)
    }),
  )

  it.effect("with none and an HTML body, the pause doubles with jitter", () =>
    Effect.gen(function* () {
      const reads = Schedule.recurs(3)
      const { sent } = yield* over(
        () => status(429, "<html>1015</html>"),
        (http) => Effect.flip(RetryPolicy.locally(ask(http), { reads })),
      )
      for (const [turn, base] of [1_000, 2_000, 4_000].entries()) {
        const gap = sent[turn + 1].at - sent[turn].at
        expect(gap).toBeGreaterThanOrEqual(base * 0.8)
        expect(gap).toBeLessThanOrEqual(base * 1.2 + 250)
      }
    }),
  )
})

it.effect("an interrupted call stops its retries", () =>
  Effect.gen(function* () {
    const { sent } = yield* over(
      () => Effect.never,
      (http) => Effect.flatMap(Effect.fork(ask(http)), (fiber) => Effect.delay(Fiber.interrupt(fiber), "1 second")),
    )
    yield* TestClock.adjust("1 hour")
    expect(sent).toHaveLength(1)
  }),
)

it.effect("refuses bad options by name", () =>
  Effect.gen(function* () {
    const fieldOf = (options) => Effect.map(Effect.flip(over(() => ok, ask, options)), (error) => error.field)
    expect(yield* fieldOf({ url: "ws://node.test" })).toBe("url")
    expect(yield* fieldOf({ timeout: "soon" })).toBe("timeout")
    expect(yield* fieldOf({ maxReplyBytes: -1 })).toBe("maxReplyBytes")
  }),
)

it.effect("refuses a bad request with a typed error", () =>
  Effect.gen(function* () {
    const { sent, layer } = server(() => 1)
    const http = yield* Effect.provide(
      HttpClient.HttpClient,
      Layer.provide(HttpClient.layer({ url: "http://node.test" }), layer),
    )
    for (const call of [http.request({ path: "up" }), http.graphql("{ a }", {}, { retries: 1 })]) {
      expect(yield* Effect.flip(call)).toMatchObject({ _tag: "InvalidInput" })
    }
    expect(sent).toEqual([])
  }),
)
