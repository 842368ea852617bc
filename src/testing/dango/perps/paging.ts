import * as Iterable from "effect/Iterable"
import type { QueryContext } from "../contract.js"
import * as Read from "./read.js"
import type { Store } from "./store.js"
import type { Printable, PrintableObject } from "./wire.js"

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
