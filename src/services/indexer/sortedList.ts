/** The lists that the node sorts by block, in either order. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { Page } from "../../schema/Indexed.js"
import { checkInput } from "../../schema/input.js"
import type { JsonObject } from "../../schema/Json.js"
import { Count } from "../../schema/Scalar.js"
import type { NodeHttp } from "../nodeHttp.js"
import type { Read } from "../queries/contractQuery.js"
import { type Fetch, fetchEdges, type ListName } from "./connections.js"
import { maxRows } from "./options.js"
import { allPages, list, type PageOptions, pagingFields, type Rows, type StreamOptions } from "./paging.js"

/** Which way a list runs. */
export interface OrderOption {
  /** Default `newestFirst`. */
  readonly order?: "newestFirst" | "oldestFirst" | undefined
}

/** How far back a stream reaches. */
export interface SinceOption {
  /** Leaves out the rows of lower blocks. Oldest first, the start is found by paging back from the newest row. */
  readonly sinceBlockHeight?: number | undefined
}

export interface SortedList<A, Filter> {
  readonly page: (options: Filter & OrderOption & PageOptions) => Read<Page<A>>
  readonly all: (options: Filter & OrderOption & SinceOption & StreamOptions) => Rows<A>
}

const Ordered = Schema.Struct({ order: Schema.optional(Schema.Literal("newestFirst", "oldestFirst")) })

export const sortedList = <Height extends string, A extends Record<Height, number>, Sent extends JsonObject, Filter>(
  http: NodeHttp,
  name: ListName,
  source: {
    readonly filter: Schema.Schema<Sent, Filter>
    /** The row's field that the list is sorted by. */
    readonly height: Height
    readonly fetch: Fetch<A, Sent>
  },
): SortedList<A, Filter> => {
  const span = `Indexer.${name}`
  const filter = Schema.extend(source.filter, Ordered)
  const fetch: Fetch<A, Sent & OrderOption> = (sent, paging) =>
    source.fetch(sent, { ...paging, sortBy: sent.order === "oldestFirst" ? "BLOCK_HEIGHT_ASC" : "BLOCK_HEIGHT_DESC" })

  const heights = fetchEdges(
    http,
    name,
    source.height,
    Schema.Struct({ height: Schema.fromKey(Schema.propertySignature(Count), String(source.height)) }),
  )

  // The node has no filter for a range of blocks, but a cursor holds in both directions.
  const cursorBelow = (sent: Sent, height: number): Read<string | undefined> =>
    allPages(span, (after) => heights(sent, { first: maxRows, after, sortBy: "BLOCK_HEIGHT_DESC" }), undefined).pipe(
      Stream.find(({ node }) => node.height < height),
      Stream.runHead,
      Effect.map((edge) => Option.getOrUndefined(edge)?.cursor),
    )

  const { size, after } = pagingFields(maxRows)
  const checkAll = checkInput(
    Schema.extend(filter, Schema.Struct({ sinceBlockHeight: Schema.optional(Count), pageSize: size, after })),
    "options",
  )

  const all = Effect.fnUntraced(function* (options: Filter & OrderOption & SinceOption & StreamOptions) {
    const sent = yield* checkAll(options)
    const { sinceBlockHeight = 0, pageSize: first = maxRows } = sent
    const rowsAfter = (start: string | undefined) => allPages(span, (after) => fetch(sent, { first, after }), start)
    const isWanted = (row: A): boolean => row[source.height] >= sinceBlockHeight
    if (sent.order !== "oldestFirst") return Stream.takeWhile(rowsAfter(sent.after), isWanted)
    const start = sent.after ?? (sinceBlockHeight > 1 ? yield* cursorBelow(sent, sinceBlockHeight) : undefined)
    return Stream.filter(rowsAfter(start), isWanted)
  }, Stream.unwrap)

  return { page: list(span, { filter, maxSize: maxRows, fetch }).page, all }
}
