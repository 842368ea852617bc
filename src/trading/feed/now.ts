import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"

/** The time in whole milliseconds. After a jittered delay, `TestClock` stands between two. */
export const now: Effect.Effect<number> = Effect.map(Clock.currentTimeMillis, Math.floor)
