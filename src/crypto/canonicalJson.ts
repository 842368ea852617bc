import { sha256 } from "@noble/hashes/sha2.js"
import { utf8ToBytes } from "@noble/hashes/utils.js"
import { isArray, type Json } from "../schema/Json.js"

// UTF-16 puts surrogate pairs below U+E000..U+FFFF; UTF-8 puts them above.
const utf8Rank = (unit: number): number => (unit >= 0xd800 && unit <= 0xdfff ? unit + 0x10000 : unit)

const byUtf8 = (left: string, right: string): number => {
  const shared = Math.min(left.length, right.length)
  for (let at = 0; at < shared; at++) {
    const difference = utf8Rank(left.charCodeAt(at)) - utf8Rank(right.charCodeAt(at))
    if (difference !== 0) return difference
  }
  return left.length - right.length
}

/** JSON as the chain prints it for signing: no white space, and keys sorted at every depth by their UTF-8 bytes. */
export const canonicalJson = (value: Json): string => {
  if (typeof value !== "object" || value === null) return JSON.stringify(value)
  if (isArray(value)) return `[${value.map(canonicalJson).join(",")}]`
  let members = ""
  for (const key of Object.keys(value).sort(byUtf8)) {
    const item = value[key]
    if (item !== undefined) members += `,${JSON.stringify(key)}:${canonicalJson(item)}`
  }
  return `{${members.slice(1)}}`
}

/** The SHA-256 of a document's canonical JSON, which is what secp256k1 keys and passkeys sign. */
export const canonicalDigest = (value: Json): Uint8Array => sha256(utf8ToBytes(canonicalJson(value)))
