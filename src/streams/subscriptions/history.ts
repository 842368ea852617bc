/** Past blocks over HTTP, for the holes that the node's replay does not reach. */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { decodeReply } from "../../internal/decodeReply.js"
import type { FullBlock } from "../../schema/Outcome.js"
import { Count } from "../../schema/Scalar.js"
import type { Rows } from "../../services/indexer/paging.js"
import type { Fault, FeedContext } from "./context.js"
import type { History, Stretch } from "./cursor.js"

const maxComplexity = 300
const maxBlocks = 20

/** Pages through blocks. `read` gives those that the server has of the heights, which are consecutive. */
const blockByBlock =
  <Block, A>(
    size: number,
    read: (heights: ReadonlyArray<number>) => Effect.Effect<ReadonlyArray<Block | null | undefined>, Fault>,
    eventsOf: (block: Block) => ReadonlyArray<A>,
  ): History<A> =>
  (start, to = Number.POSITIVE_INFINITY) =>
    Stream.paginateEffect(start, (from) => {
      const heights = Array.from({ length: Math.max(0, Math.min(size, to - from + 1)) }, (_, at) => from + at)
      return Effect.map(heights.length === 0 ? Effect.succeed([]) : read(heights), (blocks) => {
        const events: Array<A> = []
        let next = from
        for (const block of blocks) {
          if (block === null || block === undefined) break
          for (const event of eventsOf(block)) events.push(event)
          next++
        }
        return [{ through: next - 1, events }, next === from + size ? Option.some(next) : Option.none()] as const
      })
    })

/** From the indexer's blocks, many to a request. A block is there whole or not at all. */
export const indexedHistory = <Block, I, A>(
  { http }: FeedContext,
  selection: string,
  block: Schema.Schema<Block, I>,
  eventsOf: (block: Block) => ReadonlyArray<A>,
): History<A> => {
  const decode = decodeReply(Schema.Record({ key: Schema.String, value: Schema.NullOr(block) }))
  const complexity = 1 + (selection.match(/\w+/g)?.length ?? 0)
  const read = (heights: ReadonlyArray<number>): Effect.Effect<ReadonlyArray<Block | null | undefined>, Fault> => {
    const names = heights.map((_, at) => `b${at}`)
    const fields = names.map((name) => `${name}: block(height: $${name}) { ${selection} }`)
    const document = `query backfill(${names.map((name) => `$${name}: Int`).join(", ")}) { ${fields.join(" ")} }`
    return http.graphql(document, Object.fromEntries(names.map((name, at) => [name, heights[at]]))).pipe(
      Effect.flatMap(decode),
      Effect.map((blocks) => names.map((name) => blocks[name])),
    )
  }
  return blockByBlock(Math.min(maxBlocks, Math.floor(maxComplexity / complexity)), read, eventsOf)
}

/** From the node's block routes, or from the archive where the node no longer has them. */
export const blockHistory = <A>(
  { info, archive }: FeedContext,
  eventsOf: (block: FullBlock) => ReadonlyArray<A>,
): History<A> => {
  const read = Effect.fnUntraced(function* (heights: ReadonlyArray<number>) {
    const [from = 0, ...rest] = heights
    const recent = yield* Stream.runCollect(info.fullBlocks({ from, to: from + rest.length }))
    if (Chunk.isNonEmpty(recent) || archive === undefined) return Chunk.toReadonlyArray(recent)
    const archived = (height: number) => Effect.map(archive.block(height), Option.getOrUndefined)
    const first = yield* archived(from)
    return first === undefined ? [] : [first, ...(yield* Effect.forEach(rest, archived, { concurrency: 4 }))]
  })

  return blockByBlock<FullBlock, A>(maxBlocks, read, eventsOf)
}

const Height = Schema.NullOr(Schema.Struct({ blockHeight: Count }))
const readReach = decodeReply(Schema.Struct({ first: Height, tip: Height }))
const reachDocument =
  "query reach($from: Int) { first: block(height: $from) { blockHeight } tip: block { blockHeight } }"

/** The indexer's newest block, if it also has block `from`. Its lists alone would not show that it lacks one. */
export const indexedThrough = ({ http }: FeedContext, from: number): Effect.Effect<number | undefined, Fault> =>
  Effect.map(Effect.flatMap(http.graphql(reachDocument, { from }), readReach), ({ first, tip }) =>
    first === null ? undefined : tip?.blockHeight,
  )

/** Rows that come oldest first, a block at a time. A block that a failure cuts short is not given. */
export const inBlocks = <A, E>(rows: Stream.Stream<A, E>, heightOf: (row: A) => number): Stream.Stream<Stretch<A>, E> =>
  Stream.suspend(() => {
    let open: { readonly through: number; readonly events: Array<A> } | undefined
    const closed = Stream.mapConcat(rows, (row) => {
      const before = open
      if (open?.through === heightOf(row)) open.events.push(row)
      else open = { through: heightOf(row), events: [row] }
      return before === undefined || before === open ? [] : [before]
    })
    return Stream.concat(
      closed,
      Stream.suspend(() => (open === undefined ? Stream.empty : Stream.succeed(open))),
    )
  })

/** From one of the indexer's lists, which `rows` gives oldest first. */
export const listHistory =
  <A>(context: FeedContext, rows: (from: number) => Rows<A>, heightOf: (row: A) => number): History<A> =>
  (from) =>
    Stream.flatMap(indexedThrough(context, from), (tip) =>
      tip === undefined
        ? Stream.empty
        : // A block's rows are written just after the block, so the newest may not have them yet.
          Stream.concat(inBlocks(rows(from), heightOf), Stream.succeed({ through: tip - 1, events: [] })),
    )
