import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"

/** Takes back a timer or a listener. */
export type Cancel = () => void

/** The sandbox's only source of time. It follows Effect's `Clock`, so `TestClock` drives it. */
export interface Time {
  readonly millis: () => number
  readonly after: (millis: number, task: () => void) => Cancel
  /** Runs a task once the fibers that are ready have had their turn. It takes no time on any clock. */
  readonly soon: (task: () => void) => void
}

const lastPriority = Number.MAX_SAFE_INTEGER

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
    soon: (task) => void fork(Effect.map(Effect.yieldNow({ priority: lastPriority }), task)),
  }
})
