import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type RequestError, ServerError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { makeGate } from "../../internal/gate.js"
import { singleFlight } from "../../internal/shared.js"
import { usedItsNonce } from "../../schema/eventTree.js"
import { FullBlock, type TxRecord } from "../../schema/Outcome.js"
import type { Hash } from "../../schema/Scalar.js"
import type { HttpClient } from "../HttpClient.js"

const pageSize = 20
const maxBlocks = 400
const rememberedPolls = 10_000
// For how long after a read another poll may share it, and the next read goes on from it.
const shareMillis = 250
const followMillis = 3_000

const readBlock = decodeReply(FullBlock)
const readBlocks = decodeReply(Schema.Array(FullBlock))

/** Finds a transaction in recent blocks, going back as far as a time in milliseconds. */
export type BlockScanner = (txHash: Hash, notBefore: number) => Effect.Effect<ReadonlyArray<TxRecord>, RequestError>

/** Live REST cannot look a hash up, so this reads blocks. Each is fetched once, whoever is waiting. */
export const makeBlockScanner = (http: HttpClient["Type"]): BlockScanner => {
  const blocks = new Map<number, { readonly millis: number; readonly hashes: ReadonlyArray<Hash> }>()
  const records = new Map<Hash, ReadonlyArray<TxRecord>>()
  const inTurn = makeGate(1)
  let tip = 0
  let caughtUp = { at: Number.NEGATIVE_INFINITY }
  const lastPolls = new Map<Hash, typeof caughtUp>()

  const forget = (height: number): void => {
    for (const hash of blocks.get(height)?.hashes ?? []) {
      const rest = (records.get(hash) ?? []).filter((record) => record.height !== height)
      if (rest.length > 0) records.set(hash, rest)
      else records.delete(hash)
    }
    blocks.delete(height)
  }

  const keep = ({ block: { info, txs }, outcome }: FullBlock): void => {
    forget(info.height)
    blocks.set(info.height, { millis: info.timestamp.epochMillis, hashes: txs.map((tx) => tx.hash) })
    outcome.txOutcomes.forEach((outcome, index) => {
      const tx = txs[index]
      if (tx === undefined) return
      const record = { txHash: tx.hash, height: info.height, index, sender: tx.sender, outcome }
      records.set(tx.hash, [...(records.get(tx.hash) ?? []), record])
    })
  }

  const readRange = (from: number, to: number): Effect.Effect<ReadonlyArray<FullBlock>, RequestError> =>
    Effect.flatMap(http.request({ path: ["block", "full", "range"], params: { from, to } }), readBlocks)

  const catchUp = singleFlight(
    Effect.gen(function* () {
      const now = yield* Clock.currentTimeMillis
      // A range that runs past the tip stops there, so only a full page leaves the tip unknown.
      const following = now - caughtUp.at < followMillis ? yield* readRange(tip + 1, tip + pageSize) : undefined
      const isAtTip = following !== undefined && following.length < pageSize
      const latest = isAtTip ? [] : [yield* Effect.flatMap(http.request({ path: ["block", "full"] }), readBlock)]
      for (const block of [...(following ?? []), ...latest]) {
        keep(block)
        tip = block.block.info.height
      }
      caughtUp = { at: yield* Clock.currentTimeMillis }
      for (const height of blocks.keys()) if (height <= tip - maxBlocks) forget(height)
    }),
  )

  /** A poll makes do with a very recent read that is new to it, so that many waiters cost little more than one. */
  const catchUpFor = Effect.fnUntraced(function* (txHash: Hash) {
    const isRecent = (yield* Clock.currentTimeMillis) - caughtUp.at < shareMillis
    if (!isRecent || (lastPolls.get(txHash) ?? caughtUp) === caughtUp) yield* catchUp
    if (lastPolls.size >= rememberedPolls) lastPolls.clear()
    lastPolls.set(txHash, caughtUp)
  })

  const readPageEndingAt = Effect.fnUntraced(function* (to: number) {
    if (blocks.has(to)) return
    let from = to
    while (from > Math.max(1, to - pageSize + 1) && !blocks.has(from - 1)) from--
    for (const block of yield* readRange(from, to)) keep(block)
    if (!blocks.has(to)) {
      return yield* new ServerError({ reason: "Body", message: `The node no longer has block ${to}. Set archiveUrl.` })
    }
  }, inTurn)

  // A run that did not use its nonce may be one of two, so the search goes on for the other, past any bound.
  const isSettled = (txHash: Hash): boolean =>
    records.get(txHash)?.some(({ outcome }) => usedItsNonce(outcome)) ?? false

  return Effect.fnUntraced(function* (txHash, notBefore) {
    if (!isSettled(txHash)) yield* catchUpFor(txHash)
    const lowest = Math.max(1, tip - maxBlocks + 1)
    for (let height = tip; height >= lowest && !isSettled(txHash); height--) {
      if (!blocks.has(height)) yield* readPageEndingAt(height)
      if (!records.has(txHash) && (blocks.get(height)?.millis ?? 0) < notBefore) break
    }
    return records.get(txHash) ?? []
  })
}
