import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { coalesce } from "./coalesce.js"
import { monotonicMillis } from "./monotonic.js"

/** Gives an answer that is younger than `maxAgeMillis`, or else that of a request which starts after the call. */
export type SharedRead<A, E> = (maxAgeMillis: number) => Effect.Effect<A, E>

/** Lets any number of pollers cost about as much as one. */
export const sharedRead = <A, E>(read: Effect.Effect<A, E>): SharedRead<A, E> => {
  let last: { readonly value: A; readonly at: number } | undefined
  const keep = (value: A): Effect.Effect<void> =>
    Effect.map(monotonicMillis, (at) => {
      last = { value, at }
    })
  const next = coalesce<void, A, E>({
    maxSize: Number.POSITIVE_INFINITY,
    apartBy: [],
    atOnce: 1,
    one: () => read,
    many: (callers) => Effect.map(Effect.tap(read, keep), (value) => callers.map(() => Either.right(value))),
  })
  return (maxAgeMillis) =>
    Effect.flatMap(monotonicMillis, (now) =>
      last !== undefined && now - last.at < maxAgeMillis ? Effect.succeed(last.value) : next(),
    )
}
