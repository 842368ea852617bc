import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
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

it.effect("calls that share a timer each get their whole time, and no more", () =>
  Effect.gen(function* () {
    const inTime = timeoutFail("5 seconds", () => "late")
    const call = ([from, lasts]) =>
      inTime(Effect.as(Effect.sleep(lasts), "done")).pipe(
        Effect.merge,
        Effect.zip(TestClock.currentTimeMillis),
        Effect.delay(from),
      )
    const calls = [
      [0, 2_000],
      [1_000, 9_000],
      [1_000, 9_000],
      [3_000, 4_999],
      [4_000, 5_001],
      [20_000, 9_000],
    ]
    const fiber = yield* Effect.fork(Effect.forEach(calls, call, { concurrency: "unbounded" }))
    yield* TestClock.adjust("1 minute")
    expect((yield* Fiber.join(fiber)).join(" ")).toBe("done,2000 late,6000 late,6000 done,7999 late,9000 late,25000")
  }),
)

it("nothing else in src uses Effect's own timeouts and races, which do nothing in a finalizer", () => {
  const ownCalls = /\b(Effect|Stream)\.(timeout|race|disconnect|interruptWhen|interruptAfter)\w*/g
  const uses = readdirSync("src", { recursive: true })
    .filter((path) => path.endsWith(".ts") && path !== join("internal", "timeout.ts"))
    .flatMap((path) => {
      const code = readFileSync(join("src", path), "utf8").replace(/^\s*(\/\/|\/\*|\*).*$/gm, "")
      return (code.match(ownCalls) ?? []).map((call) => `${path}: ${call}`)
    })
  expect(uses).toEqual([])
})
