import { Duration, Effect, Fiber, Option, Stream, TestClock } from "effect"

/** Lets all that is ready run, with no time passing. */
export const settle = Effect.repeatN(
  Effect.promise(() => new Promise((resolve) => setImmediate(resolve))),
  3,
)

/** Moves the clock. `TestClock` lets what one timer sets off run before the next. */
export const pass = (millis) => Effect.all([settle, TestClock.adjust(millis), settle], { discard: true })

/** Runs a stream in the background, and keeps what it gave. */
export const collect = Effect.fnUntraced(function* (stream) {
  const seen = []
  const fiber = yield* Effect.forkScoped(Stream.runForEach(stream, (value) => Effect.sync(() => seen.push(value))))
  yield* settle
  return {
    seen,
    stop: Effect.zipRight(Fiber.interrupt(fiber), settle),
    isRunning: Effect.zipRight(settle, Effect.map(Fiber.poll(fiber), Option.isNone)),
    done: Fiber.join(fiber),
    error: Effect.flip(Fiber.join(fiber)),
  }
})

/** A reader that takes one chunk, and then nothing until `resume`. */
export const stalled = Effect.fnUntraced(function* (stream) {
  const latch = yield* Effect.makeLatch()
  const reader = yield* collect(Stream.tap(stream, () => latch.await))
  return { ...reader, resume: Effect.zipRight(latch.open, settle) }
})

/** Runs an Effect with `timers` holding the sleeps that are under way. `TestClock` also lists those that were cancelled. */
export const watchingTimers = (timers) => (effect) =>
  Effect.clockWith((clock) => {
    const sleep = (duration) =>
      Effect.suspend(() => {
        const timer = { millis: Duration.toMillis(duration) }
        timers.add(timer)
        return Effect.ensuring(
          clock.sleep(duration),
          Effect.sync(() => timers.delete(timer)),
        )
      })
    return Effect.withClock(effect, Object.create(clock, { sleep: { value: sleep } }))
  })

/** Numbers from 0 to 1 that the seed decides. */
export const seeded = (seed) => {
  let state = Math.imul(seed, 0x9e3779b9)
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    return state / 2 ** 32
  }
}
