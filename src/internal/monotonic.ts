/** Time for measuring durations. `currentTimeMillis` follows the host's clock, which can step; nanoseconds do not. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"

/** To the nearest millisecond, from an arbitrary start. Compare it only with itself. */
export const unsafeMonotonicMillis = (clock: Clock.Clock): number =>
  Number((clock.unsafeCurrentTimeNanos() + 500_000n) / 1_000_000n)

export const monotonicMillis: Effect.Effect<number> = Clock.clockWith((clock) =>
  Effect.succeed(unsafeMonotonicMillis(clock)),
)
