import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"

const longestTimerMillis = 2 ** 31 - 1

const onSystemTimer = <A, E, Late>(
  effect: Effect.Effect<A, E>,
  millis: number,
  onTimeout: () => Late,
): Effect.Effect<A, E | Late> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(Effect.fork(restore(effect)), (fiber) => {
      let isLate = false
      const timer = setTimeout(() => {
        isLate = true
        fiber.unsafeInterruptAsFork(fiber.id())
      }, millis)
      fiber.addObserver(() => clearTimeout(timer))
      return Effect.matchCauseEffect(restore(fiber.await), {
        onSuccess: (exit): Effect.Effect<A, E | Late> => (isLate ? Effect.fail(onTimeout()) : exit),
        onFailure: (interruption) => Effect.zipRight(Fiber.interrupt(fiber), Effect.failCause(interruption)),
      })
    }),
  )

/** `Effect.timeoutFail`, at under half the cost on the system's clock, where a plain timer can stand for a fiber. */
export const timeoutAfter = <Late>(
  duration: Duration.Duration,
  onTimeout: () => Late,
): (<A, E>(effect: Effect.Effect<A, E>) => Effect.Effect<A, E | Late>) => {
  const millis = Duration.toMillis(duration)
  const systemClock = Context.get(DefaultServices.liveServices, Clock.Clock)
  return (effect) =>
    Clock.clockWith((clock) =>
      clock === systemClock && millis <= longestTimerMillis
        ? onSystemTimer(effect, millis, onTimeout)
        : Effect.timeoutFail(effect, { duration, onTimeout }),
    )
}
