import type * as Effect from "effect/Effect"
import { GraphQLError, type RequestError } from "../../errors/request.js"
import type { Json } from "../../schema/codec/Json.js"
import type { TxRecord } from "../../schema/dango/Outcome.js"
import type { Hash } from "../../schema/dango/Scalar.js"
import type { Tx, UnsignedTx } from "../../schema/dango/Tx.js"

/** Requests and answers are in wire form. */
export interface Operations {
  readonly api: "graphql" | "rest"
  /** Runs a query such as `{ app_config: {} }`. A query that fails on the chain is a `GraphQLError` on every API. */
  readonly query: (request: Json) => Effect.Effect<Json, RequestError>
  /** Dry-runs a transaction and gives its outcome, failed or not. */
  readonly simulate: (tx: UnsignedTx) => Effect.Effect<Json, RequestError>
  /** Offers a transaction to the mempool exactly once, and gives `{ tx_hash, check_tx }`. */
  readonly broadcast: (tx: Tx) => Effect.Effect<Json, RequestError>
  /**
   * Every run of the transaction that can be found. The same bytes can be in more than one block.
   * `ageMillis`, if known, is how long ago they were signed, which spares a search of older blocks.
   */
  readonly findTx: (txHash: Hash, ageMillis?: number) => Effect.Effect<ReadonlyArray<TxRecord>, RequestError>
}

/** The chain's refusal of a query or a simulation, in the form that it has over GraphQL. */
export const refusal = (field: "queryApp" | "simulate", message: string): GraphQLError =>
  new GraphQLError({ errors: [{ message, path: [field] }] })
