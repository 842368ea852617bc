import * as Effect from "effect/Effect"

const options = { captureStackTrace: false }

/** Puts a public call in a span. `Effect.fn` would also capture a stack trace, which costs more than a read. */
export const traced =
  (name: string) =>
  <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
    Effect.withSpan(effect, name, options)
