/**
 * Timeouts and races that also hold in a finalizer. Effect's own stop the loser by interrupting it, which does
 * nothing in an uninterruptible region, so the rest of `src` uses these.
 */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberRefs from "effect/FiberRefs"
import * as Option from "effect/Option"
import * as Runtime from "effect/Runtime"
import { unsafeMonotonicMillis } from "./monotonic.js"

// A child fiber would not do: it is signalled even when its parent cannot be interrupted.
const start = <A, E, R>(runtime: Runtime.Runtime<R>, effect: Effect.Effect<A, E, R>): Fiber.RuntimeFiber<A, E> =>
  Runtime.runFork(runtime)(Effect.interruptible(effect))

/**
 * Runs `effect` in a fiber of its own, where it can be interrupted from within, and gives what `watch` resumes with.
 * The caller's interruption reaches it only if the caller is interruptible.
 */
const supervise = <A, E, R, A2, E2>(
  effect: Effect.Effect<A, E, R>,
  watch: (
    work: Fiber.RuntimeFiber<A, E>,
    resume: (result: Effect.Effect<A2, E2>) => void,
    runtime: Runtime.Runtime<R>,
  ) => void,
): Effect.Effect<A2, E2, R> =>
  Effect.flatMap(Effect.runtime<R>(), (runtime) => {
    let work: Fiber.RuntimeFiber<A, E> | undefined
    const result = Effect.async<A2, E2>((resume) => {
      work = start(runtime, effect)
      watch(work, resume, runtime)
    })
    // `async`'s own canceller is in place only a step after the start, and an interruption can come between.
    return Effect.onInterrupt(result, () => (work === undefined ? Effect.void : Fiber.interrupt(work)))
  })

/** The first to end, in success or failure. The other is interrupted. */
export const raceFirst = <A, E, R, A2, E2, R2>(
  one: Effect.Effect<A, E, R>,
  other: Effect.Effect<A2, E2, R2>,
): Effect.Effect<A | A2, E | E2, R | R2> =>
  supervise<A | A2, E | E2, R | R2, A | A2, E | E2>(Effect.raceFirst(one, other), (race, resume) =>
    race.addObserver(resume),
  )

interface Alarm {
  readonly at: number
  readonly ring: () => void
}

/** Sets an alarm for a fixed time ahead, and gives the way to cancel it. */
type SetAlarm = (runtime: Runtime.Runtime<never>, ring: () => void) => () => void

/** Alarms of one length fall due in the order that they were set, so one sleeping fiber serves them all. */
const makeAlarms = (clock: Clock.Clock, millis: number): SetAlarm => {
  const alarms = new Set<Alarm>()
  let sleeper: Fiber.RuntimeFiber<void> | undefined

  const ringInTurn: Effect.Effect<void> = Effect.suspend(() => {
    const [first] = alarms
    if (first === undefined) return Effect.void
    const left = first.at - unsafeMonotonicMillis(clock)
    return Effect.flatMap(left > 0 ? Effect.sleep(left) : Effect.yieldNow(), () => {
      if (alarms.delete(first)) first.ring()
      return ringInTurn
    })
  })

  return (runtime, ring) => {
    const alarm = { at: unsafeMonotonicMillis(clock) + millis, ring }
    alarms.add(alarm)
    if (sleeper === undefined || sleeper.unsafePoll() !== null) sleeper = start(runtime, ringInTurn)
    return () => {
      alarms.delete(alarm)
      if (alarms.size > 0) return
      sleeper?.unsafeInterruptAsFork(sleeper.id())
      sleeper = undefined
    }
  }
}

const clockOf = ({ fiberRefs }: Runtime.Runtime<never>): Clock.Clock =>
  Context.get(FiberRefs.getOrDefault(fiberRefs, DefaultServices.currentServices), Clock.Clock)

const timeoutTo = <A2, E2>(
  duration: Duration.DurationInput,
  onTimeout: Effect.Effect<A2, E2>,
): (<A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A | A2, E | E2, R>) => {
  const byClock = new WeakMap<Clock.Clock, SetAlarm>()
  return <A, E, R>(effect: Effect.Effect<A, E, R>) =>
    supervise<A, E, R, A | A2, E | E2>(effect, (work, resume, runtime) => {
      const clock = clockOf(runtime)
      const setAlarm = byClock.get(clock) ?? makeAlarms(clock, Duration.toMillis(duration))
      byClock.set(clock, setAlarm)
      let isLate = false
      const cancel = setAlarm(runtime, () => {
        isLate = true
        work.unsafeInterruptAsFork(work.id())
      })
      work.addObserver((exit) => {
        cancel()
        resume(isLate && Exit.isInterrupted(exit) ? onTimeout : exit)
      })
    })
}

/** Make it once for calls that share a duration, and they share a timer too. */
export const timeoutFail = <Late>(
  duration: Duration.DurationInput,
  onTimeout: () => Late,
): (<A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E | Late, R>) =>
  timeoutTo(duration, Effect.failSync(onTimeout))

export const timeoutOption = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  duration: Duration.DurationInput,
): Effect.Effect<Option.Option<A>, E, R> => timeoutTo(duration, Effect.succeed(Option.none<A>()))(Effect.asSome(effect))

/** For a step that one can do without: its result, or `fallback` if it fails or takes longer than `duration`. */
export const withinOr = <A, B>(
  step: Effect.Effect<A, unknown>,
  duration: Duration.DurationInput,
  fallback: B,
): Effect.Effect<A | B> =>
  timeoutTo(duration, Effect.succeed(fallback))(Effect.catchAll(step, () => Effect.succeed(fallback)))
