/** What a run and its sender processes say to each other. */
import { Schema } from "effect"

/** A sender's one argument. The key is a throwaway, for the sandbox alone. */
export const Setup = Schema.Struct({
  url: Schema.String,
  archiveUrl: Schema.String,
  api: Schema.Literal("graphql", "rest"),
  key: Schema.String,
})

/** The id of an order to send. */
export const ToSender = Schema.Number

export const FromSender = Schema.Union(
  Schema.Literal("ready"),
  Schema.Struct({ id: Schema.Number, result: Schema.Literal("succeeded", "unknown"), txHash: Schema.String }),
  Schema.Struct({ id: Schema.Number, result: Schema.Literal("failed"), reason: Schema.String }),
)
export type FromSender = typeof FromSender.Type
