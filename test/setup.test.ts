import { expect, it } from "@effect/vitest"
import { Effect, Random } from "effect"

const draws = Effect.all([Random.next, Random.nextIntBetween(0, 1_000)])

it.effect.each([1, 2])("each test draws the same random numbers, whatever ran before it: %i", () =>
  Effect.gen(function* () {
    expect(yield* draws).toEqual(yield* Effect.withRandom(draws, Random.make(process.env.TEST_SEED ?? "1")))
  }),
)

it("a timer of 0 ms takes one turn of the event loop, and can be cleared", async () => {
  const fired = []
  setTimeout(() => fired.push("kept"), 0)
  clearTimeout(setTimeout(() => fired.push("cleared"), 0))
  await new Promise(setImmediate)
  expect(fired).toEqual(["kept"])
})
