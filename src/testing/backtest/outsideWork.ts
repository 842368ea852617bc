/**
 * Tells a fiber that waits for a Promise, a file or a socket from one that waits for the next candle. Both are in an
 * `Effect.async`, but only the first has started something in Node there.
 */
import { createHook } from "node:async_hooks"
import * as Effect from "effect/Effect"
import type * as Effectable from "effect/Effectable"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as RuntimeFlags from "effect/RuntimeFlags"
import * as RuntimeFlagsPatch from "effect/RuntimeFlagsPatch"
import * as Supervisor from "effect/Supervisor"

type Running = Fiber.RuntimeFiber<unknown, unknown>

/**
 * Every wait begins with an `Effectable`'s `commit`. `Effect.async` calls its function in that step, and commits once
 * more straight after if it can be cancelled. So work that was started before any other commit is not waited for.
 */
const commit: keyof Effectable.Class<unknown> = "commit"

export class OutsideWork extends Supervisor.AbstractSupervisor<void> {
  readonly value = Effect.void
  /** The fibers that wait for outside work. */
  readonly pending = new Set<Running>()
  /** Those that still wait, though the run has gone on without them. */
  readonly abandoned = new Set<Running>()
  /** The fibers whose present step is a commit, and whether it has started anything. */
  private readonly committing = new Map<Running, boolean>()
  private readonly hook = createHook({
    init: () => {
      const fiber = Option.getOrUndefined(Fiber.getCurrentFiber())
      if (fiber === undefined || !this.committing.has(fiber)) return
      this.committing.set(fiber, true)
      this.pending.add(fiber)
    },
  }).enable()

  override onEffect<A, E>(fiber: Fiber.RuntimeFiber<A, E>, effect: Effect.Effect<unknown, unknown, unknown>): void {
    if (commit in effect) {
      if (this.pending.size > 0 && !this.committing.get(fiber)) this.pending.delete(fiber)
      this.committing.set(fiber, false)
    } else if (this.committing.size > 0) this.committing.delete(fiber)
  }

  override onResume<A, E>(fiber: Fiber.RuntimeFiber<A, E>): void {
    this.pending.delete(fiber)
    this.abandoned.delete(fiber)
  }

  override onEnd<A, E>(_: unknown, fiber: Fiber.RuntimeFiber<A, E>): void {
    this.committing.delete(fiber)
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
