import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"

/** Takes back a timer or a listener. */
export type Cancel = () => void

/** The sandbox's only source of time. It follows Effect's `Clock`, so `TestClock` drives it. */
export interface Time {
  readonly millis: () => number
  readonly after: (millis: number, task: () => void) => Cancel
}

/** Time on the present `Clock`. Its timers end with the scope. */
export const scopedTime: Effect.Effect<Time, never, Scope.Scope> = Effect.gen(function* () {
  const clock = yield* Effect.clock
  const fork = yield* FiberSet.makeRuntime<never>()
  return {
    millis: () => Math.floor(clock.unsafeCurrentTimeMillis()),
    after: (millis, task) => {
      const timer = fork(Effect.interruptible(Effect.delay(Effect.sync(task), millis)))
      return () => timer.unsafeInterruptAsFork(timer.id())
    },
  }
})

/** The chain counts nanoseconds, and `Clock` milliseconds. */
export const nanosPerMilli = 1_000_000n

/** A time as the indexer prints it, with nine places and a zone. */
export const isoTime = (millis: number): string => `${new Date(millis).toISOString().slice(0, -1)}000000Z`

/** A time as `queryStatus` prints it: UTC with no zone, and with no fraction on a whole second. */
export const naiveTime = (millis: number): string => new Date(millis).toISOString().replace(/(\.000)?Z$/, "")
