/** One caller's share of one signed action, as the journal keeps it. */
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { StoreError } from "../../../errors/request.js"
import { mainIssue } from "../../../schema/codec/input.js"
import type { Json } from "../../../schema/codec/Json.js"
import { Count } from "../../../schema/dango/Scalar.js"
import { FromText as Dec } from "../../../schema/market/Decimal.js"
import { Asset, Side } from "../../../schema/market/Market.js"
import { type Key, unreadable } from "../../../trading/journal/entry.js"
import { Result } from "./replies.js"

const SentOrder = Schema.Struct({
  role: Schema.Literal("order", "takeProfit", "stopLoss"),
  clientOrderId: Schema.String,
  side: Side,
  size: Dec,
  price: Dec,
  /** Whether what does not fill at once is dropped. */
  isImmediate: Schema.Boolean,
})
export type SentOrder = typeof SentOrder.Type

const Orders = Schema.Struct({
  kind: Schema.Literal("orders"),
  asset: Asset,
  orders: Schema.NonEmptyArray(SentOrder),
  /** Present when the caller chose the first order's id, which another order may have too. */
  chosenId: Schema.optional(Schema.Struct({ earlierOrderId: Schema.optional(Schema.String) })),
})
export type Orders = typeof Orders.Type

/** How to find out what an action did, once its reply is lost. */
export const Trace = Schema.Union(
  Orders,
  Schema.Struct({ kind: Schema.Literal("agent"), address: Schema.String }),
  Schema.Struct({ kind: Schema.Literal("subAccount"), name: Schema.String }),
  /** `repeatable`: twice is the same as once. `none`: the venue keeps no record that names it. */
  Schema.Struct({ kind: Schema.Literal("repeatable", "none") }),
)
export type Trace = typeof Trace.Type

export const repeatable: Trace = { kind: "repeatable" }
export const untraceable: Trace = { kind: "none" }

/** Times are the venue's, in milliseconds. */
export const Attempt = Schema.Struct({
  version: Schema.Literal(1),
  signer: Schema.String,
  nonce: Count,
  signedAt: Count,
  expiresAfter: Schema.optional(Count),
  trace: Trace,
  /** Whether an earlier attempt under its key may have run too. */
  isRepeat: Schema.optional(Schema.Boolean),
})
export type Attempt = typeof Attempt.Type

const Results = Schema.Array(Result)

export const attemptToJson = Schema.encodeSync(Attempt)
export const resultsToJson = Schema.encodeSync(Results)

const reader = <A, I>(schema: Schema.Schema<A, I>) => {
  const decode = Schema.decodeUnknownEither(schema)
  return (key: Key, json: Json | undefined): Either.Either<A, StoreError> =>
    Either.mapLeft(decode(json), (error) => {
      const { path, message } = mainIssue(error)
      return unreadable(key, `is damaged, or from a newer release (${path || "value"}: ${message})`)
    })
}

export const readAttempt = reader(Attempt)
export const readResults = reader(Results)
