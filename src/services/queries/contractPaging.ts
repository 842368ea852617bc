import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { type RequestError, ServerError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { mapEither } from "../../internal/mapEither.js"
import { runWhile } from "../../internal/runWhile.js"
import { mapOf } from "../../schema/codec/combinators.js"
import type { Json, JsonObject } from "../../schema/codec/Json.js"

const defaultPageSize = 100

/** Sends `{ start_after, limit }` and gives the answer. */
export type FetchPage = (page: JsonObject) => Effect.Effect<Json, RequestError>

/** Every entry of a list that the chain serves in pages, fetched as it is pulled. */
export const paged = <A>(
  fetch: FetchPage,
  list: {
    readonly decode: (answer: Json) => Effect.Effect<ReadonlyArray<A>, ServerError>
    /** The `start_after` that follows an entry. */
    readonly cursor: (last: A) => Json
    readonly pageSize?: number | undefined
  },
): Stream.Stream<A, RequestError> =>
  Stream.suspend(() => {
    const limit = list.pageSize ?? defaultPageSize
    const used = new Set<string>()
    const next = Effect.fnUntraced(function* (after: Json | undefined) {
      const entries = yield* Effect.flatMap(fetch({ start_after: after, limit }), list.decode)
      const last = entries.at(-1)
      const cursor = entries.length < limit || last === undefined ? Option.none() : Option.some(list.cursor(last))
      if (Option.isSome(cursor) && used.size === used.add(JSON.stringify(cursor.value)).size) {
        return yield* new ServerError({ reason: "Decode", message: "The node sent the same page again." })
      }
      return [Chunk.fromIterable(entries), cursor] as const
    })
    return Stream.paginateChunkEffect<Json | undefined, A, RequestError, never>(undefined, next)
  })

/** A paged map, as entries in the chain's order. Keys of digits are sent back as numbers if `keys` is "index". */
export const pagedMap = <A, I>(
  value: Schema.Schema<A, I>,
  options: { readonly keys?: "text" | "index"; readonly pageSize?: number } = {},
): ((fetch: FetchPage) => Stream.Stream<readonly [key: string, value: A], RequestError>) => {
  const decode = decodeReply(mapOf(value))
  const position = options.keys === "index" ? Number : String
  return (fetch) =>
    paged(fetch, {
      decode: (answer) =>
        Effect.map(decode(answer), (map) =>
          Object.entries(map).sort(([left], [right]) => (position(left) < position(right) ? -1 : 1)),
        ),
      cursor: ([key]) => position(key),
      pageSize: options.pageSize,
    })
}

/** Decodes each key of a paged map, and joins it to its value. */
export const withKey =
  <Key, A, B>(key: Schema.Schema<Key, string>, join: (key: Key, value: A) => B) =>
  <E>(entries: Stream.Stream<readonly [string, A], E>): Stream.Stream<B, E | ServerError> => {
    const decode = decodeReply(key)
    return mapEither(entries, ([text, value]) => Either.map(decode(text), (key) => join(key, value)))
  }

/** All of a paged list at once, or its first `most` entries. */
export const collectList = <A, E>(
  entries: Stream.Stream<A, E>,
  most = Number.POSITIVE_INFINITY,
): Effect.Effect<ReadonlyArray<A>, E> =>
  Effect.suspend(() => {
    const list: Array<A> = []
    return Effect.as(
      runWhile(entries, (entry) => list.push(entry) < most),
      list,
    )
  })

/** All of a paged map at once. */
export const collectMap = <A, E>(
  entries: Stream.Stream<readonly [string, A], E>,
): Effect.Effect<Readonly<Record<string, A>>, E> => Effect.map(collectList(entries), Object.fromEntries<A>)

/** The `limit` that leaves nothing out of a list that cannot be paged safely. */
export const everything = 2 ** 32 - 1

export const arrayOf = <A, I>(item: Schema.Schema<A, I>) => decodeReply(Schema.Array(item))
