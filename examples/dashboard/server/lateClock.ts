import { Clock, Duration, Effect } from "effect"

/** A clock that stands still at `lag` ago until `skip` has stepped it to the present, and is true from then on. */
export const makeLateClock = Effect.fnUntraced(function* (lag: Duration.Duration) {
  const real = yield* Effect.clock
  const start = real.unsafeCurrentTimeMillis()
  let heldAt = start - Duration.toMillis(lag)
  const millis = (): number => (heldAt < start ? heldAt : real.unsafeCurrentTimeMillis())
  const nanos = (): bigint => BigInt(Math.floor(millis())) * 1_000_000n

  const clock: Clock.Clock = {
    [Clock.ClockTypeId]: Clock.ClockTypeId,
    unsafeCurrentTimeMillis: millis,
    unsafeCurrentTimeNanos: nanos,
    currentTimeMillis: Effect.sync(millis),
    currentTimeNanos: Effect.sync(nanos),
    sleep: (duration) => real.sleep(duration),
  }

  const skip = (step: Duration.Duration): Effect.Effect<void> =>
    Effect.sync(() => {
      heldAt += Duration.toMillis(step)
    })

  return { clock, skip }
})
