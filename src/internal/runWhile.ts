import * as Channel from "effect/Channel"
import * as Chunk from "effect/Chunk"
import type * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"

/** Gives each element to `take`, until that returns false. Stream's own runners would bring `Sink` into every bundle. */
export const runWhile = <A, E, R>(
  stream: Stream.Stream<A, E, R>,
  take: (element: A) => boolean,
): Effect.Effect<void, E, R> => {
  const reader: Channel.Channel<never, Chunk.Chunk<A>, E, E, void> = Channel.readWithCause({
    onInput: (chunk: Chunk.Chunk<A>) => (Chunk.toReadonlyArray(chunk).every(take) ? reader : Channel.void),
    onFailure: Channel.failCause<E>,
    onDone: () => Channel.void,
  })
  return Channel.run(Channel.pipeTo(Stream.toChannel(stream), reader))
}
