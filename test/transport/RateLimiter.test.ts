import { expect, it } from "@effect/vitest"
import { Clock, Context, Duration, Effect, Fiber, Layer, Metric, Option, TestClock } from "effect"
import { Dango, HttpClient, Metrics, RateLimiter } from "effect-dango"
import { eth, onSandbox, server, withTime } from "../services/support.js"

const passedAt = (limiter, priority) => Effect.zipRight(limiter.acquire(priority), Clock.currentTimeMillis)
const many = (count, effect) => Effect.all(Array(count).fill(effect), { concurrency: "unbounded" })
const busiest = (times) =>
  Math.max(...times.map((start) => times.filter((at) => at >= start && at <= start + 10_000).length))

it.effect("lets at most 167 requests through in any 10 seconds", () =>
  Effect.gen(function* () {
    const limiter = yield* RateLimiter.make()
    const flood = (priority, delay) => Effect.delay(many(300, passedAt(limiter, priority)), delay)
    const floods = [flood("read", 0), flood("write", "7 seconds"), flood("cancel", "13 seconds")]
    const times = (yield* withTime(Effect.all(floods, { concurrency: "unbounded" }), "1 second")).flat()
    expect(times).toHaveLength(900)
    expect(busiest(times)).toBe(167)
  }),
)

it.effect("a cancel and an order pass a flood of reads at once", () =>
  Effect.gen(function* () {
    const limiter = yield* RateLimiter.make()
    const reads = yield* Effect.fork(many(5_000, limiter.acquire("read")))
    yield* TestClock.adjust("25 seconds")
    expect(yield* passedAt(limiter, "write")).toBe(25_000)
    expect(yield* passedAt(limiter, "cancel")).toBe(25_000)
    expect(yield* Fiber.poll(reads)).toEqual(Option.none())
  }),
)

it.effect("serves one priority in order, and an interrupted waiter uses nothing up", () =>
  Effect.gen(function* () {
    const limiter = yield* RateLimiter.make({ limit: 1, window: "1 second" })
    const order = []
    const waiter = (name) => Effect.fork(Effect.tap(limiter.acquire("read"), () => order.push(name)))
    const [, second] = yield* Effect.all(["a", "b", "c", "d"].map(waiter))
    yield* TestClock.adjust(0)
    yield* Fiber.interrupt(second)
    yield* TestClock.adjust("2100 millis")
    expect(order).toEqual(["a", "c", "d"])
  }),
)

it.effect("a pause holds back even cancels and an unlimited limiter, and is counted", () =>
  Effect.gen(function* () {
    const limiter = yield* RateLimiter.RateLimiter
    const before = yield* Metric.value(Metrics.limiterWaitMillis)
    yield* limiter.pause(Duration.seconds(3))
    yield* limiter.pause(Duration.seconds(1))
    expect(yield* withTime(passedAt(limiter, "cancel"))).toBe(3_000)
    expect((yield* Metric.value(Metrics.limiterWaitMillis)).count - before.count).toBe(3_000)
  }).pipe(Effect.provide(RateLimiter.layerUnlimited)),
)

it.effect("is on by default, and shared by two clients of one application", () =>
  Effect.gen(function* () {
    class Second extends Context.Tag("Second")() {}
    const { sent, layer } = server(() => ({ data: {} }))
    const second = Layer.provide(
      Layer.effect(Second, HttpClient.HttpClient),
      Dango.layerPublic({ url: "http://two.test" }),
    )
    const both = Layer.provide(Layer.merge(Dango.layerPublic({ url: "http://one.test" }), second), layer)
    const flood = Effect.flatMap(Effect.all([HttpClient.HttpClient, Second]), (clients) =>
      Effect.all(
        clients.map((http) => many(150, http.graphql("{ a }"))),
        { concurrency: 2 },
      ),
    )
    yield* Effect.provide(withTime(flood, "1 second"), both)
    expect(new Set(sent.map(({ url }) => url)).size).toBe(2)
    expect(busiest(sent.map(({ at }) => at))).toBe(150)
  }),
)

onSandbox(
  "a node that enforces the limit never refuses us, and a cancel skips the queue",
  { rateLimit: true },
  function* ({ sandbox, info, exchange }) {
    yield* exchange.submitLimitOrder({ pairId: eth, size: "1", limitPrice: "1950" })
    const reads = yield* Effect.fork(many(400, info.queryStatus))
    yield* TestClock.adjust("1 second")
    yield* exchange.cancelOrder("all")
    yield* withTime(Fiber.join(reads), "1 second")
    expect(yield* sandbox.ledger).toMatchObject({
      rateLimited: 0,
      transactions: [{ success: true }, { success: true }],
    })
  },
)

it.effect("refuses a limit that is not one", () =>
  Effect.map(Effect.flip(RateLimiter.make({ limit: 0 })), (error) => expect(error.field).toBe("limit")),
)
