import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { clip } from "./input.js"
import { readOnly } from "./readOnly.js"

/** The chain's error, without its backtrace, which can be very long. */
export const ChainErrorText = readOnly(Schema.Union(Schema.Struct({ error: Schema.String }), Schema.String), (error) =>
  Either.right(clip(typeof error === "string" ? error : error.error, 4_000)),
)
