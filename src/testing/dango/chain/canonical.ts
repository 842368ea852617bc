import { createHash } from "node:crypto"
import { isArray, isObject, type Json } from "../../../schema/codec/Json.js"
import { members } from "../perps/read.js"
import { malformed } from "../perps/refusals.js"
import { unmarkGasLimits } from "./gasLimit.js"

/** SHA-256 of bytes, or of text as UTF-8. */
export const sha256 = (data: string | Uint8Array): Buffer => createHash("sha256").update(data).digest()

/** SHA-256 in the chain's spelling. */
export const hashOf = (data: string | Uint8Array): string => sha256(data).toString("hex").toUpperCase()

const pastBasicPlane = /[\ud800-\udfff]/

// UTF-16 order and UTF-8 order differ only where a surrogate is involved.
const byUtf8 = (a: string, b: string): number =>
  pastBasicPlane.test(a + b) ? Buffer.compare(Buffer.from(a), Buffer.from(b)) : a < b ? -1 : 1

const printText = (text: string): string =>
  /\p{Surrogate}/u.test(text) ? malformed("Json", "lone surrogate in a string") : JSON.stringify(text)

/** Compact JSON with its keys in UTF-8 order at every depth, as the chain prints a document to hash it. */
export const canonical = (json: Json): string => {
  if (typeof json === "string") return unmarkGasLimits(printText(json))
  if (isArray(json)) return `[${json.map(canonical).join(",")}]`
  if (!isObject(json)) return JSON.stringify(json)
  const sorted = members(json).sort(([a], [b]) => byUtf8(a, b))
  return `{${sorted.map(([key, value]) => `${printText(key)}:${canonical(value)}`).join(",")}}`
}
