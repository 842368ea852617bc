/** Runs the strategy's fibers in a fixed order, and knows when all of them wait for the market or the clock. */
import { createHook } from "node:async_hooks"
import * as Effect from "effect/Effect"
import type * as Effectable from "effect/Effectable"
import * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import * as Option from "effect/Option"
import * as Runtime from "effect/Runtime"
import * as RuntimeFlags from "effect/RuntimeFlags"
import * as RuntimeFlagsPatch from "effect/RuntimeFlagsPatch"
import { defaultScheduler, PriorityBuckets, type Scheduler, type Task } from "effect/Scheduler"
import type * as Scope from "effect/Scope"
import * as Supervisor from "effect/Supervisor"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { CurrentPlayer, type Player } from "../paper/topic.js"

type Running = Fiber.RuntimeFiber<unknown, unknown>

/**
 * Every wait begins with an `Effectable`'s `commit`. `Effect.async` calls its function in that step, and commits once
 * more straight after if it can be cancelled. So work that was started before any other commit is not waited for.
 */
const commit: keyof Effectable.Class<unknown> = "commit"

/**
 * Tells a fiber that waits for a Promise, a file or a socket from one that waits for the next candle. Both are in an
 * `Effect.async`, but only the first has started something in Node there.
 */
class OutsideWork extends Supervisor.AbstractSupervisor<void> {
  readonly value = Effect.void
  /** The fibers that wait for outside work. */
  readonly pending = new Set<Running>()
  /** Those that still wait, though the run has gone on without them. */
  readonly abandoned = new Set<Running>()
  /** The fibers whose present step has started something. */
  private readonly starting = new Set<Running>()
  // `onEffect` runs at every step of every fiber, so it only notes the step, and the hook looks at it.
  private fiber: Running | undefined
  private step: object = {}
  /** The steps of the other fibers, since one may run within another's step. */
  private readonly steps = new WeakMap<Running, object>()
  private readonly hook = createHook({
    init: () => {
      const fiber = Option.getOrUndefined(Fiber.getCurrentFiber())
      const step = fiber && (fiber === this.fiber ? this.step : this.steps.get(fiber))
      if (fiber === undefined || step === undefined || !(commit in step)) return
      this.starting.add(fiber)
      this.pending.add(fiber)
    },
  }).enable()

  override onEffect<A, E>(fiber: Fiber.RuntimeFiber<A, E>, effect: Effect.Effect<unknown, unknown, unknown>): void {
    if (fiber !== this.fiber) {
      if (this.fiber !== undefined) this.steps.set(this.fiber, this.step)
      this.fiber = fiber
    }
    this.step = effect
    if (this.pending.size > 0 && !this.starting.delete(fiber) && commit in effect) this.pending.delete(fiber)
  }

  override onResume<A, E>(fiber: Fiber.RuntimeFiber<A, E>): void {
    if (this.pending.size + this.abandoned.size === 0) return
    this.starting.delete(fiber)
    this.pending.delete(fiber)
    this.abandoned.delete(fiber)
  }

  override onEnd<A, E>(_: unknown, fiber: Fiber.RuntimeFiber<A, E>): void {
    this.onResume(fiber)
  }

  /** Watches an Effect's fiber, and all that it forks. Their scheduler must not make a `pending` one yield. */
  watch<A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    return effect.pipe(
      Effect.supervised(this),
      Effect.withRuntimeFlagsPatch(RuntimeFlagsPatch.enable(RuntimeFlags.OpSupervision)),
    )
  }

  abandon(): void {
    for (const fiber of this.pending) this.abandoned.add(fiber)
    this.pending.clear()
  }

  close(): void {
    this.hook.disable()
  }
}

interface Turns {
  /** Starts the strategy. It runs only within `run`. */
  readonly fork: <A, E, R>(strategy: Effect.Effect<A, E, R>) => Effect.Effect<Fiber.RuntimeFiber<A, E>, never, R>
  /** Calls `step` each time the strategy has come to rest, until it gives false. `isQuiet`: the next wakes only readers. */
  readonly run: (step: () => boolean, isQuiet?: () => boolean) => Effect.Effect<void, InvalidInput>
  /** Waits for something outside to wake the strategy, and gives false if nothing does. */
  readonly awaitWaking: Effect.Effect<boolean>
}

// How long the rest of the process may be kept waiting.
const sliceMillis = 20
// Reading the real clock, or a fiber's own limit of steps, costs as much as a step.
const turnsPerLook = 32
const minSteps = 128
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

  /** The fiber of the task that was scheduled last, and that of the running task if no other was due beside it. */
  let [lastFiber, soleFiber]: Array<Running | undefined> = []
  /** Of the running fiber, since it last waited. Effect's own count would miss the waits that are skipped. */
  let steps = 0
  let turnsToLook = turnsPerLook
  let sliceEnd = 0
  let stepInPlace: (() => boolean) | undefined

  const scheduler: Scheduler = {
    shouldYield: (fiber) =>
      ++steps > minSteps &&
      !outside.pending.has(fiber) &&
      steps > fiber.getFiberRef(FiberRef.currentMaxOpsBeforeYield) &&
      (isClosed ? defaultScheduler.shouldYield(fiber) : fiber.getFiberRef(FiberRef.currentSchedulingPriority)),
    scheduleTask: (task, priority, fiber) => {
      if (isClosed) return defaultScheduler.scheduleTask(task, priority, fiber)
      tasks.scheduleTask(task, priority)
      lastFiber = fiber
      wake?.()
    },
  }

  const runTasks = (): void => {
    const { buckets } = tasks
    tasks = new PriorityBuckets()
    soleFiber = buckets.length === 1 && buckets[0]?.[1].length === 1 ? lastFiber : undefined
    for (const [, bucket] of buckets) {
      for (const task of bucket) {
        steps = 0
        task()
      }
    }
    soleFiber = undefined
  }

  /** Whether the rest of the process is due a turn. */
  const isSliceOver = (): boolean => {
    if (--turnsToLook > 0) return false
    if (performance.now() >= sliceEnd) return true
    turnsToLook = turnsPerLook
    return false
  }

  const player: Player = {
    readers: 0,
    isAlone: () =>
      tasks.buckets.length + outside.pending.size + outside.abandoned.size === 0 &&
      Option.getOrNull(Fiber.getCurrentFiber()) === soleFiber,
    // If the only reader is the only fiber that can run, `run` would step as soon as it waited, and wake it alone.
    playInPlace: () => {
      if (player.readers !== 1 || !player.isAlone() || isSliceOver() || !stepInPlace?.()) return false
      steps = 0
      return true
    },
    onWoken: () => {
      steps = 0
    },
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

  const run: Turns["run"] = Effect.fnUntraced(function* (step, isQuiet) {
    stepInPlace = isQuiet && (() => isQuiet() && step())
    let [lastPosition, busyMillis] = [position(), 0]
    while (true) {
      const start = performance.now()
      sliceEnd = start + sliceMillis
      // An async function that was given up on may be waiting for the market, and gets to react all the same.
      let mustBreathe = false
      while (!isSliceOver()) {
        if (tasks.buckets.length > 0) {
          runTasks()
          mustBreathe = outside.abandoned.size > 0
        } else if (mustBreathe || outside.pending.size > 0) break
        else if (!step()) return
      }
      const millis = performance.now() - start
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
      Runtime.runFork(runtime)(Effect.provideService(outside.watch(strategy), CurrentPlayer, player), {
        scheduler,
        immediate: false,
      }),
    )

  return { fork, run, awaitWaking: pause(patienceMillis) }
})
