/** Every block, in four shapes. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import * as Chain from "../../schema/dango/Chain.js"
import * as Indexed from "../../schema/dango/Indexed.js"
import * as Outcome from "../../schema/dango/Outcome.js"
import * as selections from "../../services/indexer/selections.js"
import { decodeFrame } from "../../transport/socket/decodeFrame.js"
import { nodeHistory } from "./blockHistory.js"
import { blockHeightOf, eventFeed, type IndexedSource, indexedBlocks } from "./eventFeed.js"
import { awaitIndexed, type FeedContext, type Live, type Since, since } from "./feedContext.js"

export interface BlockFeeds {
  readonly blocks: (options?: Since) => Live<Indexed.Block>
  readonly blockInfos: (options?: Since) => Live<Chain.BlockInfo>
  readonly rawBlocks: (options?: Since) => Live<Outcome.Block>
  readonly fullBlocks: (options?: Since) => Live<Outcome.FullBlock>
}

const Options = Schema.Struct(since)

export const blockFeeds = (context: FeedContext): BlockFeeds => {
  const fromHeaders = indexedBlocks(context, selections.block, Indexed.Block)

  const nodeFeed = <A, I>(
    type: string,
    schema: Schema.Schema<A, I>,
    heightOf: (block: A) => number,
    ofFull: (block: Outcome.FullBlock) => A,
    indexed?: IndexedSource<A>,
  ): ((options?: Since) => Live<A>) => {
    const read = decodeFrame(schema)
    const history = nodeHistory(context, (full) => Effect.succeed([ofFull(full)]))
    const decode = (payload: unknown) =>
      Either.map(read(payload), (block) => ({ height: heightOf(block), events: [block] }))
    // The indexer keeps no block in the node's shape, so its header only says which one to fetch.
    const fetch = ({ blockHeight }: Indexed.Block) =>
      awaitIndexed(
        Stream.runFold(history(blockHeight, blockHeight), [], (_: ReadonlyArray<A>, { events }) => events),
        (blocks) => blocks.length > 0,
        () => `block ${blockHeight}`,
      )
    const sources = { ws: { type, decode, history }, indexed: indexed ?? { ...fromHeaders(fetch), history } }
    return eventFeed(context, Options, {
      heightOf,
      isOnWs: true,
      startsWithNewest: true,
      sources: () => Effect.succeed(sources),
    })
  }

  return {
    blocks: eventFeed(context, Options, {
      heightOf: blockHeightOf,
      startsWithNewest: true,
      sources: () => Effect.succeed({ indexed: fromHeaders((header) => Effect.succeed([header])) }),
    }),
    blockInfos: nodeFeed(
      "blockInfo",
      Chain.BlockInfo,
      (info) => info.height,
      (full) => full.block.info,
      fromHeaders(({ blockHeight: height, createdAt: timestamp, hash }) =>
        Effect.succeed([{ height, timestamp, hash }]),
      ),
    ),
    rawBlocks: nodeFeed(
      "block",
      Outcome.Block,
      (block) => block.info.height,
      (full) => full.block,
    ),
    fullBlocks: nodeFeed(
      "fullBlock",
      Outcome.FullBlock,
      (full) => full.block.info.height,
      (full) => full,
    ),
  }
}
