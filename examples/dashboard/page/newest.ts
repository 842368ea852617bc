import { Stream } from "effect"

/** The last `count` events of a feed, newest first. It starts with none. */
export const newest =
  (count: number) =>
  <A, E, R>(batches: Stream.Stream<ReadonlyArray<A>, E, R>): Stream.Stream<ReadonlyArray<A>, E, R> =>
    Stream.scan(batches, [], (held: ReadonlyArray<A>, batch) => [...batch.toReversed(), ...held].slice(0, count))
