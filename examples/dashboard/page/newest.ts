import { Chunk, Stream } from "effect"

/** The last `count` events, newest first. A burst, such as a replay, gives one list and not one for each event. */
export const newest =
  (count: number) =>
  <A, E, R>(events: Stream.Stream<A, E, R>): Stream.Stream<ReadonlyArray<A>, E, R> =>
    Stream.scan(Stream.chunks(events), [], (held: ReadonlyArray<A>, burst) =>
      [...Chunk.reverse(burst), ...held].slice(0, count),
    )
