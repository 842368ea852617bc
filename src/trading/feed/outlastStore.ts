import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"

/** A stream's own reads wait a minute for the store of a shared rate limiter to come back. */
export const outlastStore = <A, E extends { readonly _tag: string }>(read: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.retry(read, {
    while: (error) => error._tag === "StoreError",
    schedule: Schedule.spaced("1 second"),
    times: 60,
  })
