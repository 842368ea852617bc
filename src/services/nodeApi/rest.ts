import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { RequestError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import type { Json } from "../../schema/codec/Json.js"
import { TxOutcome, type TxRecord } from "../../schema/dango/Outcome.js"
import { Address, Count, Hash } from "../../schema/dango/Scalar.js"
import type { NodeHttp } from "../nodeHttp.js"
import { makeBlockScanner } from "./blockScanner.js"
import { type Operations, refusal } from "./operations.js"

const readArchived = decodeReply(
  Schema.Array(
    Schema.Struct({
      hash: Hash,
      blockHeight: Count,
      idx: Count,
      sender: Address,
      outcome: Schema.Struct({ transaction: TxOutcome }),
    }),
  ),
)

// How far a block's time may trail the signing of what it holds, and the archive the chain, in milliseconds.
const blockLag = 5_000
const archiveLag = 10_000

export const makeRest = (http: NodeHttp, archiveUrl: string | undefined): Operations => {
  const scan = makeBlockScanner(http)

  const post = (route: string, field: "queryApp" | "simulate", body: Json): Effect.Effect<Json, RequestError> =>
    Effect.mapError(http.request({ path: [route], body }), (error) =>
      error._tag === "ClientError" && error.status === 400 ? refusal(field, error.body) : error,
    )

  const askArchive = (txHash: Hash): Effect.Effect<ReadonlyArray<TxRecord>, RequestError> =>
    http.request({ baseUrl: archiveUrl, path: ["transactions", txHash] }).pipe(
      Effect.flatMap(readArchived),
      Effect.map((rows) =>
        rows.map(({ hash, blockHeight, idx, sender, outcome }) => ({
          txHash: hash,
          height: blockHeight,
          index: idx,
          sender,
          outcome: outcome.transaction,
        })),
      ),
    )

  return {
    api: "rest",
    query: (request) => post("query", "queryApp", request),
    simulate: (tx) => post("simulate", "simulate", tx),
    broadcast: (tx) => http.request({ path: ["broadcast"], body: tx, retry: false }),
    findTx: Effect.fnUntraced(function* (txHash, ageMillis = Number.POSITIVE_INFINITY) {
      if (archiveUrl === undefined) return yield* scan(txHash, ageMillis + blockLag)
      // The archive trails the chain, so the newest blocks are read from the node.
      const recent = yield* scan(txHash, Math.min(ageMillis, archiveLag) + blockLag)
      // A failed run may be a repeat of one that succeeded before the blocks that were read.
      if (ageMillis <= archiveLag || recent.some(({ outcome }) => outcome.error === undefined)) return recent
      return [...recent, ...(yield* askArchive(txHash))]
    }),
  }
}
