import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { txHash as hashOfTx } from "../../crypto/txHash.js"
import type { RequestError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import type { Json } from "../../schema/Json.js"
import { TxOutcome, type TxRecord } from "../../schema/Outcome.js"
import { Address, Count, Hash } from "../../schema/Scalar.js"
import type { HttpClient } from "../HttpClient.js"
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

// How far this machine's clock may be ahead of the chain's, and the archive behind it, in milliseconds.
const clockSlack = 5_000
const archiveLag = 10_000
const rememberedBroadcasts = 10_000

export const makeRest = (http: HttpClient["Type"], archiveUrl: string | undefined): Operations => {
  const scan = makeBlockScanner(http)
  const sentAt = new Map<Hash, number>()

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

  const noteBroadcast = (hash: Hash, now: number): void => {
    if (!sentAt.has(hash)) sentAt.set(hash, now)
    const [oldest] = sentAt.keys()
    if (sentAt.size > rememberedBroadcasts && oldest !== undefined) sentAt.delete(oldest)
  }

  return {
    api: "rest",
    query: (request) => post("query", "queryApp", request),
    simulate: (tx) => post("simulate", "simulate", tx),
    broadcast: (tx) =>
      Effect.flatMap(Clock.currentTimeMillis, (now) => {
        noteBroadcast(hashOfTx(tx), now)
        return http.request({ path: ["broadcast"], body: tx, retry: false })
      }),
    findTx: Effect.fnUntraced(function* (txHash) {
      const now = yield* Clock.currentTimeMillis
      const sent = sentAt.get(txHash)
      if (archiveUrl === undefined) {
        // The search widens as the wait goes on, which makes up for a clock that is further ahead than the slack.
        return yield* scan(txHash, sent === undefined ? Number.NEGATIVE_INFINITY : sent - clockSlack - 4 * (now - sent))
      }
      // The archive trails the chain, so the newest blocks are read from the node.
      const recent = yield* scan(txHash, Math.max(sent ?? 0, now - archiveLag) - clockSlack)
      // A failed run may be a repeat of one that succeeded before the blocks that were read.
      const isWhole = sent !== undefined && sent >= now - archiveLag
      if (isWhole || recent.some(({ outcome }) => outcome.error === undefined)) return recent
      return [...recent, ...(yield* askArchive(txHash))]
    }),
  }
}
