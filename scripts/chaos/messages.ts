/** What a run and its sender processes say to each other. */
import { Schema } from "effect"

/** Where the senders keep their state. What is absent is in each one's memory. */
export const Stores = Schema.Struct({
  redis: Schema.optional(Schema.Struct({ url: Schema.String, prefix: Schema.String })),
  /** A `file:` URL for SQLite, or one of Postgres. With a journal, every order has a key. */
  journal: Schema.optional(Schema.Struct({ url: Schema.String, table: Schema.String })),
})
export type Stores = typeof Stores.Type

/** A sender's first message. It comes over the channel, since a URL may hold a password. */
export const Setup = Schema.Struct({
  connection: Schema.Unknown,
  stores: Stores,
  /** Whether to settle what an earlier process left open, before anything else. */
  recovers: Schema.Boolean,
})
export type Setup = typeof Setup.Type

/** Each later message is the id of an order to send. */
export const OrderId = Schema.Number

export const Outcome = Schema.Union(
  Schema.Struct({ result: Schema.Literal("succeeded", "unknown"), txHash: Schema.String }),
  Schema.Struct({ result: Schema.Literal("unknown") }),
  Schema.Struct({ result: Schema.Literal("failed"), reason: Schema.String }),
)
export type Outcome = typeof Outcome.Type

export const FromSender = Schema.Union(
  Schema.Literal("listening", "ready"),
  // `doubts` counts the calls that reached their deadline with no outcome, and were repeated under their key.
  Schema.Struct({ id: OrderId, outcome: Outcome, doubts: Schema.Number }),
)
export type FromSender = typeof FromSender.Type
