/** The loops that try again on the schedules of `RetryPolicy`. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as ScheduleDecision from "effect/ScheduleDecision"
import { type ClientError, type RequestError, ServerError } from "../errors/request.js"
import { asksTooLong, isOutage, longestPause, retryAfterOf } from "../errors/retryable.js"
import { WsError } from "../errors/WsError.js"
import { monotonicMillis } from "../internal/monotonic.js"
import type { Limiter } from "./limiter.js"
import * as meters from "./meters.js"
import { capture, type Policy } from "./RetryPolicy.js"

export { isOutage, isTransient } from "../errors/retryable.js"

/** A policy, with the venue that its retries are counted under. A feed of the user's own names none. */
type OnVenue = Effect.Effect<Policy & { readonly venue?: string }>

/** `RetryPolicy.capture`, for the services of a venue. */
export const policyOn = (venue: string): Effect.Effect<OnVenue> =>
  Effect.map(capture, (policy) => Effect.map(policy, (parts) => ({ ...parts, venue })))

interface Retry<E, Retried extends E> {
  readonly kind: "read" | "broadcast" | "nonce"
  readonly when: (error: E) => error is Retried
  readonly policy: OnVenue
  readonly schedule: (policy: Policy) => Schedule.Schedule<unknown, Retried>
}

const retryFrom = Effect.fnUntraced(function* <A, E, R, Retried extends E>(
  first: Retried,
  effect: Effect.Effect<A, E, R>,
  options: Retry<E, Retried>,
): Effect.fn.Return<A, E, R> {
  const policy = yield* options.policy
  const driver = yield* Schedule.driver(options.schedule(policy))
  const again = Effect.fnUntraced(function* (error: Retried): Effect.fn.Return<A, E, R> {
    const due = (yield* monotonicMillis) + Duration.toMillis(retryAfterOf(error))
    if (asksTooLong(error) || (yield* Effect.isFailure(driver.next(error)))) return yield* Effect.fail(error)
    const left = due - (yield* monotonicMillis)
    // The clock is read to the nearest millisecond.
    if (left > 0) yield* Effect.sleep(left + 1)
    yield* meters.record(meters.retries, { venue: policy.venue ?? "other", kind: options.kind })
    return yield* Effect.catchIf(effect, options.when, again)
  })
  return yield* again(first)
})

/**
 * Like `Effect.retry`, but the schedule sees only the failures that `when` picks, each new try is counted, and none
 * comes before the server's `Retry-After`. The schedule is started only after a failure, to keep it off the usual path.
 */
export const retryCounted = <A, E, R, Retried extends E>(
  effect: Effect.Effect<A, E, R>,
  options: Retry<E, Retried>,
): Effect.Effect<A, E, R> => Effect.catchIf(effect, options.when, (first) => retryFrom(first, effect, options))

/** Logs the 1st, 2nd, 4th, 8th... failure that it is given, so that a long outage does not flood the log. */
export const makeOutageLog = (): ((error: { readonly message: string }) => Effect.Effect<void>) => {
  let failures = 0
  return ({ message }) =>
    Number.isInteger(Math.log2(++failures))
      ? Effect.logWarning(`A request failed (failure ${failures}): ${message}`)
      : Effect.void
}

/** For the reads of a stream, which waits for a venue or a store that is down where a call would fail. */
export const retryOutage = <A, E, R>(
  policy: Effect.Effect<Policy>,
  read: Effect.Effect<A, E, R>,
): Effect.Effect<A, E, R> =>
  retryCounted(read, {
    kind: "read",
    when: (error): error is E & RequestError => isOutage(error),
    policy,
    schedule: ({ outages, reconnects }) => {
      const asClosed = (cause: RequestError): WsError =>
        new WsError({ reason: "Transport", message: cause.message, cause })
      return Schedule.tapInput(outages ?? Schedule.mapInput(reconnects, asClosed), makeOutageLog())
    },
  })

/**
 * Asks on the `lookups` schedule, through any outage, until the answer is not `undefined`. The default schedule has no
 * end, so the caller's deadline must end the wait. One that runs out gives the last failure, or a timeout.
 */
export const lookUp = <A, E, R>(
  policy: Effect.Effect<Policy>,
  ask: Effect.Effect<A | undefined, E, R>,
): Effect.Effect<A, E | ServerError, R> =>
  retryCounted(
    Effect.filterOrFail(
      ask,
      (answer): answer is A => answer !== undefined,
      () => new ServerError({ reason: "Timeout", message: "The venue's reads lag, and had no answer yet." }),
    ),
    {
      kind: "read",
      when: (error): error is (E | ServerError) & RequestError => isOutage(error),
      policy,
      schedule: ({ lookups }) => lookups,
    },
  )

/** Is told how each request ended, and holds the others back after a 429. */
export interface Pauses {
  readonly onSuccess: Effect.Effect<void>
  readonly onFailure: (error: RequestError) => Effect.Effect<void>
}

export const makePauses = (limiter: Pick<Limiter, "pause">, policy: Effect.Effect<Policy>): Pauses => {
  /** The 429s that have followed one another. Replies that come before `until` were already on their way. */
  let run:
    | { readonly schedule: Schedule.Schedule<Duration.Duration, ClientError>; state: unknown; until: number }
    | undefined

  const guess = Effect.fnUntraced(function* (error: ClientError) {
    const now = yield* monotonicMillis
    const schedule = Schedule.delays((yield* policy).pauses)
    run ??= { schedule, state: schedule.initial, until: now }
    const current = run
    if (now < current.until) return
    const [state, delay, decision] = yield* current.schedule.step(now, error, current.state)
    if (ScheduleDecision.isDone(decision)) return
    current.state = state
    current.until = now + Duration.toMillis(delay)
    yield* limiter.pause(delay, true)
  })

  const endRun = Effect.map(monotonicMillis, (now) => {
    if (run !== undefined && now >= run.until) run = undefined
  })

  return {
    onSuccess: Effect.suspend(() => (run === undefined ? Effect.void : endRun)),
    onFailure: (error) => {
      if (error._tag !== "ClientError" || error.status !== 429) return Effect.void
      const { retryAfter } = error
      return Effect.ignoreLogged(retryAfter ? limiter.pause(Duration.min(retryAfter, longestPause)) : guess(error))
    },
  }
}
