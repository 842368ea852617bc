import { Clock, Duration, Effect } from "effect"

/** A clock that stands still at `lag` ago until `catchUp` has stepped it to the present, and is true from then on. */
export const makeLateClock = Effect.fnUntraced(function* (lag: Duration.Duration) {
  const real = yield* Effect.clock
  let heldAt: number | undefined = real.unsafeCurrentTimeMillis() - Duration.toMillis(lag)
  const millis = (): number => heldAt ?? real.unsafeCurrentTimeMillis()
  const nanos = (): bigint => BigInt(Math.floor(millis())) * 1_000_000n

  const clock: Clock.Clock = {
    [Clock.ClockTypeId]: Clock.ClockTypeId,
    unsafeCurrentTimeMillis: millis,
    unsafeCurrentTimeNanos: nanos,
    currentTimeMillis: Effect.sync(millis),
    currentTimeNanos: Effect.sync(nanos),
    sleep: (duration) => real.sleep(duration),
  }

  /** Runs `action` once for each `step` of the lost time, without waiting. */
  const catchUp = Effect.fnUntraced(function* <E>(action: Effect.Effect<void, E>, step: Duration.Duration) {
    while (millis() < real.unsafeCurrentTimeMillis()) {
      yield* action
      heldAt = millis() + Duration.toMillis(step)
    }
    heldAt = undefined
  })

  return { clock, catchUp }
})
