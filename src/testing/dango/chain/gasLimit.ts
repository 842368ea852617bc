/**
 * A gas limit is a u64 on the wire, and JSON.parse would round one above 2^53. So the node holds such a limit as
 * marked text: `markGasLimits` reads a request into that form, and `unmarkGasLimits` prints the digits again.
 */
import type * as Read from "../perps/read.js"
import { malformed } from "../perps/refusals.js"
import { count } from "./chainWire.js"

// A code point that Unicode keeps for a program's own use, and that JSON prints as it is.
const mark = "\ufdd0"

/** A number, or marked digits. */
export type GasLimit = number | string

/** Takes the text of a request, before it is parsed. */
export const markGasLimits = (json: string): string =>
  json.replace(/("gas_limit"\s*:\s*)([1-9]\d{15,19})(?=\s*[,}])/g, `$1"${mark}$2"`)

/** Takes printed JSON, which may hold more JSON in its strings. */
export const unmarkGasLimits = (json: string): string =>
  !json.includes(mark) ? json : json.replace(/\\*"\ufdd0(\d+)\\*"/g, "$1")

/** The exact amount. */
export const gasOf = (limit: GasLimit): bigint => BigInt(typeof limit === "number" ? limit : limit.slice(mark.length))

/** Reads a transaction's `gas_limit`. */
export const readGasLimit: Read.Reader<GasLimit> = (json, path) => {
  if (typeof json !== "string" || !/^\ufdd0\d{16,20}$/.test(json)) return count(json, path)
  return gasOf(json) < 2n ** 64n ? json : malformed(path, "expected u64")
}
