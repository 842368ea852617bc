import { expect, it } from "@effect/vitest"
import { Effect, Either, Fiber, TestClock } from "effect"
import { RateLimiter } from "effect-dango"
import { coalesce } from "../../src/internal/coalesce.js"
import { makeGate } from "../../src/internal/gate.js"
import { singleFlight } from "../../src/internal/shared.js"

const slow = Effect.delay(Effect.succeed("done"), "2 seconds")

/** Each makes a call that waits behind, or beside, another caller's. */
const tools = {
  "a gate": () => Effect.succeed(makeGate(1)(slow)),
  "a shared run": () => Effect.succeed(singleFlight(slow)),
  "a batch": () => {
    const many = (inputs) => Effect.map(slow, (result) => inputs.map(() => Either.right(result)))
    return Effect.succeed(coalesce({ maxSize: 9, apartBy: [], atOnce: 1, one: () => slow, many })(0))
  },
  "the limiter": () =>
    Effect.map(RateLimiter.make({ limit: 1, window: "1 second" }), ({ acquire }) =>
      Effect.zipRight(acquire("cancel"), slow),
    ),
}

it.effect.each(Object.entries(tools))("%s serves a finalizer, though the other callers are interrupted", ([, make]) =>
  Effect.gen(function* () {
    const call = yield* make()
    const seen = []
    const cleanUp = Effect.map(call, (result) => seen.push(result))
    const other = yield* Effect.fork(call)
    const fiber = yield* Effect.fork(Effect.ensuring(call, cleanUp))
    yield* TestClock.adjust(1)
    yield* Fiber.interruptFork(fiber)
    yield* TestClock.adjust(1)
    yield* Fiber.interrupt(other)
    yield* TestClock.adjust("4 seconds")
    expect(seen).toEqual(["done"])
  }),
)
