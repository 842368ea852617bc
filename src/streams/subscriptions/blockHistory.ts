/** Past blocks over HTTP, for the holes that the node's replay does not reach. */
import * as Arr from "effect/Array"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { decodeReply } from "../../internal/decodeReply.js"
import type { FullBlock } from "../../schema/dango/Outcome.js"
import type { History } from "./cursor.js"
import type { FeedContext, FetchError } from "./feedContext.js"

/** Reads consecutive blocks, up to `to` or to the first that the server lacks. */
type ReadBlocks<Block> = (from: number, to?: number) => Stream.Stream<Block, FetchError>

type Page<Block> = Effect.Effect<ReadonlyArray<Block | null | undefined>, FetchError>

const maxComplexity = 300
const maxBlocks = 20

/** `read` gives those that the server has of some consecutive heights. */
const inPages =
  <Block>(size: number, read: (heights: Arr.NonEmptyArray<number>) => Page<Block>): ReadBlocks<Block> =>
  (start, to = Number.POSITIVE_INFINITY) =>
    start > to
      ? Stream.empty
      : Stream.paginateChunkEffect(start, (from) =>
          Effect.map(read(Arr.range(from, Math.min(to, from + size - 1))), (page) => {
            const blocks = Arr.takeWhile(page, Predicate.isNotNullable)
            const goesOn = blocks.length === size && from + size <= to
            return [Chunk.unsafeFromArray(blocks), goesOn ? Option.some(from + size) : Option.none()] as const
          }),
        )

/** From the indexer, many to a request. A block is there whole or not at all. */
export const readIndexedBlocks = <Block, I>(
  { http }: FeedContext,
  selection: string,
  block: Schema.Schema<Block, I>,
): ReadBlocks<Block> => {
  const decode = decodeReply(Schema.Record({ key: Schema.String, value: Schema.NullOr(block) }))
  const complexity = 1 + (selection.match(/\w+/g)?.length ?? 0)
  return inPages(Math.min(maxBlocks, Math.floor(maxComplexity / complexity)), (heights) => {
    const names = heights.map((_, at) => `b${at}`)
    const fields = names.map((name) => `${name}: block(height: $${name}) { ${selection} }`)
    const document = `query backfill(${names.map((name) => `$${name}: Int`).join(", ")}) { ${fields.join(" ")} }`
    return http.graphql(document, Object.fromEntries(names.map((name, at) => [name, heights[at]]))).pipe(
      Effect.flatMap(decode),
      Effect.map((blocks) => names.map((name) => blocks[name])),
    )
  })
}

/** From the node's block routes, or from the archive where the node no longer has them. */
export const nodeHistory = <A>(
  { info, archive }: FeedContext,
  eventsOf: (block: FullBlock) => Effect.Effect<ReadonlyArray<A>, FetchError>,
): History<A> => {
  const read = inPages<FullBlock>(
    maxBlocks,
    Effect.fnUntraced(function* ([from, ...rest]) {
      const recent = yield* Stream.runCollect(info.fullBlocks({ from, to: from + rest.length }))
      if (Chunk.isNonEmpty(recent) || archive === undefined) return Chunk.toReadonlyArray(recent)
      const archived = (height: number) => Effect.map(archive.block(height), Option.getOrUndefined)
      const first = yield* archived(from)
      return first === undefined ? [] : [first, ...(yield* Effect.forEach(rest, archived, { concurrency: 4 }))]
    }),
  )
  return (from, to) =>
    Stream.flatMap(read(from, to), (full) =>
      Effect.map(eventsOf(full), (events) => ({ height: full.block.info.height, events })),
    )
}

/** Goes on in `second` from the block that `first` lacks or fails at. If neither gives any, a failure stands. */
export const thenFrom =
  <A>(first: History<A>, second: History<A>): History<A> =>
  (from, to) =>
    Stream.suspend(() => {
      let next = from
      let failure: FetchError | undefined
      const readOn = (history: History<A>) =>
        Stream.suspend(() => history(next, to)).pipe(
          Stream.map((block) => {
            next = block.height + 1
            return block
          }),
          Stream.catchAll((error) => {
            failure ??= error
            return Stream.empty
          }),
        )
      const verdict = Stream.suspend(() =>
        failure !== undefined && next === from ? Stream.fail(failure) : Stream.empty,
      )
      return Stream.concat(Stream.concat(readOn(first), readOn(second)), verdict)
    })
