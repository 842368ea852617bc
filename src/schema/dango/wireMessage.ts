/** The chain prints a message again before it checks the signature. These Schemas give the spelling it will use. */

import * as ParseResult from "effect/ParseResult"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { AmountTextArg, U32Arg } from "../codec/arguments.js"
import { base64Of } from "../codec/base64.js"
import { mapWithKeys, omittable, oneOf, orElse } from "../codec/combinators.js"
import { refine } from "../codec/input.js"
import { isArray, isObject, Json } from "../codec/Json.js"
import { Address, Count, Denom, Hash } from "./Scalar.js"

const loneSurrogate = /\p{Surrogate}/u

const unsignable = (value: Json | undefined): Schema.FilterIssue | undefined => {
  if (typeof value === "number" && !Number.isSafeInteger(value)) {
    return { path: [], message: `the chain may print the number ${value} differently; pass it as a string` }
  }
  if (typeof value === "string" && loneSurrogate.test(value)) return { path: [], message: "is not valid Unicode" }
  if (!isObject(value) && !isArray(value)) return undefined
  for (const [key, item] of Object.entries(value)) {
    if (loneSurrogate.test(key)) return unsignable(key)
    const issue = unsignable(item)
    if (issue !== undefined) return { ...issue, path: [key, ...issue.path] }
  }
  return undefined
}

/** As printing and parsing would give it: without `undefined` members, and with 0 for -0. */
const copy = (value: Json): Json => {
  if (isArray(value)) return value.map(copy)
  if (!isObject(value)) return value === 0 ? 0 : value
  const members: Record<string, Json> = {}
  for (const key of Object.keys(value)) {
    const item = value[key]
    // Assigning to this key would set the copy's prototype.
    if (key === "__proto__") return JSON.parse(JSON.stringify(value))
    if (item !== undefined) members[key] = copy(item)
  }
  return members
}

/** JSON that the chain prints exactly as we do. It is copied, so a later change by the caller cannot reach it. */
export const SignableJson: Schema.Schema<Json> = Schema.transformOrFail(
  Json.pipe(Schema.filter(unsignable)),
  Schema.declare((value): value is Json => value !== undefined),
  {
    strict: true,
    decode: (value) => ParseResult.succeed(copy(value)),
    encode: ParseResult.succeed,
  },
)

const Text = Schema.String.pipe(Schema.filter(unsignable))

const Base64 = base64Of(undefined, "base64")

const Coins = mapWithKeys(Denom, AmountTextArg)
const Funds = orElse(Coins, {})

/** Each message's fields stand in the order in which the node prints them, which the transaction hash depends on. */
export const messageBodies = {
  execute: Schema.Struct({ contract: Address, msg: SignableJson, funds: Funds }),
  transfer: mapWithKeys(Address, Coins),
  upload: Schema.Struct({ code: Base64 }),
  instantiate: Schema.Struct({
    code_hash: Hash,
    msg: SignableJson,
    salt: Base64,
    label: omittable(Text),
    admin: omittable(Address),
    funds: Funds,
  }),
  migrate: Schema.Struct({ contract: Address, new_code_hash: Hash, msg: SignableJson }),
  configure: Schema.Struct({
    new_cfg: omittable(SignableJson.pipe(Schema.filter(Predicate.isNotNull))),
    new_app_cfg: omittable(SignableJson.pipe(Schema.filter(Predicate.isNotNull))),
  }),
  upgrade: Schema.Struct({ height: Count, cargo_version: Text, git_tag: omittable(Text), url: omittable(Text) }),
}

export const WireMessage = oneOf(messageBodies)

export const WireMessages = Schema.Array(WireMessage).pipe(
  Schema.filter(({ length }) => length > 0 || "a transaction needs at least one message"),
)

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
