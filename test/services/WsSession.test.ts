import { describe, expect, it } from "@effect/vitest"
import { Config, ConfigProvider, Context, Effect, Exit, Layer, Metric, Schedule, Schema, Scope, Stream } from "effect"
import { Metrics, RetryPolicy, WsSession } from "effect-dango"
import { vi } from "vitest"
import { collect, pass, settle, stalled, watchingTimers } from "../streams/harness.js"
import { onScripted, scriptedNode, url } from "../streams/scripted.js"

const document = "subscription ticks($name: String) { tick(name: $name) }"
const schema = Schema.pluck(Schema.Struct({ tick: Schema.Number }), "tick")
const ticks = (name = "a", more = {}) =>
  Stream.unwrap(
    Effect.map(WsSession.WsSession, (session) => session.subscribe({ document, variables: { name }, schema, ...more })),
  )
const state = Effect.flatMap(WsSession.WsSession, (session) => session.state)
const names = (node) => node.running().map((request) => request.variables.name)
const numbers = (from, to) => Array.from({ length: to - from + 1 }, (_, at) => from + at)
const tick = (value) => ({ tick: value })
const everySecond = { retry: { reconnects: Schedule.spaced("1 second") } }

describe("subscriptions", () => {
  it.effect(
    "connects on the first, frees the slot of each that ends, and closes after the last",
    onScripted(function* (node) {
      expect(node.sockets).toEqual([])
      const a = yield* collect(ticks("a"))
      const b = yield* collect(ticks("b"))
      expect(node.sockets).toMatchObject([{ url: "wss://node.test/graphql", protocol: "graphql-transport-ws" }])
      expect(node.sockets[0].sent[0]).toEqual({ type: "connection_init" })
      yield* node.say({ type: "next", id: "2", payload: { data: tick(7) } })
      expect([a.seen, b.seen]).toEqual([[], [7]])
      yield* a.stop
      expect(names(node)).toEqual(["b"])
      yield* b.stop
      expect(node.open()).toEqual([])
      expect(yield* state).toEqual({ _tag: "Idle" })
    }),
  )

  it.effect(
    "shares one upstream among identical ones, until the last has gone",
    onScripted(function* (node) {
      const first = yield* collect(ticks())
      yield* node.next(tick(1))
      const late = yield* collect(ticks())
      yield* node.next(tick(2))
      yield* first.stop
      yield* node.next(tick(3))
      expect([first.seen, late.seen]).toEqual([numbers(1, 2), numbers(2, 3)])
      expect(node.sockets[0].sent.map((frame) => frame.type)).toEqual(["connection_init", "subscribe"])
    }),
  )

  it.effect(
    "spreads 100 over four sockets, and uses a freed slot again",
    onScripted(function* (node) {
      const readers = yield* Effect.forEach(numbers(1, 100), (at) => collect(ticks(`n${at}`)))
      expect(node.open().map((socket) => socket.running.size)).toEqual([30, 30, 30, 10])
      yield* readers[0].stop
      yield* collect(ticks("new"))
      expect(node.open().map((socket) => socket.running.size)).toEqual([30, 30, 30, 10])
    }),
  )

  for (const [form, frame] of [
    ["an error frame", { type: "error", id: "1", payload: [{ message: "no such pair" }] }],
    ["next with errors", { type: "next", id: "1", payload: { data: null, errors: [{ message: "no such pair" }] } }],
  ]) {
    it.effect(
      `ends only the stream that gets ${form}`,
      onScripted(function* (node) {
        const [bad, good] = [yield* collect(ticks("bad")), yield* collect(ticks("good"))]
        yield* node.say(frame, { type: "next", id: "2", payload: { data: tick(1) } })
        expect(yield* bad.error).toMatchObject({
          reason: "Subscription",
          message: expect.stringContaining("no such pair"),
        })
        expect(good.seen).toEqual([1])
        expect(node.open()).toHaveLength(1)
      }),
    )
  }

  it.effect(
    "ends a stream that the server completes, after its last value",
    onScripted(function* (node) {
      const reader = yield* collect(ticks())
      yield* node.say({ type: "next", id: "1", payload: { data: tick(1), errors: [] } }, { type: "complete", id: "1" })
      yield* reader.done
      expect(reader.seen).toEqual([1])
    }),
  )

  it.effect(
    "fails only the reader whose Schema does not fit, after the values that did",
    onScripted(function* (node) {
      const strict = yield* collect(ticks())
      const loose = yield* collect(ticks("a", { schema: Schema.Unknown }))
      yield* node.next(tick(1), tick("two"), tick(3))
      expect(yield* strict.error).toMatchObject({ reason: "Decode", message: expect.stringContaining("at tick") })
      expect(strict.seen).toEqual([1])
      expect(loose.seen).toHaveLength(3)
    }),
  )

  it.effect(
    "refuses a bad request before it connects",
    onScripted(function* (node) {
      for (const [field, more] of Object.entries({
        "variables.size": { variables: { size: 1n } },
        schema: { schema: {} },
        document: { document: "" },
        kep: { kep: "latest" },
      })) {
        expect(yield* Effect.flip(Stream.runDrain(ticks("a", more)))).toMatchObject({ _tag: "InvalidInput", field })
      }
      expect(node.sockets).toEqual([])
    }),
  )
})

describe("slow readers", () => {
  it.effect(
    "gives one all that its buffer held and then Overflow, and holds up no other",
    onScripted(
      function* (node) {
        const [slow, fast] = [yield* stalled(ticks()), yield* collect(ticks())]
        for (const value of numbers(1, 20)) yield* node.next(tick(value))
        expect(fast.seen).toEqual(numbers(1, 20))
        yield* slow.resume
        expect(yield* slow.error).toMatchObject({ reason: "Overflow" })
        expect(slow.seen).toEqual(numbers(1, 6))
      },
      { socket: { bufferSize: 5 } },
    ),
  )

  it.effect(
    "frees the upstream when its only reader overflows",
    onScripted(
      function* (node) {
        yield* stalled(ticks())
        for (const value of numbers(1, 4)) yield* node.next(tick(value))
        expect(node.open()).toEqual([])
      },
      { socket: { bufferSize: 2 } },
    ),
  )

  it.effect(
    "keeps the latest of a state, and starts a late reader with it",
    onScripted(function* (node) {
      const latest = ticks("a", { keep: "latest" })
      const slow = yield* stalled(latest)
      for (const value of numbers(1, 9)) yield* node.next(tick(value))
      yield* slow.resume
      expect(slow.seen).toEqual([1, 9])
      expect((yield* collect(latest)).seen).toEqual([9])
    }),
  )
})

describe("a bad network", () => {
  it.effect(
    "pings well within the node's 30 seconds, and answers the server's pings",
    onScripted(function* (node) {
      yield* collect(ticks())
      yield* node.say({ type: "ping" })
      yield* pass(60_000)
      const types = node.sockets[0].sent.map((frame) => frame.type)
      expect(types.slice(2)).toEqual(["pong", ...Array(6).fill("ping")])
      expect(node.sockets).toHaveLength(1)
    }),
  )

  it.effect(
    "gives up a socket that stays open when its pongs stop",
    onScripted(function* (node) {
      const reader = yield* collect(ticks())
      node.answersPings = false
      yield* pass(19_000)
      expect(yield* state).toEqual({ _tag: "Connected" })
      yield* pass(1_000)
      expect(yield* state).toMatchObject({ _tag: "Reconnecting", error: { reason: "Transport" } })
      yield* pass(1_000)
      yield* node.next(tick(1))
      expect(node.sockets.map((socket) => socket.readyState)).toEqual([3, 1])
      expect(reader.seen).toEqual([1])
    }),
  )

  it.effect(
    "gives up a socket that goes on pushing but has stopped reading",
    onScripted(function* (node) {
      yield* collect(ticks())
      node.answersPings = false
      for (const value of numbers(1, 4)) {
        expect(yield* state).toEqual({ _tag: "Connected" })
        yield* node.next(tick(value))
        yield* pass(10_000)
      }
      expect((yield* state).error.message).toContain("none of 3 pings")
    }),
  )

  it.effect(
    "backs off from 150 ms to 10 s through 20 refusals, and counts them",
    onScripted(function* (node) {
      const before = (yield* Metric.value(Metrics.reconnects)).count
      node.mode = "refuse"
      const reader = yield* collect(ticks())
      for (let attempt = 1; attempt <= 20; attempt++) {
        expect(yield* state).toMatchObject({ _tag: "Reconnecting", attempt })
        const [{ millis: delay }] = node.timers
        const plain = Math.min(150 * 2 ** (attempt - 1), 10_000)
        expect(delay).toBeGreaterThanOrEqual(plain * 0.8 - 1)
        expect(delay).toBeLessThanOrEqual(Math.min(plain * 1.2 + 1, 10_001))
        if (attempt === 20) node.mode = "accept"
        yield* pass(Math.ceil(delay), delay + 1)
      }
      yield* node.next(tick(1))
      expect(node.sockets).toHaveLength(21)
      expect(reader.seen).toEqual([1])
      expect((yield* Metric.value(Metrics.reconnects)).count - before).toBe(20)
    }),
  )

  it.effect(
    "starts the schedule afresh after a healthy spell, and not after a short one",
    onScripted(
      function* (node) {
        const reader = yield* collect(ticks())
        for (const _ of numbers(1, 3)) {
          yield* pass(30_000)
          yield* node.drop()
          expect(yield* state).toMatchObject({ attempt: 1 })
          yield* pass(1_000)
        }
        yield* node.drop()
        yield* pass(1_000)
        yield* node.drop(3008, "timeout")
        expect(yield* reader.error).toMatchObject({
          reason: "Closed",
          message: expect.stringContaining("3008: timeout"),
        })
      },
      { retry: { reconnects: Schedule.intersect(Schedule.spaced("1 second"), Schedule.recurs(2)) } },
    ),
  )

  it.effect(
    "resubscribes exactly the streams still running, when one of three ends offline",
    onScripted(function* (node) {
      const [, b] = yield* Effect.forEach(["a", "b", "c"], (name) => collect(ticks(name)))
      yield* node.drop()
      yield* b.stop
      yield* pass(1_000)
      expect(node.sockets[1].sent.map((frame) => frame.payload?.variables.name)).toEqual([undefined, "a", "c"])
    }, everySecond),
  )

  for (const [mode, what] of Object.entries({ hang: "never opens", mute: "never acknowledges" })) {
    it.effect(
      `times out a socket that ${what}`,
      onScripted(
        function* (node) {
          node.mode = mode
          const reader = yield* collect(ticks())
          yield* pass(10_000)
          expect(yield* reader.error).toMatchObject({ reason: "Transport", message: expect.stringContaining("10s") })
          expect(node.sockets[0].readyState).toBe(3)
        },
        { retry: RetryPolicy.none },
      ),
    )
  }

  it.effect(
    "keeps a stream with a policy of its own from ending the others",
    onScripted(function* (node) {
      const patient = yield* collect(ticks())
      const hasty = yield* RetryPolicy.locally(collect(ticks()), RetryPolicy.none)
      yield* node.drop()
      expect(yield* hasty.error).toMatchObject({ reason: "Closed" })
      yield* pass(1_000)
      yield* node.next(tick(1))
      expect(patient.seen).toEqual([1])
    }),
  )

  it.effect(
    "retries at once when a browser comes online or becomes visible",
    onScripted(
      function* (node) {
        const [page, document] = [new EventTarget(), new EventTarget()]
        vi.stubGlobal("addEventListener", page.addEventListener.bind(page))
        vi.stubGlobal("removeEventListener", page.removeEventListener.bind(page))
        vi.stubGlobal("document", document)
        yield* Effect.addFinalizer(() => Effect.sync(() => vi.unstubAllGlobals()))
        const becomes = (visibilityState) =>
          Object.assign(document, { visibilityState }).dispatchEvent(new Event("visibilitychange"))

        yield* collect(ticks())
        yield* node.drop()
        page.dispatchEvent(new Event("online"))
        yield* settle
        expect(names(node)).toEqual(["a"])
        yield* node.drop()
        becomes("hidden")
        yield* settle
        expect(names(node)).toEqual([])
        becomes("visible")
        yield* settle
        expect(names(node)).toEqual(["a"])
      },
      { retry: { reconnects: Schedule.spaced("1 hour") } },
    ),
  )

  it.effect(
    "reports its state as a Stream",
    onScripted(function* (node) {
      const states = yield* collect((yield* WsSession.WsSession).states)
      const reader = yield* collect(ticks())
      yield* node.drop()
      yield* pass(1_000)
      yield* reader.stop
      expect(states.seen.map(({ _tag }) => _tag)).toEqual([
        "Idle",
        "Connecting",
        "Connected",
        "Reconnecting",
        "Connected",
        "Idle",
      ])
    }),
  )
})

describe("hostile frames", () => {
  for (const [what, frame, said] of [
    ["cut JSON", '{"type":"next","id":"1","payl', "is not JSON"],
    ["HTML", "<html>Bad gateway</html>", "is not JSON"],
    ["a frame past the size limit", JSON.stringify({ type: "pong", pad: "x".repeat(5_000) }), "larger than 4000"],
    ["binary past the size limit", new ArrayBuffer(5_000), "larger than 4000"],
    ["deep nesting", `${"[".repeat(300)}${"]".repeat(300)}`, "nested more than 256"],
    ["a long number", `{"a":${"9".repeat(200)}}`, "more than 128 characters"],
    ["a frame that is no object", "null", "could not be handled"],
    ["a payload that is no result", { type: "next", id: "1", payload: 5 }, "not a GraphQL result"],
  ]) {
    it.effect(
      `fails with Decode on ${what}`,
      onScripted(
        function* (node) {
          const reader = yield* collect(ticks())
          yield* node.say(frame)
          expect(yield* reader.error).toMatchObject({ reason: "Decode", message: expect.stringContaining(said) })
          expect(node.open()).toEqual([])
        },
        { socket: { maxFrameBytes: 4_000 } },
      ),
    )
  }

  it.effect(
    "reads binary frames, and passes over unknown types and ids",
    onScripted(function* (node) {
      const reader = yield* collect(ticks())
      const { buffer } = new TextEncoder().encode(JSON.stringify({ type: "next", id: "1", payload: { data: tick(1) } }))
      yield* node.say({ type: "news" }, { type: "next", id: "9", payload: { data: tick(0) } }, buffer)
      expect(reader.seen).toEqual([1])
    }),
  )
})

describe("the layer", () => {
  for (const mode of ["accept", "refuse", "hang"]) {
    const node = Object.assign(scriptedNode(), { mode })
    it.scoped(`leaves no socket or timer when its scope closes, with a node that does ${mode}`, () =>
      Effect.gen(function* () {
        const scope = yield* Scope.make()
        const context = yield* Layer.buildWithScope(Layer.provide(WsSession.layer({ url }), node.platform), scope)
        const reader = yield* collect(Stream.provideContext(ticks(), context))
        const states = yield* collect(Context.get(context, WsSession.WsSession).states)
        expect(node.timers.size).toBe(1)
        yield* Scope.close(scope, Exit.void)
        expect(node.timers.size).toBe(0)
        expect(yield* reader.error).toMatchObject({ reason: "Closed" })
        yield* states.done
        yield* pass(60_000)
        expect(node.sockets.map((socket) => socket.readyState)).toEqual([3])
        const late = yield* Effect.flip(Stream.runDrain(Stream.provideContext(ticks(), context)))
        expect(late).toMatchObject({ reason: "Closed" })
      }).pipe(watchingTimers(node.timers)),
    )
  }

  it.effect("refuses bad options, and reads them from Config", () =>
    Effect.gen(function* () {
      const build = (layer) => Effect.scoped(Layer.build(Layer.provide(layer, scriptedNode().platform)))
      for (const [field, value] of Object.entries({ url: "node", pingInterval: 0, bufferSize: -1, pingEvery: 1 })) {
        expect(yield* Effect.flip(build(WsSession.layer({ url, [field]: value })))).toMatchObject({ field })
      }
      const configured = build(WsSession.layerConfig({ url: Config.string("URL") }))
      const context = yield* Effect.withConfigProvider(configured, ConfigProvider.fromJson({ URL: url }))
      expect(yield* Effect.provide(state, context)).toEqual({ _tag: "Idle" })
    }),
  )

  it.effect("says so when sockets are disabled", () =>
    Effect.gen(function* () {
      expect(yield* state).toEqual({ _tag: "Disabled" })
      const error = yield* Effect.flip(Stream.runDrain(ticks()))
      expect(error).toMatchObject({ reason: "Closed", message: expect.stringContaining("disabled") })
    }).pipe(Effect.provide(WsSession.layerDisabled)),
  )
})
