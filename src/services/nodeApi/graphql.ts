import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { type RequestError, ServerError } from "../../errors/request.js"
import { coalesce } from "../../internal/coalesce.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { CurrentPriority } from "../../internal/priority.js"
import { omittable } from "../../schema/codec/combinators.js"
import { type Json, member } from "../../schema/codec/Json.js"
import { parseJson } from "../../schema/codec/parseJson.js"
import { TxOutcome, type TxRecord } from "../../schema/dango/Outcome.js"
import { Gas } from "../../schema/dango/replyFields.js"
import { Address, Count, Hash } from "../../schema/dango/Scalar.js"
import { RetryPolicy } from "../../transport/RetryPolicy.js"
import type { NodeHttp } from "../nodeHttp.js"
import type { Operations } from "./operations.js"

const documents = {
  queryApp: "query QueryApp($request: GrugQueryInput!) { queryApp(request: $request) }",
  simulate: "query Simulate($tx: UnsignedTx!) { simulate(tx: $tx) }",
  broadcastTxSync: "mutation BroadcastTxSync($tx: Tx!) { broadcastTxSync(tx: $tx) }",
}

const lookupFields = "hash blockHeight transactionIdx sender hasSucceeded errorMessage gasWanted gasUsed nestedEvents"

// A lookup counts 11 toward the node's complexity limit of 300.
const maxLookups = 25

const lookupDocument = (count: number): string => {
  const names = Array.from({ length: count }, (_, at) => `tx${at}`)
  const fields = names.map((name) => `${name}: transactions(hash: $${name}) { nodes { ${lookupFields} } }`)
  return `query SearchTx(${names.map((name) => `$${name}: String!`).join(", ")}) { ${fields.join(" ")} }`
}

const field = (data: Json, name: string): Either.Either<Json, ServerError> =>
  Either.fromNullable(
    member(data, name),
    () => new ServerError({ reason: "Decode", message: `The reply has no ${name}. Check the server's version.` }),
  )

const Row = Schema.Struct({
  hash: Hash,
  blockHeight: Count,
  transactionIdx: Count,
  sender: Address,
  hasSucceeded: Schema.Boolean,
  errorMessage: omittable(Schema.String),
  gasWanted: Gas,
  gasUsed: Gas,
  nestedEvents: Schema.String,
})

const readRows = decodeReply(Schema.Struct({ nodes: Schema.Array(Row) }))
const readOutcome = decodeReply(TxOutcome)

const toRecord = (row: typeof Row.Type): Either.Either<TxRecord, ServerError> => {
  const { errorMessage = "the node gave no reason" } = row
  const result = row.hasSucceeded
    ? { Ok: null }
    : { Err: Either.getOrElse(parseJson(errorMessage), () => errorMessage) }
  return parseJson(row.nestedEvents).pipe(
    Either.mapLeft(({ reason, message }) => new ServerError({ reason, message: `nestedEvents ${message}` })),
    Either.flatMap((events) => readOutcome({ gas_limit: row.gasWanted, gas_used: row.gasUsed, result, events })),
    Either.map((outcome) => ({
      txHash: row.hash,
      height: row.blockHeight,
      index: row.transactionIdx,
      sender: row.sender,
      outcome,
    })),
  )
}

const readRecords = (data: Json, at: number): Either.Either<ReadonlyArray<TxRecord>, ServerError> =>
  field(data, `tx${at}`).pipe(
    Either.flatMap(readRows),
    Either.flatMap(({ nodes }) => Either.all(nodes.map(toRecord))),
  )

export const makeGraphQL = (http: NodeHttp): Operations => {
  const call = (name: keyof typeof documents, variables: Record<string, Json>): Effect.Effect<Json, RequestError> =>
    Effect.flatMap(http.graphql(documents[name], variables, { retry: name !== "broadcastTxSync" }), (data) =>
      field(data, name),
    )

  const lookUp = (hashes: ReadonlyArray<Hash>): Effect.Effect<Json, RequestError> =>
    http.graphql(lookupDocument(hashes.length), Object.fromEntries(hashes.map((hash, at) => [`tx${at}`, hash])))

  return {
    api: "graphql",
    query: (request) => call("queryApp", { request }),
    simulate: (tx) => call("simulate", { tx }),
    broadcast: (tx) => call("broadcastTxSync", { tx }),
    findTx: coalesce({
      maxSize: maxLookups,
      // Each waiter polls on its own schedule, and hundreds of them would use the rate limit up.
      atOnce: 2,
      apartBy: [RetryPolicy, CurrentPriority],
      one: (hash: Hash) => Effect.flatMap(lookUp([hash]), (data) => readRecords(data, 0)),
      many: (hashes) => Effect.map(lookUp(hashes), (data) => hashes.map((_, at) => readRecords(data, at))),
    }),
  }
}
