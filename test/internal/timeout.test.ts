import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Option, TestClock } from "effect"
import { raceFirst, timeoutFail, timeoutOption } from "../../src/internal/timeout.js"

const waits = {
  timeoutFail: (work) => Effect.merge(timeoutFail("5 seconds", () => "late")(work)),
  timeoutOption: (work) =>
    Effect.map(
      timeoutOption(work, "5 seconds"),
      Option.getOrElse(() => "late"),
    ),
  raceFirst: (work) => raceFirst(work, Effect.delay(Effect.succeed("late"), "5 seconds")),
}

for (const [name, wait] of Object.entries(waits)) {
  it.effect(`${name} ends in the finalizer of an interrupted fiber`, () =>
    Effect.gen(function* () {
      const seen = []
      const cleanUp = Effect.map(wait(Effect.never), (result) => seen.push(result))
      const fiber = yield* Effect.fork(Effect.ensuring(Effect.never, cleanUp))
      yield* TestClock.adjust(1)
      yield* Fiber.interruptFork(fiber)
      yield* TestClock.adjust("5 seconds")
      expect(seen).toEqual(["late"])
    }),
  )

  it.effect(`${name} lets uninterruptible work finish`, () =>
    Effect.gen(function* () {
      const seen = []
      const work = Effect.map(wait(Effect.delay(Effect.succeed("done"), "2 seconds")), (result) => seen.push(result))
      const fiber = yield* Effect.fork(Effect.uninterruptible(work))
      yield* TestClock.adjust(1)
      yield* Fiber.interruptFork(fiber)
      yield* TestClock.adjust("2 seconds")
      expect(seen).toEqual(["done"])
    }),
  )

  it.effect(`${name} stops its work when the caller is interrupted`, () =>
    Effect.gen(function* () {
      const seen = []
      const fiber = yield* Effect.fork(
        wait(Effect.onInterrupt(Effect.never, () => Effect.sync(() => seen.push("stopped")))),
      )
      yield* TestClock.adjust(1)
      expect(Exit.isInterrupted(yield* Fiber.interrupt(fiber))).toBe(true)
      expect(seen).toEqual(["stopped"])
    }),
  )
}
