/**
 * A `TestClock` for long runs. Effect's own waits some milliseconds of real time before each timer, cancelled ones
 * included, which makes a seed take seconds.
 */
import { Chunk, Clock, Duration, Effect, Logger, LogLevel, Random, Scheduler, TestClock } from "effect"

interface Timer {
  readonly at: number
  readonly wake: () => void
}

/** Ends once every fiber and in-memory socket waits for time, since both run on microtasks. */
const untilIdle = Effect.async<void>((resume) => void setImmediate(() => resume(Effect.void)))

/** Starts at `now`, and keeps whole milliseconds. Timers of the same instant fire in the order that they were set. */
export const makeTestClock = (now: number): TestClock.TestClock => {
  const timers = new Set<Timer>()
  const nanos = (): bigint => BigInt(now) * 1_000_000n
  const after = (duration: Duration.DurationInput): number => now + Math.ceil(Duration.toMillis(duration))

  const setTime = Effect.fnUntraced(function* (end: number) {
    for (;;) {
      yield* untilIdle
      let next: Timer | undefined
      for (const timer of timers) if (timer.at <= end && (next === undefined || timer.at < next.at)) next = timer
      now = next?.at ?? end
      if (next === undefined) return
      timers.delete(next)
      next.wake()
    }
  })
  const adjust = (duration: Duration.DurationInput) => Effect.suspend(() => setTime(after(duration)))

  return {
    [Clock.ClockTypeId]: Clock.ClockTypeId,
    unsafeCurrentTimeMillis: () => now,
    unsafeCurrentTimeNanos: nanos,
    currentTimeMillis: Effect.sync(() => now),
    currentTimeNanos: Effect.sync(nanos),
    sleep: (duration) =>
      Effect.async((resume) => {
        const timer = { at: after(duration), wake: () => resume(Effect.void) }
        timers.add(timer)
        return Effect.sync(() => timers.delete(timer))
      }),
    setTime,
    adjust,
    adjustWith: (duration) => Effect.zipLeft(adjust(duration), { concurrent: true }),
    sleeps: Effect.sync(() => Chunk.fromIterable([...timers].map(({ at }) => at))),
    save: Effect.dieMessage("A simulation never goes back in time."),
  }
}

/** Runs an Effect on a new such clock, in silence, with `Random` from a seed. */
export const onTestClock =
  (seed: number) =>
  <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
    effect.pipe(
      Effect.withRandom(Random.make(seed)),
      Effect.withClock(makeTestClock(Date.UTC(2026, 0, 5))),
      Effect.withTracerEnabled(false),
      Logger.withMinimumLogLevel(LogLevel.None),
      // The default one waits for a real timer now and then, which would let the clock move on too soon.
      Effect.withScheduler(new Scheduler.MixedScheduler(Number.POSITIVE_INFINITY)),
    )

/** Moves the clock, in steps of this size, for as long as an Effect runs. */
export const whileTimeMoves = <A, E, R>(effect: Effect.Effect<A, E, R>, step: number): Effect.Effect<A, E, R> =>
  Effect.raceFirst(effect, Effect.forever(TestClock.adjust(step)))
