/** The one deadline of a send, which spares a queue that keeps moving and is not fooled by a host that slept. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { ServerError } from "../../errors/request.js"
import { monotonicMillis, unsafeMonotonicMillis } from "../../internal/monotonic.js"
import { raceFirst } from "../../internal/timeout.js"
import { DurationArg } from "../../schema/codec/arguments.js"
import { checkInput } from "../../schema/codec/input.js"
import type { Policy } from "../../transport/RetryPolicy.js"

/** When a whole call of several steps is due, in monotonic milliseconds. A send within it ends by then. */
export class CallDue extends Context.Reference<CallDue>()("effect-dango/CallDue", {
  defaultValue: (): number | undefined => undefined,
}) {}

const checkDeadline = checkInput(DurationArg, "deadline")

/** A caller's or a policy's `deadline`, in milliseconds. */
export const deadlineMillis = (deadline: Duration.DurationInput | undefined): Either.Either<number, InvalidInput> =>
  deadline === undefined ? Either.right(60_000) : Either.map(checkDeadline(deadline), Duration.toMillis)

/** The time that a wait has: until `CallDue`, or else its own deadline or the policy's. */
export const millisLeft = Effect.fnUntraced(function* (
  policy: Effect.Effect<Policy>,
  deadline?: Duration.DurationInput | undefined,
): Effect.fn.Return<number, InvalidInput> {
  const due = yield* CallDue
  if (due !== undefined) return Math.max(0, due - (yield* monotonicMillis))
  return yield* deadlineMillis(deadline ?? (yield* policy).deadline)
})

export const notSentInTime = (millis: number): ServerError =>
  new ServerError({
    reason: "Timeout",
    message: `The deadline of ${millis / 1000} s passed before the call could go out, so nothing was sent.`,
    unsent: true,
  })

/** One send's deadline, and what it tells those who wait behind it. */
export interface Progress {
  readonly millis: number
  /** The milliseconds that it has left, if it is not spared. */
  readonly left: () => number
  /** The venue took it. A repeat whose result was known already says nothing of the venue, so it does not count. */
  readonly delivered: () => void
  /** A try failed for want of an answer, so it does not merely wait its turn. */
  readonly failed: () => void
}

/** Runs a send, and past its deadline interrupts it and goes on with `onLate`, in a finalizer too. */
type WithDeadline = <A, E, R, Late>(
  millis: number,
  send: (progress: Progress) => Effect.Effect<A, E, R>,
  onLate: () => Late,
) => Effect.Effect<A, E | Late, R>

// Sends that start within this many milliseconds are one burst, in which any may go first.
const burstMillis = 1_000
// A rate limiter's window may be as long as the deadline, so a queue may stand still for a little more than one.
const slack = 1.1
const rememberedDeliveries = 1_000
const late = Symbol()

/**
 * For the sends of one queue. Unless `CallDue` is set or a try of its own has failed, a send's time counts from when
 * one ahead of it last got through.
 */
export const makeDeadlines = (): WithDeadline => {
  // Ascending in both times: a delivery stands for the earlier ones of sends that started after it.
  const deliveries: Array<{ readonly startedAt: number; readonly at: number }> = []

  return (millis, send, onLate) =>
    Effect.flatMap(CallDue, (callDue) =>
      Clock.clockWith((clock) => {
        const startedAt = unsafeMonotonicMillis(clock)
        const due = callDue ?? startedAt + millis
        let isSpared = callDue === undefined
        const progress: Progress = {
          millis,
          left: () => due - unsafeMonotonicMillis(clock),
          delivered: () => {
            while ((deliveries.at(-1)?.startedAt ?? Number.NEGATIVE_INFINITY) >= startedAt) deliveries.pop()
            deliveries.push({ startedAt, at: unsafeMonotonicMillis(clock) })
            if (deliveries.length > rememberedDeliveries) deliveries.splice(0, rememberedDeliveries / 2)
            isSpared = false
          },
          failed: () => {
            isSpared = false
          },
        }
        if (due <= startedAt) return Effect.failSync(onLate)

        const overdue: Effect.Effect<typeof late> = Effect.suspend(() => {
          const ahead = deliveries.findLast((other) => other.startedAt <= startedAt + burstMillis)
          const isMoving = isSpared && ahead !== undefined && ahead.at > startedAt
          const left = isMoving ? ahead.at + millis * slack - unsafeMonotonicMillis(clock) : 0
          return left > 0 ? Effect.delay(overdue, Math.ceil(left)) : Effect.succeed(late)
        })
        // `onLate` is asked only once the send has stopped, so that it can tell how far that got.
        return Effect.flatMap(raceFirst(send(progress), Effect.delay(overdue, due - startedAt)), (result) =>
          result === late ? Effect.failSync(onLate) : Effect.succeed(result),
        )
      }),
    )
}

/** A venue's time, in milliseconds since the epoch. */
export interface VenueTime<E> {
  /** The last reading plus the monotonic time since, with no request. `undefined` before the first. */
  readonly estimate: Effect.Effect<number | undefined>
  /** Asks the venue, and so corrects the estimate. */
  readonly read: Effect.Effect<unknown, E>
}

/** One moment by three clocks, in milliseconds. The venue's is `undefined` before its first reading. */
interface Moment {
  readonly monotonic: number
  readonly host: number
  readonly venue: number | undefined
}

export const momentBy = (estimate: VenueTime<never>["estimate"]): Effect.Effect<Moment> =>
  Effect.flatMap(estimate, (venue) =>
    Clock.clockWith((clock) =>
      Effect.succeed({ monotonic: unsafeMonotonicMillis(clock), host: clock.unsafeCurrentTimeMillis(), venue }),
    ),
  )

/** When a call of several steps began. A sleep of the host since then counts against each send that is no exit. */
export class CallStart extends Context.Reference<CallStart>()("effect-dango/CallStart", {
  defaultValue: (): Moment | undefined => undefined,
}) {}

// Less than this many milliseconds may be the age of a reading.
const leastSleep = 5_000

/**
 * The monotonic clock stands still while the host sleeps. This gives the milliseconds that have passed at the venue
 * since `start`, beyond those that it has counted. With `mayRead`, a jump of the host's clock is checked there.
 */
export const sleptSince = <E>(start: Moment, clock: VenueTime<E>, mayRead: boolean): Effect.Effect<number, E> =>
  Effect.flatMap(momentBy(clock.estimate), ({ monotonic, host, venue }) => {
    const [counted, byHost] = [monotonic - start.monotonic, host - start.host]
    if (mayRead && byHost - counted > leastSleep) return Effect.zipRight(clock.read, sleptSince(start, clock, false))
    if (venue === undefined) return Effect.succeed(0)
    // An estimate also jumps when it was stale at the start. Then it only catches up with the host's clock.
    const byBoth = Math.min(byHost, venue - (start.venue ?? start.host))
    const byVenue = start.venue === undefined ? 0 : venue - Math.max(start.venue, start.host)
    const slept = Math.max(byBoth, byVenue) - counted
    return Effect.succeed(slept > leastSleep ? slept : 0)
  })
