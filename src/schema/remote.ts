import * as Schema from "effect/Schema"
import { U32Arg } from "./arguments.js"
import { refine } from "./input.js"
import { oneOf } from "./variants.js"

/** An address on another chain, as the gateway spells it: 64 lower-case hex digits. An EVM address is left-padded. */
export const RemoteAddressArg = refine(Schema.String, Schema.String, {
  expected: "an address of 40 or 64 hex digits",
  decode: (text) => /^(?:0x)?([0-9a-f]{40}|[0-9a-f]{64})$/i.exec(text)?.[1]?.toLowerCase().padStart(64, "0"),
  encode: (text) => text,
})

export const RemoteArg = Schema.Union(
  oneOf({ warp: Schema.Struct({ domain: U32Arg, contract: RemoteAddressArg }) }),
  Schema.Literal("bitcoin"),
)

/** Another chain: a Hyperlane domain with the token's contract there, or Bitcoin. */
export type Remote = typeof RemoteArg.Encoded
