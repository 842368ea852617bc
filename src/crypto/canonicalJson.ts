import { isArray, type Json } from "../schema/codec/Json.js"
import { sha256OfText } from "./scratchHash.js"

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

// Up to this many, moving each key to its place is quicker than starting a sort.
const fewKeys = 12

const sortedKeys = (object: object): ReadonlyArray<string> => {
  const keys = Object.keys(object)
  if (keys.length > fewKeys) return keys.sort(byUtf8)
  keys.forEach((key, end) => {
    let at = end
    for (; at > 0 && byUtf8(keys[at - 1] ?? "", key) > 0; at--) keys[at] = keys[at - 1] ?? ""
    keys[at] = key
  })
  return keys
}

const shortText = 64

/** Most keys and values are short printable ASCII with no quote or backslash, and need no escaping. */
const quoted = (text: string): string => {
  if (text.length > shortText) return JSON.stringify(text)
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at)
    if (code < 0x20 || code > 0x7e || code === 0x22 || code === 0x5c) return JSON.stringify(text)
  }
  return `"${text}"`
}

/** JSON as the chain prints it for signing: no white space, and keys sorted at every depth by their UTF-8 bytes. */
export const canonicalJson = (value: Json): string => {
  if (typeof value === "string") return quoted(value)
  if (typeof value !== "object" || value === null) return JSON.stringify(value)
  if (isArray(value)) return `[${value.map(canonicalJson).join(",")}]`
  let members = ""
  for (const key of sortedKeys(value)) {
    const item = value[key]
    if (item !== undefined) members += `${members && ","}${quoted(key)}:${canonicalJson(item)}`
  }
  return `{${members}}`
}

/** The SHA-256 of a document's canonical JSON, which is what secp256k1 keys and passkeys sign. */
export const canonicalDigest = (value: Json): Uint8Array => sha256OfText(canonicalJson(value))
