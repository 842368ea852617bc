/** Builders for the chain's generic messages. Give what they return to `exchange.send`, which checks it. */
import { sha256 } from "@noble/hashes/sha2.js"
import * as Encoding from "effect/Encoding"
import * as Record from "effect/Record"
import type { NamedUnion } from "../codec/combinators.js"
import type { Json } from "../codec/Json.js"
import type { WireMessage } from "./wireMessage.js"

/** One message of a transaction, in wire form. A contract's `msg` is signed as written, never re-cased. */
export type Message = NamedUnion<typeof WireMessage.Encoded>

/** Base units by denom. */
export type Coins = Readonly<Record<string, bigint>>

// Untyped code may pass dollars as a number, or an amount with no denom. That becomes text which `send` refuses.
const coinsText = (coins: Coins = {}): Record<string, string> =>
  Record.map(typeof coins === "object" ? coins : { "(no denom)": coins }, (amount) =>
    typeof amount === "bigint" ? amount.toString() : `${typeof amount}, not bigint`,
  )

// Likewise each builder keeps the keys that it does not know, so that `send` refuses a misspelt one.

/** Calls a contract. */
export const execute = ({
  contract,
  msg,
  funds,
  ...unknown
}: {
  readonly contract: string
  readonly msg: Json
  readonly funds?: Coins
}): Message => ({ execute: { contract, msg, funds: coinsText(funds), ...unknown } })

/** Sends coins to each of the addresses. */
export const transfer = (coinsByAddress: Readonly<Record<string, Coins>>): Message => ({
  transfer: Record.map(coinsByAddress, (coins) => coinsText(coins)),
})

/** The hash under which `upload` stores code, to `instantiate` it in the same transaction. */
export const codeHash = (code: Uint8Array): string => Encoding.encodeHex(sha256(code)).toUpperCase()

/** Stores Wasm code. */
export const upload = (code: Uint8Array): Message => ({ upload: { code: Encoding.encodeBase64(code) } })

/** Creates a contract from stored code. A `salt` given as text stands for its UTF-8 bytes. */
export const instantiate = ({
  codeHash,
  msg,
  salt,
  label,
  admin,
  funds,
  ...unknown
}: {
  readonly codeHash: string
  readonly msg: Json
  readonly salt: Uint8Array | string
  readonly label?: string
  readonly admin?: string
  readonly funds?: Coins
}): Message => ({
  instantiate: {
    code_hash: codeHash,
    msg,
    salt: Encoding.encodeBase64(salt),
    label: label ?? null,
    admin: admin ?? null,
    funds: coinsText(funds),
    ...unknown,
  },
})

/** Moves a contract to other code. Only its admin may. */
export const migrate = ({
  contract,
  newCodeHash,
  msg,
  ...unknown
}: {
  readonly contract: string
  readonly newCodeHash: string
  readonly msg: Json
}): Message => ({ migrate: { contract, new_code_hash: newCodeHash, msg, ...unknown } })

/** Replaces the chain's config, its app config or both, given in wire form. Only the chain's owner may. */
export const configure = ({
  config,
  appConfig,
  ...unknown
}: {
  readonly config?: Json
  readonly appConfig?: Json
}): Message => ({
  configure: { new_cfg: config ?? null, new_app_cfg: appConfig ?? null, ...unknown },
})

/** Plans an upgrade of the chain at a height. Only the chain's owner may. */
export const upgrade = ({
  height,
  cargoVersion,
  gitTag,
  url,
  ...unknown
}: {
  readonly height: number
  readonly cargoVersion: string
  readonly gitTag?: string
  readonly url?: string
}): Message => ({
  upgrade: { height, cargo_version: cargoVersion, git_tag: gitTag ?? null, url: url ?? null, ...unknown },
})
