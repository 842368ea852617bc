import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"

/**
 * Callers that overlap share one run of `effect`. It is interrupted only when all of them are, so one
 * caller's timeout never fails another, as it would with `Effect.cached` or `Cache`.
 */
export const singleFlight = <A, E>(effect: Effect.Effect<A, E>): Effect.Effect<A, E> => {
  let current: { readonly fiber: Fiber.RuntimeFiber<A, E>; callers: number } | undefined
  const starting = Effect.unsafeMakeSemaphore(1)

  const enter = Effect.gen(function* () {
    if (current === undefined || current.fiber.unsafePoll() !== null) {
      current = { fiber: yield* Effect.forkDaemon(Effect.interruptible(effect)), callers: 0 }
    }
    current.callers++
    return current
  })

  return Effect.acquireUseRelease(
    starting.withPermits(1)(enter),
    (flight) => Effect.flatten(Fiber.await(flight.fiber)),
    (flight) => {
      if (--flight.callers > 0) return Effect.void
      if (current === flight) current = undefined
      return Fiber.interrupt(flight.fiber)
    },
  )
}

/** Runs `effect` until it first succeeds, and keeps that value. */
export const once = <A, E>(effect: Effect.Effect<A, E>): Effect.Effect<A, E> => {
  let known: Effect.Effect<A> | undefined
  const load = singleFlight(
    Effect.tap(effect, (value) => {
      known = Effect.succeed(value)
    }),
  )
  return Effect.suspend(() => known ?? load)
}
