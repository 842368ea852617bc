import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as Schedule from "effect/Schedule"
import { ClientError, type RequestError, ServerError } from "../../errors/request.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import * as Metrics from "../Metrics.js"
import { ClientClosed } from "../unsent.js"

/** A longer `Retry-After` is reported to the caller, and holds the others back only for this long. */
export const longestPause = Duration.minutes(5)

const retryAfterOf = (error: unknown): Duration.Duration =>
  (error instanceof ClientError || error instanceof ServerError ? error.retryAfter : undefined) ?? Duration.zero

const asksTooLong = (error: unknown): boolean => Duration.greaterThan(retryAfterOf(error), longestPause)

/** Whether the same request could succeed later. */
export const isTransient = (error: RequestError): boolean => {
  switch (error._tag) {
    case "ClientError":
      // A 413 is for the time being only if it says how long.
      if (error.status === 429 || (error.status === 413 && error.retryAfter !== undefined)) return !asksTooLong(error)
      return error.status === 408
    case "ServerError":
      if (error.cause instanceof ClientClosed) return false
      return error.reason === "Status" ? (error.status ?? 500) >= 500 : !/Decode|Limit/.test(error.reason)
    case "GraphQLError":
      return /^request exceeded \d+s timeout/.test(error.message)
    case "StoreError":
      return false
  }
}

/**
 * Like `Effect.retry`, but the schedule sees only the failures that `when` picks, each new try is counted, and none
 * comes before the server's `Retry-After`.
 */
export const retryCounted = <A, E, R, Retried extends E>(
  effect: Effect.Effect<A, E, R>,
  options: {
    readonly kind: "read" | "broadcast" | "nonce"
    readonly when: (error: E) => error is Retried
    readonly schedule: Effect.Effect<Schedule.Schedule<unknown, Retried>>
  },
): Effect.Effect<A, E, R> =>
  // The schedule is looked up and started only after a failure, to keep it off the usual path.
  Effect.catchIf(effect, options.when, (first) =>
    Effect.flatMap(Effect.flatMap(options.schedule, Schedule.driver), (driver) => {
      const counted = Metric.increment(Metric.tagged(Metrics.retries, "kind", options.kind))
      const again = Effect.fnUntraced(function* (error: Retried): Effect.fn.Return<A, E, R> {
        const due = (yield* monotonicMillis) + Duration.toMillis(retryAfterOf(error))
        if (asksTooLong(error) || (yield* Effect.isFailure(driver.next(error)))) return yield* Effect.fail(error)
        const left = due - (yield* monotonicMillis)
        // The clock is read to the nearest millisecond.
        if (left > 0) yield* Effect.sleep(left + 1)
        yield* counted
        return yield* Effect.catchIf(effect, options.when, again)
      })
      return again(first)
    }),
  )
