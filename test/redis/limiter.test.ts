import { expect, it } from "@effect/vitest"
import { Duration, Effect, Fiber, Schedule, TestClock, TestServices } from "effect"
import { RateLimiter } from "effect-dango"
import { RedisRateLimiter } from "effect-dango/redis"
import { Limiters } from "../../src/transport/limiter.js"
import { build, space, withRedis } from "./harness.js"

const open = (options) => build(RateLimiter.RateLimiter, RedisRateLimiter.layer(options))

/** Starts a request that must wait, and gives the milliseconds of its sleep. A short one is the store's timeout. */
const waitOf = Effect.fnUntraced(function* (acquire) {
  const { sleeps } = yield* TestClock.testClock()
  const before = new Set(yield* sleeps)
  const fiber = yield* Effect.fork(acquire)
  const asleep = Effect.flatMap(sleeps, (all) =>
    Effect.fromNullable([...all].find((at) => at > 1_000 && !before.has(at))),
  )
  const wait = yield* TestServices.provideLive(Effect.retry(asleep, Schedule.spaced(2)))
  yield* Fiber.interrupt(fiber)
  return wait
})

withRedis("a rate limit in Redis", () => {
  const test = (name, body) => it.scoped(name, () => Effect.flatMap(space, (own) => Effect.gen(() => body(own))))
  const hour = 3_600_000

  test("is shared by connections, and keeps room for cancels", function* ({ options, client, prefix }) {
    const [a, b] = yield* Effect.replicateEffect(open({ ...options, limit: 20, window: hour }), 2)
    yield* Effect.all([...Array(9).fill(a.acquire("read")), ...Array(9).fill(b.acquire("read"))], { concurrency: 18 })
    expect(yield* waitOf(a.acquire("read"))).toBeGreaterThan(hour)
    yield* b.acquire("write")
    yield* a.acquire("cancel")
    expect(yield* waitOf(b.acquire("cancel"))).toBeLessThanOrEqual(hour * 1.02)
    expect(yield* Effect.promise(() => client.llen(`${prefix}limiter:sent`))).toBe(20)
  })

  test("slides on Redis's clock", function* ({ options, client, prefix }) {
    const limiter = yield* open({ ...options, limit: 2, window: hour })
    const now = Number((yield* Effect.promise(() => client.time()))[0]) * 1_000
    yield* Effect.promise(() => client.rpush(`${prefix}limiter:sent`, now - 2 * hour, now - hour / 2))
    yield* limiter.acquire("cancel")
    expect((yield* waitOf(limiter.acquire("cancel"))) / hour).toBeCloseTo(0.52, 1)
  })

  test("takes a cost whole, in a budget apart from Dango's", function* ({ options, client, prefix }) {
    const budget = Effect.map(build(Limiters, RedisRateLimiter.layer(options)), (limiters) =>
      limiters("venue", { limit: 100, window: hour }),
    )
    const [a, b] = yield* Effect.replicateEffect(budget, 2)
    yield* a.acquire("read", 60)
    yield* b.metered("read", Effect.void, { cost: 10, mostExtra: 20, extraOf: () => 5 })
    expect(yield* waitOf(b.acquire("read", 16))).toBeGreaterThan(hour)
    yield* b.acquire("read", 15)
    const lengthOf = (key) => Effect.promise(() => client.llen(`${prefix}limiter:${key}`))
    expect(yield* Effect.forEach(["venue:sent", "sent"], lengthOf)).toEqual([90, 0])
  })

  test("pauses every connection, for the longest that any asked", function* ({ options }) {
    const [a, b] = yield* Effect.replicateEffect(open(options), 2)
    yield* a.pause(Duration.zero)
    yield* b.acquire("read")
    yield* a.pause(Duration.hours(1))
    yield* b.pause(Duration.millis(0.5))
    yield* TestClock.adjust(1)
    expect((yield* waitOf(b.acquire("cancel"))) / hour).toBeCloseTo(1, 1)
  })

  test("fails on a key of another shape, and on a bad limit", function* ({ options, client, prefix }) {
    yield* Effect.promise(() => client.rpush(`${prefix}limiter:sent`, "soon"))
    expect(yield* Effect.flip((yield* open(options)).acquire("read"))).toMatchObject({ _tag: "StoreError" })
    expect(yield* Effect.flip(open({ ...options, limit: 0 }))).toMatchObject({ _tag: "InvalidInput", field: "limit" })
  })
})
