import { describe, expect, it } from "@effect/vitest"
import { Clock, Duration, Effect, Fiber, TestClock } from "effect"
import { RateLimiter, StoreError } from "effect-dango"
import { makeLimiter, makeLimiters } from "../../src/transport/limiter.js"
import { ipLimits } from "../../src/venues/hyperliquid/connection.js"

// With its margin, the window is 1020 ms.
const limiterOf = (limit) => makeLimiter("dango:requests", { limit, window: "1 second" })

const passedAt = Effect.fnUntraced(function* (calls) {
  const timed = calls.map((call) => Effect.zipRight(call, TestClock.currentTimeMillis))
  const fiber = yield* Effect.fork(Effect.all(timed, { concurrency: "unbounded" }))
  yield* TestClock.adjust("10 seconds")
  return yield* Fiber.join(fiber)
})

it.effect("takes each cost whole and in order, so a light call does not starve a heavy one", () =>
  Effect.gen(function* () {
    const { acquire } = limiterOf(100)
    const costs = [40, 40, 40, 2, 40, 40]
    expect(yield* passedAt(costs.map((cost) => acquire("read", cost)))).toEqual([0, 0, 1020, 1020, 1020, 2040])
  }),
)

it.effect("lets a cost above the limit go alone", () =>
  Effect.gen(function* () {
    const { acquire } = limiterOf(10)
    expect(yield* passedAt([1, 50, 1].map((cost) => acquire("read", cost)))).toEqual([0, 1020, 2040])
  }),
)

it.effect("holds room for what a reply may add, and frees what it did not", () =>
  Effect.gen(function* () {
    const { acquire, metered } = limiterOf(100)
    const history = metered("read", Effect.sleep(300), { cost: 20, mostExtra: 60, extraOf: () => 10 })
    expect(yield* passedAt([history, acquire("read", 60), acquire("read", 1)])).toEqual([300, 300, 1020])
  }),
)

it.effect("keeps one limit for each name", () =>
  Effect.gen(function* () {
    const limiters = makeLimiters()
    const spend = (name) => limiters(name, { limit: 10, window: "1 second" }).acquire("cancel", 10)
    expect(yield* passedAt(["a", "b", "a"].map(spend))).toEqual([0, 0, 1020])
  }),
)

it.effect.each([-600_000, 600_000])("is not moved by a step of %i ms in the host's clock", (step) =>
  Effect.gen(function* () {
    const limiter = yield* RateLimiter.make({ limit: 1, window: "1 second" })
    yield* limiter.acquire("cancel")
    const clock = yield* Effect.clock
    const stepped = Object.create(clock, {
      currentTimeMillis: { value: Effect.map(clock.currentTimeMillis, (now) => now + step) },
      unsafeCurrentTimeNanos: { value: () => clock.unsafeCurrentTimeNanos() },
      sleep: { value: (duration) => clock.sleep(duration) },
    })
    expect(yield* Effect.withClock(Clock.currentTimeMillis, stepped)).toBe(step)
    expect(yield* passedAt([Effect.withClock(limiter.acquire("cancel"), stepped)])).toEqual([1020])
  }),
)

it.effect("asks a user's Store for each priority's part of the limit", () =>
  Effect.gen(function* () {
    const asked = []
    const store = { take: (...args) => Effect.sync(() => asked.push(args) * 0), pause: () => Effect.void }
    const limiter = yield* RateLimiter.make({ limit: 100, window: "1 second" }, store)
    yield* Effect.forEach(["read", "write", "cancel"], (priority) => limiter.acquire(priority))
    expect(asked).toEqual([90, 96, 100].map((limit) => [limit, 1020, 1]))
  }),
)

describe("with Hyperliquid's limit", () => {
  const minute = 60_000
  const weight = ipLimits.weight
  const now = TestClock.currentTimeMillis
  const timed = (call) => Effect.flatMap(now, (from) => Effect.map(Effect.zipRight(call, now), (to) => to - from))
  const advance = (millis) => Effect.replicateEffect(TestClock.adjust(2_000), millis / 2_000)

  /** `demand` asks for `count` requests in a row, again and again. */
  const busy = (store, paid = []) => {
    const limiter = makeLimiter("hyperliquid:weight", weight, store)
    const pay = (priority, cost) =>
      Effect.tap(Effect.zipRight(limiter.acquire(priority, cost), now), (at) => paid.push({ at, cost, priority }))
    const demand = (priority, cost, count, pause) =>
      Effect.fork(Effect.forever(Effect.delay(Effect.replicateEffect(pay(priority, cost), count), pause)))
    return { limiter, paid, pay, demand }
  }
  const sum = (payments) => payments.reduce((total, { cost }) => total + cost, 0)
  const busiest = (paid) =>
    Math.max(...paid.map(({ at }) => sum(paid.filter((p) => p.at >= at && p.at <= at + minute))))
  const waitsOf = Effect.fnUntraced(function* (call, times, every) {
    const fiber = yield* Effect.fork(Effect.replicateEffect(Effect.delay(timed(call), every), times))
    while (fiber.unsafePoll() === null) yield* advance(2_000)
    return yield* Fiber.join(fiber)
  })

  it.effect("a whole flatten and its checks wait for nothing behind a maker that fills the window", () =>
    Effect.gen(function* () {
      const { demand, pay, paid } = busy()
      yield* demand("write", 1, 30, 1_000)
      const checks = Effect.all([pay("check", 20), pay("check", 2)])
      const round = Effect.all([pay("cancel", 2), pay("cancel", 2), pay("cancel", 1), checks])
      expect(yield* waitsOf(Effect.replicateEffect(round, 3), 4, 40_000)).toEqual([0, 0, 0, 0])
      expect(busiest(paid)).toBeLessThanOrEqual(1200)
    }),
  )

  it.effect("an exit leaves at once while every other priority wants more than there is, and each gets a share", () =>
    Effect.gen(function* () {
      const { demand, pay, paid } = busy()
      yield* Effect.all([demand("write", 1, 30, 1_000), demand("sync", 20, 2, 500), demand("read", 60, 1, 0)])
      expect(new Set(yield* waitsOf(pay("cancel", 3), 36, 5_000))).toEqual(new Set([0]))
      expect(busiest(paid)).toBeLessThanOrEqual(1200)
      const late = (priority) => paid.filter((p) => p.priority === priority && p.at > 1.5 * minute)
      for (const priority of ["read", "write", "sync"]) expect(sum(late(priority))).toBeGreaterThanOrEqual(120)
      // Catch-ups come at an even pace, and not in one burst a minute.
      const times = late("sync").map(({ at }) => at)
      expect(Math.max(...times.slice(1).map((at, index) => at - times[index]))).toBeLessThan(10_000)
    }),
  )

  it.effect("an exit's checks wait for nothing while feeds catch up and a maker fills the window", () =>
    Effect.gen(function* () {
      const { demand, pay, paid } = busy()
      yield* Effect.all([demand("write", 1, 30, 1_000), demand("sync", 20, 50, 0), demand("read", 60, 1, 0)])
      expect(yield* waitsOf(Effect.replicateEffect(pay("check", 22), 2), 4, 65_000)).toEqual([0, 0, 0, 0])
      expect(busiest(paid)).toBeLessThanOrEqual(1200)
    }),
  )

  it.effect.each(["write", "sync", "check", "cancel"])(
    "a heavy read is not starved by light requests as %s",
    (priority) =>
      Effect.gen(function* () {
        const { demand, pay } = busy()
        yield* demand(priority, 1, 30, 1_000)
        expect(Math.max(...(yield* waitsOf(pay("read", 60), 2, 45_000)))).toBeLessThanOrEqual(1.02 * minute)
      }),
  )

  it.effect("nor by those of another process", () =>
    Effect.gen(function* () {
      const counted = []
      const take = (limit, window, cost) =>
        Effect.map(now, (at) => {
          while (counted[0]?.at + window <= at) counted.shift()
          if (sum(counted) + cost > limit) return counted[0].at + window - at
          counted.push({ at, cost })
          return 0
        })
      const maker = busy({ take })
      yield* maker.demand("write", 1, 30, 1_000)
      const [wait] = yield* waitsOf(busy({ take }, maker.paid).pay("read", 60), 1, 45_000)
      expect(wait).toBeLessThanOrEqual(2.04 * minute)
      expect(busiest(maker.paid)).toBeLessThanOrEqual(1200)
    }),
  )

  it.effect.each([
    ["down", new StoreError({ message: "down" }), 0],
    ["silent", Effect.never, 200],
  ])("exits and checks go by the count in memory while the store is %s", ([, answer, first]) =>
    Effect.gen(function* () {
      const { pay, paid } = busy({ take: () => answer })
      const calls = [pay("cancel", 1), pay("check", 20), pay("cancel", 1179), pay("cancel", 1)]
      const fiber = yield* Effect.fork(Effect.uninterruptible(Effect.all(calls)))
      yield* advance(62_000)
      yield* Fiber.join(fiber)
      expect(paid.slice(0, 3).map(({ at }) => at)).toEqual([first, first, first])
      expect(paid[3].at).toBeGreaterThan(minute)
    }),
  )

  it.effect("a pause of our own guessing holds all but exits", () =>
    Effect.gen(function* () {
      const { limiter, pay } = busy()
      yield* limiter.pause(Duration.seconds(5), true)
      expect(yield* passedAt(["cancel", "sync", "write"].map((priority) => pay(priority, 1)))).toEqual([0, 5000, 5000])
    }),
  )
})
