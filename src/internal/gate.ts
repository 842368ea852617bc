import * as Effect from "effect/Effect"

/** Runs an Effect once it is let in. */
export type Gate = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>

/**
 * Lets `width` fibers in at a time, first come first served. Effect's Semaphore wakes every waiter on
 * each release, which is quadratic in a queue of thousands and lets late fibers overtake.
 */
export const makeGate = (width: number): Gate => {
  let free = width
  const waiting = new Set<() => void>()

  const leave = (): void => {
    const [admit] = waiting
    if (admit === undefined) free++
    else {
      waiting.delete(admit)
      admit()
    }
  }

  return (effect) =>
    Effect.uninterruptibleMask((restore) => {
      if (free > 0) {
        free--
        return Effect.ensuring(restore(effect), Effect.sync(leave))
      }
      const turn = Effect.unsafeMakeLatch()
      const admit = (): void => turn.unsafeOpen()
      waiting.add(admit)
      // One who was interrupted while still in the queue has no place to hand on. The yield keeps the
      // stack flat when a long queue drains without waiting.
      return Effect.ensuring(
        restore(Effect.zipRight(Effect.zipRight(turn.await, Effect.yieldNow()), effect)),
        Effect.sync(() => waiting.delete(admit) || leave()),
      )
    })
}
