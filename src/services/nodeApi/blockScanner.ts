import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type RequestError, ServerError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { makeGate } from "../../internal/gate.js"
import { singleFlight } from "../../internal/shared.js"
import { FullBlock, type TxRecord } from "../../schema/Outcome.js"
import type { Hash } from "../../schema/Scalar.js"
import type { HttpClient } from "../HttpClient.js"

const pageSize = 20
const maxBlocks = 400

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

  const readTip = singleFlight(
    Effect.map(Effect.flatMap(http.request({ path: ["block", "full"] }), readBlock), (block) => {
      keep(block)
      tip = block.block.info.height
      for (const height of blocks.keys()) if (height <= tip - maxBlocks) forget(height)
    }),
  )

  const readPageEndingAt = Effect.fnUntraced(function* (to: number) {
    if (blocks.has(to)) return
    let from = to
    while (from > Math.max(1, to - pageSize + 1) && !blocks.has(from - 1)) from--
    const reply = yield* http.request({ path: ["block", "full", "range"], params: { from, to } })
    for (const block of yield* readBlocks(reply)) keep(block)
    if (!blocks.has(to)) {
      return yield* new ServerError({ reason: "Body", message: `The node no longer has block ${to}. Set archiveUrl.` })
    }
  }, inTurn)

  // A run that failed on its nonce may be a repeat, so the search goes on for the first run, past any bound.
  const isSettled = (txHash: Hash): boolean =>
    records.get(txHash)?.some(({ outcome }) => !outcome.error?.includes("nonce is")) ?? false

  return Effect.fnUntraced(function* (txHash, notBefore) {
    if (!isSettled(txHash)) yield* readTip
    const lowest = Math.max(1, tip - maxBlocks + 1)
    let pastBound = false
    for (let height = tip; height >= lowest && !isSettled(txHash); height--) {
      if (!blocks.has(height)) {
        // One page is read beyond the bound, so that polling makes up for any difference between the clocks.
        const isLastPage = pastBound && !records.has(txHash)
        yield* readPageEndingAt(height)
        if (isLastPage) break
      }
      pastBound ||= (blocks.get(height)?.millis ?? 0) < notBefore
    }
    return records.get(txHash) ?? []
  })
}
