/** Runs the strategy's fibers in a fixed order, and knows when all of them wait for the market or the clock. */
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"
import { defaultScheduler, PriorityBuckets, type Scheduler, type Task } from "effect/Scheduler"
import type * as Scope from "effect/Scope"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { OutsideWork } from "./outsideWork.js"

export interface Turns {
  /** Starts the strategy. It runs only within `run`. */
  readonly fork: <A, E, R>(strategy: Effect.Effect<A, E, R>) => Effect.Effect<Fiber.RuntimeFiber<A, E>, never, R>
  /** Calls `step` each time the strategy has come to rest, until it gives false. */
  readonly run: (step: () => boolean) => Effect.Effect<void, InvalidInput>
  /** Waits for something outside to wake the strategy, and gives false if nothing does. */
  readonly awaitWaking: Effect.Effect<boolean>
}

// How long the rest of the process may be kept waiting.
const sliceMillis = 20
const longestTimer = 2 ** 31 - 1

/** All times here are real ones, since they bound waits for what no `Clock` governs. `position` says how far the run is. */
export const makeTurns = Effect.fnUntraced(function* (
  patienceMillis: number,
  position: () => string,
): Effect.fn.Return<Turns, never, Scope.Scope> {
  let tasks = new PriorityBuckets<Task>()
  let isClosed = false
  let wake: (() => void) | undefined
  const outside = new OutsideWork()

  const scheduler: Scheduler = {
    shouldYield: (fiber) => !outside.pending.has(fiber) && defaultScheduler.shouldYield(fiber),
    scheduleTask: (task, priority, fiber) => {
      if (isClosed) return defaultScheduler.scheduleTask(task, priority, fiber)
      tasks.scheduleTask(task, priority)
      wake?.()
    },
  }

  const runTasks = (): void => {
    const { buckets } = tasks
    tasks = new PriorityBuckets()
    for (const [, bucket] of buckets) for (const task of bucket) task()
  }

  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      outside.close()
      isClosed = true
      runTasks()
    }),
  )

  const pause = (millis: number): Effect.Effect<boolean> =>
    Effect.async((resume) => {
      if (tasks.buckets.length > 0) return resume(Effect.succeed(true))
      const stop = (): void => {
        clearTimeout(timer)
        wake = undefined
      }
      const timer = setTimeout(() => resume(Effect.as(Effect.sync(stop), false)), Math.min(millis, longestTimer))
      // Resuming in the waker's own step would look like outside work that it had started.
      void new Promise<void>((resolve) => {
        wake = resolve
      }).then(() => resume(Effect.as(Effect.sync(stop), true)))
      return Effect.sync(stop)
    })

  const awaitOutside = Effect.suspend(() => (outside.pending.size > 0 ? pause(patienceMillis) : Effect.succeed(true)))
  const breathe = Effect.async<void>((resume) => void setImmediate(() => resume(Effect.void)))
  const seconds = `${patienceMillis / 1000} s`

  const run: Turns["run"] = Effect.fnUntraced(function* (step) {
    let [lastPosition, busyMillis] = [position(), 0]
    while (true) {
      const start = performance.now()
      let millis = 0
      // An async function that was given up on may be waiting for the market, and gets to react all the same.
      let mustBreathe = false
      for (; millis < sliceMillis; millis = performance.now() - start) {
        if (tasks.buckets.length > 0) {
          runTasks()
          mustBreathe = outside.abandoned.size > 0
        } else if (mustBreathe || outside.pending.size > 0) break
        else if (!step()) return
      }
      busyMillis = position() === lastPosition ? busyMillis + millis : 0
      lastPosition = position()
      if (busyMillis > patienceMillis) {
        const reason = `ran for ${seconds} at ${lastPosition} without waiting for the market or for time to pass`
        return yield* new InvalidInput({ field: "strategy", reason })
      }
      if (mustBreathe || millis >= sliceMillis) yield* breathe
      else if (!(yield* awaitOutside)) {
        outside.abandon()
        yield* Effect.logWarning(
          `The backtest goes on from ${lastPosition} without a Promise or a callback that it waited ${seconds} for. ` +
            "If that waits for the market or the clock, wait in an Effect instead.",
        )
      }
    }
  })

  // Under `Effect.withScheduler` the caller could yield to this scheduler too, and then nothing would run it.
  const fork: Turns["fork"] = <A, E, R>(strategy: Effect.Effect<A, E, R>) =>
    Effect.map(Effect.runtime<R>(), (runtime) =>
      Runtime.runFork(runtime)(outside.watch(strategy), { scheduler, immediate: false }),
    )

  return { fork, run, awaitWaking: pause(patienceMillis) }
})
