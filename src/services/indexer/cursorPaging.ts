/** Cursor paging, as both the indexer and the archive do it. */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { type RequestError, ServerError } from "../../errors/request.js"
import { traced } from "../../internal/traced.js"
import { omittable } from "../../schema/codec/combinators.js"
import { checkInput } from "../../schema/codec/input.js"
import type { Page } from "../../schema/dango/Indexed.js"
import type { Read } from "../queries/contractQuery.js"

/** Every row of a list. A page is fetched only when its first row is pulled. */
export type Rows<A> = Stream.Stream<A, RequestError | InvalidInput>

/** Gives the page that follows a cursor, or the first page. */
type FetchPage<A> = (after: string | undefined) => Effect.Effect<Page<A>, RequestError>

export const PageInfo = Schema.Struct({ hasNextPage: Schema.Boolean, endCursor: omittable(Schema.String) })

export const CursorArg = Schema.String.pipe(
  Schema.filter((text) => text.length > 0 && text.length <= 1_000, {
    message: () => "expected the endCursor of an earlier page",
  }),
)

/** Servers cut a larger page in silence, which would pass for the size that was asked for. */
const pageSizeUpTo = (most: number): Schema.Schema<number> =>
  Schema.Number.pipe(
    Schema.filter((size) => Number.isInteger(size) && size >= 1 && size <= most, {
      message: () => `expected a whole number from 1 to ${most}; to read more, use the list's stream`,
    }),
  )

export const pagingFields = (maxSize: number, cursor: Schema.Schema<string> = CursorArg) => ({
  size: Schema.optional(pageSizeUpTo(maxSize)),
  after: Schema.optional(cursor),
})

export const stuck = (why: string): ServerError =>
  new ServerError({
    reason: "Decode",
    message: `The list cannot be read to its end: ${why}. Check the server, and any cache in front of it.`,
  })

/** The cursor to go on from, if there is more. `used` holds the cursors that were sent so far. */
const nextCursor = (
  { items, pageInfo: { hasNextPage, endCursor } }: Page<unknown>,
  used: ReadonlySet<string | undefined>,
): Either.Either<Option.Option<string>, ServerError> => {
  if (items.length > 0 && endCursor !== undefined && used.has(endCursor)) {
    return Either.left(stuck("the server's cursor does not advance"))
  }
  if (!hasNextPage) return Either.right(Option.none())
  if (items.length === 0) return Either.left(stuck("the server has more rows but sent none"))
  if (!endCursor) return Either.left(stuck("the server has more rows but sent no cursor"))
  return Either.right(Option.some(endCursor))
}

/** One page. It is checked, so that a caller's own loop cannot spin either. */
const onePage = <A>(fetch: FetchPage<A>, after: string | undefined): Read<Page<A>> =>
  Effect.flatMap(fetch(after), (page) => Either.map(nextCursor(page, new Set([after])), () => page))

/** Page after page, each in a span. A page that comes round again fails before its rows are given twice. */
export const allPages = <A>(
  span: string,
  fetch: FetchPage<A>,
  start: string | undefined,
): Stream.Stream<A, RequestError> =>
  Stream.suspend(() => {
    const used = new Set<string | undefined>()
    return Stream.paginateChunkEffect(start, (after) =>
      fetch(after).pipe(
        Effect.flatMap((page) =>
          Either.map(nextCursor(page, used.add(after)), (next) => [Chunk.fromIterable(page.items), next] as const),
        ),
        traced(span),
      ),
    )
  })

/** Which page of a list. */
export interface PageOptions {
  /** The most rows to give. Default: as many as the server allows. */
  readonly first?: number | undefined
  /** The `endCursor` of the page before. */
  readonly after?: string | undefined
}

/** How a list is streamed. */
export interface StreamOptions {
  /** Rows to a request. Default: as many as the server allows. */
  readonly pageSize?: number | undefined
  /** Starts after this `endCursor`. */
  readonly after?: string | undefined
}

/** A list that comes newest first only. */
export interface List<A, Filter> {
  readonly page: (options: Filter & PageOptions) => Read<Page<A>>
  readonly all: (options: Filter & StreamOptions) => Rows<A>
}

/** Makes a list's two calls from its filter and a way to fetch one page. */
export const list = <A, Sent, Filter>(
  span: string,
  source: {
    readonly filter: Schema.Schema<Sent, Filter>
    readonly maxSize: number
    readonly cursor?: Schema.Schema<string>
    readonly fetch: (
      filter: Sent,
      paging: { readonly first: number; readonly after: string | undefined },
    ) => Effect.Effect<Page<A>, RequestError>
  },
): List<A, Filter> => {
  const { filter, maxSize, cursor, fetch } = source
  const { size, after } = pagingFields(maxSize, cursor)
  const checkPage = checkInput(Schema.extend(filter, Schema.Struct({ first: size, after })), "options")
  const checkAll = checkInput(Schema.extend(filter, Schema.Struct({ pageSize: size, after })), "options")
  const pages =
    (sent: Sent, first = maxSize): FetchPage<A> =>
    (after) =>
      fetch(sent, { first, after })
  return {
    page: (options) =>
      traced(span)(Effect.flatMap(checkPage(options), (sent) => onePage(pages(sent, sent.first), sent.after))),
    all: (options) =>
      Stream.unwrap(Either.map(checkAll(options), (sent) => allPages(span, pages(sent, sent.pageSize), sent.after))),
  }
}
