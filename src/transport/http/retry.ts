import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as Schedule from "effect/Schedule"
import type { RequestError } from "../../errors/request.js"
import * as Metrics from "../Metrics.js"
import { ClientClosed } from "../unsent.js"

/** A longer `Retry-After` is reported to the caller, and holds the others back only for this long. */
export const longestPause = Duration.minutes(5)

/** Whether the same request could succeed later. */
export const isTransient = (error: RequestError): boolean => {
  switch (error._tag) {
    case "ClientError":
      return (
        error.status === 408 || (error.status === 429 && !Duration.greaterThan(error.retryAfter ?? 0, longestPause))
      )
    case "ServerError":
      if (error.cause instanceof ClientClosed) return false
      return error.reason === "Status" ? (error.status ?? 500) >= 500 : !/Decode|Limit/.test(error.reason)
    case "GraphQLError":
      return /^request exceeded \d+s timeout/.test(error.message)
    case "StoreError":
      return false
  }
}

/** Like `Effect.retry`, but the schedule sees only the failures that `when` picks, and each new try is counted. */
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
      const again = (error: Retried): Effect.Effect<A, E, R> =>
        Effect.matchEffect(driver.next(error), {
          onFailure: () => Effect.fail(error),
          onSuccess: () => Effect.catchIf(Effect.zipRight(counted, effect), options.when, again),
        })
      return again(first)
    }),
  )
