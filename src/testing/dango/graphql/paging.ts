import * as Iterable from "effect/Iterable"
import type { Log, Selection } from "../indexer/log.js"
import { refuse } from "../perps/refusals.js"

/** An argument that may be left out or `null`. */
export type Maybe<A> = A | null | undefined

/** The paging arguments of a connection. */
export interface PageArgs {
  readonly first?: Maybe<number>
  readonly after?: Maybe<string>
  readonly last?: Maybe<number>
  readonly before?: Maybe<string>
  readonly sortBy?: Maybe<string>
}

const maxPageSize = 100

/** Whether an argument was given. */
export const isGiven = <A>(value: Maybe<A>): value is A => value !== null && value !== undefined

const printCursor = (position: number): string => Buffer.from(`{"at":${position}}`).toString("base64url")

/** The position inside a cursor. */
export const readCursor = (cursor: Maybe<string>): number | undefined => {
  if (!isGiven(cursor)) return undefined
  const [, position] = /^\{"at":(-?\d{1,15})\}$/.exec(Buffer.from(cursor, "base64url").toString()) ?? []
  return Number(position ?? refuse("invalid cursor"))
}

/** Whether a page is read from the far end. Arguments of both directions are refused. */
export const isBackward = ({ first, after, last, before }: PageArgs): boolean => {
  const backward = isGiven(last) || isGiven(before)
  if (backward && (isGiven(first) || isGiven(after))) {
    refuse("unexpected combination of pagination parameters; should use `first` with `after`, or `last` with `before`")
  }
  return backward
}

/** The first `limit` items, and whether more follow. */
export const takePage = <A>(items: Iterable<A>, limit: number): { items: Array<A>; hasMore: boolean } => {
  const taken = [...Iterable.take(items, limit + 1)]
  return { items: taken.slice(0, limit), hasMore: taken.length > limit }
}

/** A connection of nodes, each with its position. */
export const connection = (
  entries: ReadonlyArray<readonly [position: number, node: object]>,
  flags: { readonly hasNextPage: boolean; readonly hasPreviousPage: boolean },
): object => {
  const edges = entries.map(([position, node]) => ({ node, cursor: printCursor(position) }))
  const pageInfo = { ...flags, startCursor: edges[0]?.cursor, endCursor: edges.at(-1)?.cursor }
  return { edges, nodes: edges.map(({ node }) => node), pageInfo }
}

/**
 * One page of a table. As on the node, a cursor without a count gives no rows, and a count is capped in silence.
 * Neighbours that `tie` share one cursor, and the page after it skips them all.
 */
export const paginate = <Row extends { readonly blockHeight: number }, Column extends string>(
  log: Log<Row, Column>,
  selection: Selection<Column>,
  args: PageArgs,
  view: (row: Row) => object,
  tie: (a: Row, b: Row) => boolean = () => false,
): object => {
  const backward = isBackward(args)
  const cursor = readCursor(args.after ?? args.before)
  const hasCursor = cursor !== undefined
  const limit = Math.min(args.first ?? args.last ?? (hasCursor ? 0 : maxPageSize), maxPageSize)
  const descending = (args.sortBy !== "BLOCK_HEIGHT_ASC") !== backward
  const endOfTie = (position: number, step: 1 | -1): number => {
    for (let end = position; ; end += step) {
      const [row, next] = [log.rows[end], log.rows[end + step]]
      if (row === undefined || next === undefined || !tie(row, next)) return end
    }
  }
  const after = hasCursor ? endOfTie(cursor, descending ? -1 : 1) : undefined
  const { items, hasMore } = takePage(log.scan(selection, { descending, after }), limit)
  const entries = items.map(([position, row]) => [endOfTie(position, -1), view(row)] as const)
  return backward
    ? connection(entries.reverse(), { hasNextPage: hasCursor, hasPreviousPage: hasMore })
    : connection(entries, { hasNextPage: hasMore, hasPreviousPage: hasCursor })
}
