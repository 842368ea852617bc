import type { Json, JsonObject } from "../../../schema/Json.js"
import { compare } from "../perps/fixed.js"
import { firstOf } from "../perps/paging.js"
import type * as Read from "../perps/read.js"

/** The entries of one page: the `limit` lowest keys above `start_after`. */
export const pageEntries = <K extends string | number, V>(
  entries: Iterable<readonly [K, V]>,
  fields: Read.Fields,
  readKey: Read.Reader<K>,
): Array<readonly [K, V]> => {
  const start = fields.optional("start_after", readKey)
  const rest = [...entries].filter(([key]) => start === undefined || key > start)
  return firstOf(
    rest.sort(([a], [b]) => compare(a, b)),
    fields,
  )
}

/** One page, as a map. */
export const page = <K extends string | number, V>(
  entries: Iterable<readonly [K, V]>,
  fields: Read.Fields,
  readKey: Read.Reader<K>,
  print: (value: V, key: K) => Json,
): JsonObject =>
  Object.fromEntries(pageEntries(entries, fields, readKey).map(([key, value]) => [key, print(value, key)]))
