/**
 * Timeouts and races that also hold in a finalizer. Effect's own stop the loser by interrupting it, which does
 * nothing in an uninterruptible region, so the rest of `src` uses these.
 */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Option from "effect/Option"

/**
 * Runs `effect` in a fiber of its own, where it can be interrupted from within. The caller's interruption reaches it
 * only if the caller is interruptible. A child fiber would not do: it is signalled even when its parent is not.
 */
export const isolated = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(Effect.forkDaemon(Effect.interruptible(effect)), (fiber) =>
      Effect.flatten(Effect.onInterrupt(restore(fiber.await), () => Fiber.interrupt(fiber))),
    ),
  )

/** The first to end, in success or failure. The other is interrupted. */
export const raceFirst = <A, E, R, A2, E2, R2>(
  one: Effect.Effect<A, E, R>,
  other: Effect.Effect<A2, E2, R2>,
): Effect.Effect<A | A2, E | E2, R | R2> => isolated(Effect.raceFirst(one, other))

export const timeoutFail =
  <Late>(duration: Duration.DurationInput, onTimeout: () => Late) =>
  <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E | Late, R> =>
    isolated(Effect.timeoutFail(effect, { duration, onTimeout }))

export const timeoutOption = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  duration: Duration.DurationInput,
): Effect.Effect<Option.Option<A>, E, R> => isolated(Effect.timeoutOption(effect, duration))
