/** Runs the strategy's fibers in a fixed order, and knows when all of them wait for the market or the clock. */
import * as Effect from "effect/Effect"
import { defaultScheduler, PriorityBuckets, type Scheduler, type Task } from "effect/Scheduler"
import type * as Scope from "effect/Scope"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { watchOutsideWork } from "./outsideWork.js"

export interface Turns {
  readonly scheduler: Scheduler
  /** Calls `step` each time the strategy has come to rest, until it gives false. */
  readonly run: (step: () => boolean) => Effect.Effect<void, InvalidInput>
  /** Waits for something outside to wake the strategy, and gives false if nothing does. */
  readonly awaitWaking: Effect.Effect<boolean>
}

// How long the rest of the process may be kept waiting.
const sliceMillis = 20

/** All times here are real ones, since they bound waits for what no `Clock` governs. `position` says how far the run is. */
export const makeTurns = Effect.fnUntraced(function* (
  patienceMillis: number,
  position: () => string,
): Effect.fn.Return<Turns, never, Scope.Scope> {
  let tasks = new PriorityBuckets<Task>()
  let isClosed = false
  let wake: (() => void) | undefined
  const outside = watchOutsideWork(() => wake?.())

  const scheduler: Scheduler = {
    shouldYield: (fiber) => defaultScheduler.shouldYield(fiber),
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
        clearInterval(timer)
        wake = undefined
      }
      const end = (wasWoken: boolean) => (): void => {
        stop()
        resume(Effect.succeed(wasWoken))
      }
      const deadline = performance.now() + millis
      // Node reports a cleared timer only when its loop next turns.
      const timer = setInterval(() => performance.now() > deadline && end(false)(), 5)
      wake = end(true)
      return Effect.sync(stop)
    })

  const breathe = Effect.async<void>((resume) => void setImmediate(() => resume(Effect.void)))
  const seconds = `${patienceMillis / 1000} s`

  const run: Turns["run"] = Effect.fnUntraced(function* (step) {
    let [lastPosition, busyMillis] = [position(), 0]
    while (true) {
      const start = performance.now()
      let millis = 0
      for (; millis < sliceMillis; millis = performance.now() - start) {
        if (tasks.buckets.length > 0) outside.during(runTasks)
        else if (outside.isPending()) break
        else if (!step()) return
      }
      busyMillis = position() === lastPosition ? busyMillis + millis : 0
      lastPosition = position()
      if (busyMillis > patienceMillis) {
        const reason = `ran for ${seconds} at ${lastPosition} without waiting for the market or for time to pass`
        return yield* new InvalidInput({ field: "strategy", reason })
      }
      if (millis >= sliceMillis) yield* breathe
      else if (!(yield* Effect.suspend(() => (outside.isPending() ? pause(patienceMillis) : Effect.succeed(true))))) {
        outside.forget()
        yield* Effect.logWarning(
          `The backtest goes on from ${lastPosition} without a Promise that it waited ${seconds} for.`,
        )
      }
    }
  })

  return { scheduler, run, awaitWaking: pause(patienceMillis) }
})
