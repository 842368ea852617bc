/**
 * Timeouts and races that also hold in a finalizer. Effect's own stop the loser by interrupting it, which does
 * nothing in an uninterruptible region, so the rest of `src` uses these.
 */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"

// A child fiber would not do: it is signalled even when its parent cannot be interrupted.
const start = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<Fiber.RuntimeFiber<A, E>, never, R> =>
  Effect.forkDaemon(Effect.interruptible(effect))

/**
 * Runs `effect` in a fiber of its own, where it can be interrupted from within. The caller's interruption reaches it
 * only if the caller is interruptible.
 */
export const isolated = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(start(effect), (fiber) =>
      Effect.flatten(Effect.onInterrupt(restore(fiber.await), () => Fiber.interrupt(fiber))),
    ),
  )

/** The first to end, in success or failure. The other is interrupted. */
export const raceFirst = <A, E, R, A2, E2, R2>(
  one: Effect.Effect<A, E, R>,
  other: Effect.Effect<A2, E2, R2>,
): Effect.Effect<A | A2, E | E2, R | R2> => isolated(Effect.raceFirst(one, other))

/** Every request runs this, so it takes two fibers, where `isolated` around a race would take three. */
const timeoutTo = <A, E, R, A2, E2>(
  effect: Effect.Effect<A, E, R>,
  duration: Duration.DurationInput,
  onTimeout: () => Effect.Effect<A2, E2>,
): Effect.Effect<A | A2, E | E2, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(start(effect), (work) =>
      Effect.flatMap(start(Effect.sleep(duration)), (timer) => {
        let isLate = false
        timer.addObserver((exit) => {
          isLate = Exit.isSuccess(exit)
          if (isLate) work.unsafeInterruptAsFork(timer.id())
        })
        work.addObserver(() => timer.unsafeInterruptAsFork(work.id()))
        return Effect.matchCauseEffect(restore(work.await), {
          onSuccess: (exit): Effect.Effect<A | A2, E | E2> => (isLate && Exit.isInterrupted(exit) ? onTimeout() : exit),
          onFailure: (interruption) => Effect.zipRight(Fiber.interrupt(work), Effect.failCause(interruption)),
        })
      }),
    ),
  )

export const timeoutFail =
  <Late>(duration: Duration.DurationInput, onTimeout: () => Late) =>
  <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E | Late, R> =>
    timeoutTo(effect, duration, () => Effect.fail(onTimeout()))

export const timeoutOption = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  duration: Duration.DurationInput,
): Effect.Effect<Option.Option<A>, E, R> =>
  timeoutTo(Effect.asSome(effect), duration, () => Effect.succeed(Option.none()))
