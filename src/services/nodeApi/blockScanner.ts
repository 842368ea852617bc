import * as Effect from "effect/Effect"
import type { RequestError } from "../../errors/request.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { RecentMap } from "../../internal/recentMap.js"
import { singleFlight } from "../../internal/shared.js"
import { usedItsNonce } from "../../schema/dango/eventTree.js"
import type { TxRecord } from "../../schema/dango/Outcome.js"
import type { Hash } from "../../schema/dango/Scalar.js"
import type { NodeHttp } from "../nodeHttp.js"
import { type CachedBlock, makeBlockCache, pageSize } from "./blockCache.js"

const maxBlocks = 400
const rememberedPolls = 10_000
// For how long after a read another poll may share it, and the next read goes on from it.
const shareMillis = 250
const followMillis = 3_000

/** Finds a transaction in recent blocks, going back so many milliseconds of the chain's time from the latest. */
type BlockScanner = (txHash: Hash, spanMillis: number) => Effect.Effect<ReadonlyArray<TxRecord>, RequestError>

interface Tip {
  readonly block: CachedBlock
  readonly readAt: number
}

const isDecisive = ({ outcome }: TxRecord): boolean => usedItsNonce(outcome)

/** Live REST cannot look a hash up, so this reads blocks. */
export const makeBlockScanner = (http: NodeHttp): BlockScanner => {
  const blocks = makeBlockCache(http)
  const lastPolls = new RecentMap<Hash, Tip>(rememberedPolls)
  let tip: Tip | undefined

  const catchUp = singleFlight(
    Effect.gen(function* () {
      const known = tip !== undefined && (yield* monotonicMillis) - tip.readAt < followMillis ? tip.block : undefined
      const page = known === undefined ? [] : yield* blocks.from(known.height + 1)
      // A range that runs past the tip stops there, so only a full page leaves the tip unknown.
      const block = (page.length < pageSize ? (page.at(-1) ?? known) : undefined) ?? (yield* blocks.latest)
      tip = { block, readAt: yield* monotonicMillis }
      return tip
    }),
  )

  const scan = Effect.fnUntraced(function* (txHash: Hash, top: CachedBlock, spanMillis: number) {
    const records: Array<TxRecord> = []
    for (let height = top.height; height > Math.max(0, top.height - maxBlocks); height--) {
      const { hashes, runs, millis } = yield* blocks.at(height)
      if (hashes.has(txHash)) records.push(...runs.map(({ record }) => record).filter((run) => run.txHash === txHash))
      // A run that did not use its nonce may be one of two, so the search goes on for the other, past the span.
      if (records.length === 0 ? millis < top.millis - spanMillis : records.some(isDecisive)) break
    }
    return records
  })

  return Effect.fnUntraced(function* (txHash, spanMillis) {
    // A poll makes do with a very recent read that is new to it, so that many waiters cost little more than one.
    const isRecent = tip !== undefined && (yield* monotonicMillis) - tip.readAt < shareMillis
    const shared = isRecent && lastPolls.get(txHash) !== tip ? tip : undefined
    if (shared !== undefined) {
      const records = yield* scan(txHash, shared.block, spanMillis)
      // A first poll must not miss what landed before it was made.
      if (lastPolls.has(txHash) || records.some(isDecisive)) {
        lastPolls.set(txHash, shared)
        return records
      }
    }
    const latest = yield* catchUp
    lastPolls.set(txHash, latest)
    return yield* scan(txHash, latest.block, spanMillis)
  })
}
