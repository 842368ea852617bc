import * as Chunk from "effect/Chunk"
import * as Either from "effect/Either"
import { dual } from "effect/Function"
import * as Stream from "effect/Stream"

type Check<A, B, E> = (value: A) => Either.Either<B, E>

/**
 * Maps up to the first failure, a chunk at a time. `Stream.mapEffect` would run an Effect for each element,
 * and bring its concurrent and keyed forms into every bundle.
 */
export const mapEither: {
  <A, B, E2>(check: Check<A, B, E2>): <E, R>(self: Stream.Stream<A, E, R>) => Stream.Stream<B, E | E2, R>
  <A, E, R, B, E2>(self: Stream.Stream<A, E, R>, check: Check<A, B, E2>): Stream.Stream<B, E | E2, R>
} = dual(2, <A, E, R, B, E2>(self: Stream.Stream<A, E, R>, check: Check<A, B, E2>) =>
  Stream.flatMap(Stream.chunks(self), (chunk) => {
    const passed: Array<B> = []
    for (const value of chunk) {
      const result = check(value)
      if (Either.isLeft(result))
        return Stream.concat(Stream.fromChunk(Chunk.unsafeFromArray(passed)), Stream.fail(result.left))
      passed.push(result.right)
    }
    return Stream.fromChunk(Chunk.unsafeFromArray(passed))
  }),
)
