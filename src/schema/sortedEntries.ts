import * as Either from "effect/Either"
import type * as Order from "effect/Order"
import type * as ParseResult from "effect/ParseResult"
import type * as Schema from "effect/Schema"
import { decoder } from "./decoder.js"
import { readOnly } from "./readOnly.js"
import { mapOf } from "./snake.js"

/** A map with numbers or times for keys, as a sorted array. The node sends it in text order: "100" before "99". */
export const sortedEntries = <K, V, I, A>(
  key: Schema.Schema<K, string>,
  value: Schema.Schema<V, I>,
  order: Order.Order<K>,
  entry: (key: K, value: V) => A,
): Schema.Schema<ReadonlyArray<A>, Readonly<Record<string, I>>> => {
  const decodeKey = decoder(key)
  return readOnly(
    mapOf(value),
    (map): Either.Either<ReadonlyArray<A>, ParseResult.ParseIssue> =>
      Either.map(
        Either.all(Object.entries(map).map(([text, item]) => Either.map(decodeKey(text), (key) => ({ key, item })))),
        (entries) => entries.sort((a, b) => order(a.key, b.key)).map(({ key, item }) => entry(key, item)),
      ),
  )
}
