/**
 * Tells a fiber that waits for a Promise, a file or a socket from one that waits for the next candle. Both are in an
 * `Effect.async`, but only the first has started something in Node there.
 */
import { createHook } from "node:async_hooks"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as RuntimeFlags from "effect/RuntimeFlags"
import * as RuntimeFlagsPatch from "effect/RuntimeFlagsPatch"
import * as Supervisor from "effect/Supervisor"

export interface OutsideWork {
  /** Watches an Effect's fiber, and all that it forks. */
  readonly watch: <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>
  readonly isPending: () => boolean
  /** Stops counting the present waits as pending. */
  readonly giveUp: () => void
  /** Whether one that was given up on still lasts. */
  readonly isLingering: () => boolean
  readonly close: () => void
}

type AnyFiber = Fiber.RuntimeFiber<unknown, unknown>

type Step = "registers" | "suspends"

/** `Effect.async` runs its caller's function in one step, and suspends in a later one. Only Effect's own fields tell. */
const stepOf = (effect: object): Step | undefined => {
  const op = "_op" in effect ? effect._op : undefined
  if (op === "Async") return "suspends"
  return op === "Commit" && typeof Reflect.get(effect, "effect_instruction_i0") === "function" ? "registers" : undefined
}

export const watchOutsideWork = (): OutsideWork => {
  const steps = new Map<AnyFiber, Step>()
  const pending = new Set<AnyFiber>()
  const lingering = new Set<AnyFiber>()

  class Watcher extends Supervisor.AbstractSupervisor<void> {
    readonly value = Effect.void

    override onEffect<A, E>(fiber: Fiber.RuntimeFiber<A, E>, effect: Effect.Effect<unknown, unknown, unknown>): void {
      const before = steps.get(fiber)
      if (before === "suspends" && !pending.delete(fiber)) lingering.delete(fiber)
      const step = stepOf(effect)
      if (step !== undefined) steps.set(fiber, step)
      else if (before !== undefined) steps.delete(fiber)
    }

    override onEnd<A, E>(_: unknown, fiber: Fiber.RuntimeFiber<A, E>): void {
      for (const fibers of [steps, pending, lingering]) fibers.delete(fiber)
    }
  }

  const hook = createHook({
    init: (_id, type, _cause, resource) => {
      const fiber = Option.getOrUndefined(Fiber.getCurrentFiber())
      // `Effect.never` is an interval.
      const isEndless = type === "Timeout" && Boolean(Reflect.get(resource, "_repeat"))
      if (fiber !== undefined && steps.has(fiber) && !isEndless) pending.add(fiber)
    },
  }).enable()

  return {
    watch: (effect) =>
      effect.pipe(
        Effect.supervised(new Watcher()),
        Effect.withRuntimeFlagsPatch(RuntimeFlagsPatch.enable(RuntimeFlags.OpSupervision)),
      ),
    isPending: () => pending.size > 0,
    giveUp: () => {
      for (const fiber of pending) lingering.add(fiber)
      pending.clear()
    },
    isLingering: () => lingering.size > 0,
    close: () => void hook.disable(),
  }
}
