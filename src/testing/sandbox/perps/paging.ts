import * as Iterable from "effect/Iterable"
import type { QueryContext } from "../contract.js"
import { compare } from "./fixed.js"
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

/** One page of a small map: the `limit` lowest keys above `start_after`. */
export const pageOf = <K extends string | number>(
  entries: Iterable<readonly [K, Printable]>,
  fields: Read.Fields,
  readKey: Read.Reader<K>,
): PrintableObject => {
  const start = fields.optional("start_after", readKey)
  const rest = [...entries].filter(([key]) => start === undefined || key > start)
  rest.sort(([a], [b]) => compare(a, b))
  return Object.fromEntries(firstOf(rest, fields))
}
