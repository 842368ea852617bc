/** The chain's wire form: its scalars, times and pages. */

import type { Json, JsonObject } from "../../../schema/codec/Json.js"
import type { Funds } from "../contract.js"
import { compare } from "../perps/fixed.js"
import { firstOf } from "../perps/perpsWire.js"
import * as Read from "../perps/read.js"
import { malformed, refuse } from "../perps/refusals.js"

/** Any JSON, `null` included. */
export const anyJson: Read.Reader<Json> = (json) => json

/** Text that matches a pattern. */
export const matching =
  (pattern: RegExp, expected: string): Read.Reader<string> =>
  (json, path) =>
    typeof json === "string" && pattern.test(json) ? json : malformed(path, `expected ${expected}`)

/** Any text. */
export const text = matching(/^/, "a string")

/** A key, code or transaction hash. */
export const hash = matching(/^[0-9A-F]{64}$/, "64 uppercase hex digits")

/** An address on another chain. */
export const remoteAddress = matching(/^[0-9a-f]{64}$/, "64 lowercase hex digits")

/** A token's name. */
export const denom = Read.pairId

/** A height, gas amount or id that is a JSON number. */
export const count: Read.Reader<number> = (json, path) =>
  typeof json === "number" && Number.isSafeInteger(json) && json >= 0 ? json : malformed(path, "expected u64")

/** Padded base64, of exactly `length` bytes if that is given. */
export const base64 =
  (length?: number): Read.Reader<string> =>
  (json, path) => {
    const encoded = text(json, path)
    const bytes = Buffer.from(encoded, "base64")
    if (bytes.toString("base64") !== encoded) malformed(path, "expected base64")
    if (length !== undefined && bytes.length !== length) malformed(path, `expected ${length} bytes`)
    return encoded
  }

/** A map, with its keys in order. */
export const mapOf =
  <V>(key: Read.Reader<string>, value: Read.Reader<V>): Read.Reader<ReadonlyMap<string, V>> =>
  (json, path) =>
    new Map(
      Read.members(Read.object(json, path))
        .sort(([a], [b]) => compare(a, b))
        .map(([name, member]) => [key(name, path), value(member, `${path}.${name}`)]),
    )

/** Base units by denom. */
export const coins: Read.Reader<Funds> = mapOf(denom, Read.u128)

/** Coins as the node prints them. */
export const printCoins = (funds: Funds): Record<string, string> =>
  Object.fromEntries([...funds].map(([name, amount]) => [name, amount.toString()]))

/** Refuses, by name, something that the chain has and the sandbox does not. */
export const notModelled = (name: string): never => refuse(`the sandbox does not model \`${name}\``)

/** Variants for `Read.oneOf` that are known, and refused by name. */
export const unmodelled = (...names: ReadonlyArray<string>): Record<string, Read.Reader<never>> =>
  Object.fromEntries(names.map((name) => [name, () => notModelled(name)]))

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

/** The chain counts nanoseconds, and `Clock` milliseconds. */
export const nanosPerMilli = 1_000_000n

/** A time as the indexer prints it, with nine places and a zone. */
export const isoTime = (millis: number): string => `${new Date(millis).toISOString().slice(0, -1)}000000Z`

/** A time as `queryStatus` prints it: UTC with no zone, and with no fraction on a whole second. */
export const naiveTime = (millis: number): string => new Date(millis).toISOString().replace(/(\.000)?Z$/, "")
