/** Blocks from the node's REST routes. Each is fetched once, whoever is looking. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type RequestError, ServerError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { makeGate } from "../../internal/gate.js"
import { RecentMap } from "../../internal/recentMap.js"
import { type Block, FullBlock, type TxRecord } from "../../schema/dango/Outcome.js"
import type { Hash } from "../../schema/dango/Scalar.js"
import type { NodeHttp } from "../nodeHttp.js"

/** The most blocks that the node gives at a time. */
export const pageSize = 20
const keptBlocks = 500

/** A transaction in a block. */
export interface Run {
  readonly tx: Block["txs"][number]
  readonly record: TxRecord
}

export interface CachedBlock {
  readonly height: number
  readonly millis: number
  readonly runs: ReadonlyArray<Run>
  readonly hashes: ReadonlySet<Hash>
}

export interface BlockCache {
  readonly latest: Effect.Effect<CachedBlock, RequestError>
  /** Up to a page of blocks from a height on. It ends early at the tip. */
  readonly from: (height: number) => Effect.Effect<ReadonlyArray<CachedBlock>, RequestError>
  /** One block. If it must be fetched, so is the page below it, or with `upTo` the page above. */
  readonly at: (height: number, upTo?: number) => Effect.Effect<CachedBlock, RequestError>
}

const Whole = FullBlock.pipe(
  Schema.filter(({ block, outcome }) => block.txs.length === outcome.txOutcomes.length || "lacks some outcomes"),
)
const readBlock = decodeReply(Whole)
const readBlocks = decodeReply(Schema.Array(Whole))

export const makeBlockCache = (http: NodeHttp): BlockCache => {
  const blocks = new RecentMap<number, CachedBlock>(keptBlocks)
  const inTurn = makeGate(1)

  const keep = ({ block: { info, txs }, outcome: { txOutcomes } }: FullBlock): CachedBlock => {
    const { height } = info
    const runs = txs.flatMap((tx, index) => {
      const outcome = txOutcomes[index]
      return outcome ? [{ tx, record: { txHash: tx.hash, height, index, sender: tx.sender, outcome } }] : []
    })
    const block = { height, millis: info.timestamp.epochMillis, runs, hashes: new Set(txs.map(({ hash }) => hash)) }
    blocks.set(height, block)
    return block
  }

  // Other people's transactions can make a page too large to read, so it is halved until it fits.
  const readRange = (from: number, to: number): Effect.Effect<ReadonlyArray<CachedBlock>, RequestError> =>
    http.request({ path: ["block", "full", "range"], params: { from, to } }).pipe(
      Effect.flatMap(readBlocks),
      Effect.map((page) => page.map(keep)),
      Effect.catchIf(
        (error) => error._tag === "ServerError" && error.reason === "Limit" && from < to,
        () => {
          const middle = Math.floor((from + to) / 2)
          return Effect.zipWith(readRange(from, middle), readRange(middle + 1, to), (low, high) => [...low, ...high])
        },
      ),
    )

  const fetchAround = Effect.fnUntraced(function* (height: number, upTo: number | undefined) {
    let from = height
    while (upTo === undefined && from > Math.max(1, height - pageSize + 1) && !blocks.has(from - 1)) from--
    if (!blocks.has(height)) yield* readRange(from, Math.min(upTo ?? height, from + pageSize - 1))
    const message = `The node does not have block ${height}. For old transactions over REST, set archiveUrl.`
    return blocks.get(height) ?? (yield* new ServerError({ reason: "Body", message }))
  }, inTurn)

  return {
    latest: Effect.suspend(() => http.request({ path: ["block", "full"] })).pipe(
      Effect.flatMap(readBlock),
      Effect.map(keep),
    ),
    from: (height) => readRange(height, height + pageSize - 1),
    at: (height, upTo) =>
      Effect.suspend(() => {
        const block = blocks.get(height)
        return block === undefined ? fetchAround(height, upTo) : Effect.succeed(block)
      }),
  }
}
