import * as Effect from "effect/Effect"
import { monotonicMillis } from "../../internal/monotonic.js"
import { singleFlight } from "../../internal/shared.js"

/** Gives a venue's list of markets. One that is not `enough` is read again after `keptMillis`, since markets get added. */
export type Listing<A, E> = (enough: (list: A) => boolean, keptMillis?: number) => Effect.Effect<A, E>

// A loop over bad symbols must not use up the rate limit.
const freshMillis = 10_000

export const makeListing = <A, E>(read: Effect.Effect<A, E>): Listing<A, E> => {
  let known: { readonly list: A; readonly at: number } | undefined
  const load = singleFlight(
    Effect.zipWith(read, monotonicMillis, (list, at) => {
      known = { list, at }
      return list
    }),
  )
  return (enough, keptMillis = freshMillis) =>
    Effect.flatMap(monotonicMillis, (now) =>
      known !== undefined && (enough(known.list) || now - known.at < keptMillis) ? Effect.succeed(known.list) : load,
    )
}
