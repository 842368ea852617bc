/** Every block, in four shapes. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import * as Chain from "../../schema/Chain.js"
import * as Indexed from "../../schema/Indexed.js"
import * as Outcome from "../../schema/Outcome.js"
import * as selections from "../../services/indexer/selections.js"
import { decodeFrame } from "../../transport/socket/decodeFrame.js"
import { decodeField, decoding, graphqlRequest, listenOn, nativeRequest } from "./carriers.js"
import { type FeedContext, type Live, resumableAt } from "./context.js"
import { type Cursor, type History, makeCursor } from "./cursor.js"
import { blockHistory, indexedHistory } from "./history.js"
import { blockHeightOf, followed } from "./indexerFeeds.js"
import { feed, type Since, since } from "./options.js"

export interface BlockFeeds {
  readonly blocks: (options?: Since) => Live<Indexed.Block>
  readonly blockInfos: (options?: Since) => Live<Chain.BlockInfo>
  readonly rawBlocks: (options?: Since) => Live<Outcome.Block>
  readonly fullBlocks: (options?: Since) => Live<Outcome.FullBlock>
}

const Options = Schema.Struct(since)
const headRequest = graphqlRequest("block", selections.block)
const readHead = decodeField("block", Indexed.Block)

export const blockFeeds = (context: FeedContext): BlockFeeds => {
  const { sockets } = context

  // GraphQL's feed of blocks cannot start from a height, so it only tells how far to go.
  const heads = sockets.hub<Indexed.Block>({ kind: "events", recent: 1 })("", (sink) =>
    Effect.flatMap(sockets.graphql.reserve({}), (slot) => {
      const onData = decoding(readHead, (head) => void sink.emit([head]))
      return Effect.forever(Effect.flatMap(slot.connection, (open) => listenOn(open, headRequest(), onData)))
    }),
  )

  const behindHeads = <A>(heightOf: (block: A) => number, history: History<A>, ofHead?: (head: Indexed.Block) => A) => {
    const share = sockets.hub<A>({ kind: "events", heightOf, recent: 1 })
    return feed(Options, ({ since }, key) =>
      share(
        key,
        (sink) => {
          let cursor: Cursor<A> | undefined
          const reach = Effect.fnUntraced(function* (head: Indexed.Block) {
            cursor ??= makeCursor(context, since ?? head.blockHeight, { heightOf, history, sink })
            const missing = head.blockHeight - (ofHead === undefined ? 0 : 1)
            while (cursor.next() <= missing) yield* cursor.fillHole(missing)
            if (ofHead !== undefined) cursor.deliver({ through: head.blockHeight, events: [ofHead(head)] })
          })
          return Effect.mapError(Stream.runForEach(heads, reach), (error) =>
            resumableAt(error, cursor && cursor.next() - 1),
          )
        },
        { fromStart: since !== undefined },
      ),
    )
  }

  const headers = <A>(heightOf: (block: A) => number, ofHead: (head: Indexed.Block) => A) =>
    behindHeads(
      heightOf,
      indexedHistory(context, selections.block, Indexed.Block, (head) => [ofHead(head)]),
      ofHead,
    )

  const fromNode = <A, I>(
    type: string,
    schema: Schema.Schema<A, I>,
    heightOf: (block: A) => number,
    ofFull: (block: Outcome.FullBlock) => A,
  ): ((options?: Since) => Live<A>) => {
    const history = blockHistory(context, (block) => [ofFull(block)])
    if (context.api === "graphql") return behindHeads(heightOf, history)
    const decode = decodeFrame(schema)
    return followed(context, Options, { protocol: "native", heightOf, quirk: "everyBlock" }, () =>
      Effect.succeed({
        request: (since) => nativeRequest({ type, since }),
        decode: (payload) => Either.map(decode(payload), (block) => [block]),
        history,
      }),
    )
  }

  const infoHeight = (info: Chain.BlockInfo): number => info.height

  return {
    blocks: headers<Indexed.Block>(blockHeightOf, (head) => head),
    blockInfos:
      context.api === "graphql"
        ? headers(infoHeight, ({ blockHeight, createdAt, hash }) => ({
            height: blockHeight,
            timestamp: createdAt,
            hash,
          }))
        : fromNode("blockInfo", Chain.BlockInfo, infoHeight, (full) => full.block.info),
    rawBlocks: fromNode(
      "block",
      Outcome.Block,
      (block) => block.info.height,
      (full) => full.block,
    ),
    fullBlocks: fromNode(
      "fullBlock",
      Outcome.FullBlock,
      (full) => full.block.info.height,
      (full) => full,
    ),
  }
}
