import { expect, it } from "@effect/vitest"
import { Clock, Effect, Fiber, TestClock } from "effect"
import { RateLimiter } from "effect-dango"
import { makeBudgets } from "../../src/transport/limiter/budgets.js"
import { makeLimiter } from "../../src/transport/limiter/limiter.js"
import { memoryStore } from "../../src/transport/limiter/store.js"

// With its margin, the window is 1020 ms.
const limiterOf = (limit) => makeLimiter(memoryStore(), limit, "1 second")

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

it.effect("makes later calls wait for what was charged after a reply", () =>
  Effect.gen(function* () {
    const { acquire, charge } = limiterOf(100)
    yield* acquire("read", 20)
    yield* TestClock.adjust(500)
    yield* charge(75)
    expect(yield* passedAt([acquire("cancel", 5), acquire("read", 20)])).toEqual([500, 1520])
  }),
)

it.effect("keeps one budget for each name", () =>
  Effect.gen(function* () {
    const budgets = makeBudgets(memoryStore)
    const spend = (name) => budgets({ name, limit: 10, window: "1 second" }).acquire("cancel", 10)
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

it.effect("asks a user's Store as it always has", () =>
  Effect.gen(function* () {
    const asked = []
    const store = { take: (...args) => Effect.sync(() => asked.push(args) * 0), pause: () => Effect.void }
    const limiter = yield* RateLimiter.make({ limit: 100, window: "1 second" }, store)
    yield* Effect.forEach(["read", "write", "cancel"], limiter.acquire)
    expect(asked).toEqual([90, 96, 100].map((limit) => [limit, 1020]))
  }),
)
