import * as Channel from "effect/Channel"
import type * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"

/** As `Stream.unwrap`, which sends each chunk through two more executors. Here a chunk costs nothing more. */
export const streamAfter = <A, E, R, E2, R2>(
  setup: Effect.Effect<Stream.Stream<A, E, R>, E2, R2>,
): Stream.Stream<A, E | E2, R | R2> => Stream.fromChannel(Channel.flatMap(Channel.fromEffect(setup), Stream.toChannel))
