import * as Arr from "effect/Array"
import * as Chunk from "effect/Chunk"
import * as Stream from "effect/Stream"
import type { Indexer } from "../../../services/Indexer.js"
import type * as Info from "../../../services/Info.js"
import type * as Subscriptions from "../../../streams/Subscriptions.js"

/** The services that the Dango provider is made of. It keeps no state of its own. */
export interface Client {
  readonly info: Info.Service
  readonly indexer: Indexer["Type"]
  readonly subscriptions: Subscriptions.Service
}

/** Each block's events together. A live feed never parts a block between two chunks, so none is waited for. */
export const inBlocks = <E>(
  events: Stream.Stream<Subscriptions.PerpsEventAt, E>,
): Stream.Stream<ReadonlyArray<Subscriptions.PerpsEventAt>, E> =>
  Stream.mapChunks(events, (chunk) => {
    const all = Chunk.toReadonlyArray(chunk)
    return Chunk.unsafeFromArray(
      Arr.isNonEmptyReadonlyArray(all) ? Arr.groupWith(all, (a, b) => a.blockHeight === b.blockHeight) : [],
    )
  })
