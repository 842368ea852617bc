/** The perps contract's wire form: its events, maps and pages. */
import * as Iterable from "effect/Iterable"
import type { Json, JsonObject } from "../../../schema/codec/Json.js"
import type { MutableContext, QueryContext } from "../contract.js"
import { compare, print } from "./fixed.js"
import * as Read from "./read.js"
import type { Store } from "./store.js"

/** JSON in which a bigint stands for a decimal. Ids, shares and times must be printed beforehand. */
type Printable = null | boolean | number | string | bigint | ReadonlyArray<Printable> | PrintableObject

/** An object of printable members. An `undefined` member is left out. */
export interface PrintableObject {
  readonly [key: string]: Printable | undefined
}

const isList = (value: Printable): value is ReadonlyArray<Printable> => Array.isArray(value)

/** Prints an object as the node does: keys in text order, no empty fields, decimals trimmed. */
export const toWireObject = (value: PrintableObject): JsonObject => {
  const keys = Object.keys(value)
    .filter((key) => value[key] !== undefined)
    .sort(compare)
  const printed: Record<string, Json> = {}
  for (const key of keys) printed[key] = toWire(value[key])
  // A plain object lists "99" before "100" whatever the order of insertion; the node does the reverse.
  const isInTextOrder = Object.keys(printed).every((key, index) => key === keys[index])
  return isInTextOrder ? printed : new Proxy(printed, { ownKeys: () => keys })
}

/** Prints a value as the node does. An empty whole answer is `null`. */
export const toWire = (value: Printable | undefined): Json => {
  if (value === undefined || value === null) return null
  if (typeof value === "bigint") return print(value)
  if (typeof value !== "object") return value
  return isList(value) ? value.map(toWire) : toWireObject(value)
}

/** Emits a contract event in wire form. */
export const emit = (context: MutableContext, type: string, data: PrintableObject): void =>
  context.emit(type, toWireObject(data))

/** Answers one kind of query from its body. `undefined` is printed as `null`. */
export type Answer = (store: Store, fields: Read.Fields, context: QueryContext) => Printable | undefined

/** The `limit` of a query: 30 unless it says otherwise, with no maximum. */
export const limitOf = (fields: Read.Fields): number => fields.optional("limit", Read.u32) ?? 30

/** The first `limit` items. */
export const firstOf = <A>(items: Iterable<A>, fields: Read.Fields): Array<A> => [
  ...Iterable.take(items, limitOf(fields)),
]

/** One page of a map: the `limit` lowest keys above `start_after`. */
export const pageOf = <K extends string | number, V>(
  table: { readonly entries: (start?: K) => Iterable<readonly [K, V]> },
  fields: Read.Fields,
  readKey: Read.Reader<K>,
  view: (value: V) => Printable,
): PrintableObject => {
  const rows = firstOf(table.entries(fields.optional("start_after", readKey)), fields)
  return Object.fromEntries(rows.map(([key, value]) => [key, view(value)]))
}
