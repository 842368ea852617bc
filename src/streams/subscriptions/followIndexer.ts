/**
 * Follows a feed over GraphQL. The node indexes blocks out of order, and its feeds of rows skip a late one with
 * no sign of it. So the rows are taken from its feed of blocks, where a missing height shows.
 */
import * as Effect from "effect/Effect"
import type * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { WsError } from "../../errors/WsError.js"
import type * as Chain from "../../schema/Chain.js"
import { makeChainCheck } from "./chainCheck.js"
import { type FeedContext, type FetchError, orGap } from "./context.js"
import type { BlockEvents, Cursor, History } from "./cursor.js"
import { readIndexedBlocks } from "./history.js"
import { onEachConnection } from "./polling.js"
import { decodeField, decoding, graphqlRequest, listenOn, untilSilent } from "./requests.js"

/** A feed as the indexer has it. */
export interface IndexedSource<A> {
  readonly history: History<A>
  /** Keeps the cursor at the indexer's newest block. `start` is a block that the chain is known to have. */
  readonly follow: (cursor: Cursor<A>, start: Chain.BlockInfo | undefined) => Effect.Effect<void, WsError>
}

/** Makes a feed out of what it takes from each block. All such feeds share one subscription. */
export type IndexedBlocks<Block> = <A>(
  eventsOf: (block: Block) => Effect.Effect<ReadonlyArray<A>, FetchError>,
) => IndexedSource<A>

// A feed that is busy with a backfill keeps this many of the newest blocks, and fetches the others in their turn.
const keptBlocks = 128

export const indexedBlocks = <Block extends { readonly blockHeight: number }, I>(
  context: FeedContext,
  selection: string,
  schema: Schema.Schema<Block, I>,
): IndexedBlocks<Block> => {
  const request = graphqlRequest("block", selection)()
  const decode = decodeField("block", schema)
  const read = readIndexedBlocks(context, selection, schema)
  const share = context.sockets.share<Block>({ kind: "latest", replaces: () => false })

  const live = (start: Chain.BlockInfo | undefined): Stream.Stream<Block, WsError> =>
    share("", (sink) => {
      let newest = 0
      const chain = makeChainCheck(context, () => newest, start)
      const onData = decoding(decode, (block): undefined => {
        if (block.blockHeight > newest) sink.emit([block])
        newest = Math.max(newest, block.blockHeight)
      })
      return onEachConnection(context, "graphql", {}, (connection) =>
        listenOn(connection, request, onData).pipe(
          chain.during("graphql", connection),
          untilSilent(() => newest),
        ),
      )
    }).pipe(Stream.buffer({ capacity: keptBlocks, strategy: "sliding" }))

  return <A>(eventsOf: (block: Block) => Effect.Effect<ReadonlyArray<A>, FetchError>): IndexedSource<A> => {
    const open = (block: Block): Effect.Effect<BlockEvents<A>, FetchError> =>
      Effect.map(eventsOf(block), (events) => ({ height: block.blockHeight, events }))
    return {
      history: (from, to) => Stream.flatMap(read(from, to), open),
      follow: (cursor, start) =>
        Stream.runForEach(
          live(start),
          Effect.fnUntraced(function* (block) {
            while (cursor.next() < block.blockHeight) yield* cursor.fillHole(block.blockHeight - 1)
            if (cursor.next() === block.blockHeight) cursor.deliver(yield* orGap(context, open(block)))
          }),
        ),
    }
  }
}
