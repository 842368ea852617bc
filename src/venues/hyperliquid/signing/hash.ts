/** The hash that stands for an action in the typed data that is signed. */
import { Encoder } from "@msgpack/msgpack"
import { keccak_256 } from "@noble/hashes/sha3.js"
import { bytesToHex, hexToBytes } from "@noble/hashes/utils.js"
import { hashParts } from "../../../crypto/scratchHash.js"
import { isArray, isObject, type Json } from "../../../schema/Json.js"

const encoder = /* @__PURE__ */ new Encoder({ useBigInt64: true, ignoreUndefined: true })

/** The encoder writes a number past 32 bits as a float, and a bigint always in 64. The venue wants the shortest integer. */
const withWideIntegers = (json: Json | undefined): unknown => {
  if (typeof json === "number") return json >= 2 ** 32 || json < -(2 ** 31) ? BigInt(json) : json
  if (isArray(json)) return json.map(withWideIntegers)
  if (!isObject(json)) return json
  const copy: Record<string, unknown> = {}
  for (const key in json) copy[key] = withWideIntegers(json[key])
  return copy
}

const uint64 = (value: number): Uint8Array => {
  const bytes = new Uint8Array(8)
  new DataView(bytes.buffer).setBigUint64(0, BigInt(value))
  return bytes
}

/** What is hashed beside the action. Times are the venue's, in milliseconds. */
export type Envelope = {
  readonly nonce: number
  readonly vaultAddress?: string | undefined
  readonly expiresAfter?: number | undefined
}

export const hashAction = (action: Json, { nonce, vaultAddress, expiresAfter }: Envelope): string => {
  const parts = [
    encoder.encodeSharedRef(withWideIntegers(action)),
    uint64(nonce),
    vaultAddress === undefined ? Uint8Array.of(0) : hexToBytes(`01${vaultAddress.slice(2)}`),
    ...(expiresAfter === undefined ? [] : [Uint8Array.of(0), uint64(expiresAfter)]),
  ]
  return `0x${bytesToHex(hashParts(keccak_256, parts))}`
}
