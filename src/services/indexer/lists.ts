/** The node's lists: one request for a page of each, and those that it sorts by block. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { RequestError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { checkInput } from "../../schema/codec/input.js"
import type { JsonObject } from "../../schema/codec/Json.js"
import type { Page } from "../../schema/dango/Indexed.js"
import { Count } from "../../schema/dango/Scalar.js"
import type { NodeHttp } from "../nodeHttp.js"
import type { Read } from "../queries/contractQuery.js"
import {
  allPages,
  list,
  PageInfo,
  type PageOptions,
  pagingFields,
  type Rows,
  type StreamOptions,
} from "./cursorPaging.js"
import { maxRows } from "./indexerFilters.js"

const times = { laterThan: "DateTime", earlierThan: "DateTime" }

/** The GraphQL type of each list's arguments, besides `first` and `after`. */
const argumentTypes = {
  blocks: { sortBy: "BlockSortBy" },
  transactions: { sortBy: "TransactionSortBy", blockHeight: "Int", hash: "String", senderAddress: "String" },
  messages: { sortBy: "MessageSortBy", blockHeight: "Int", methodName: "String", senderAddr: "String" },
  events: { sortBy: "EventSortBy" },
  transfers: {
    sortBy: "TransferSortBy",
    blockHeight: "Int",
    fromAddress: "String",
    toAddress: "String",
    userIndex: "Int",
  },
  accounts: { sortBy: "AccountSortBy", blockHeight: "Int", userIndex: "Int", address: "String" },
  users: { blockHeight: "Int", publicKey: "String", publicKeyHash: "String" },
  perpsEvents: {
    sortBy: "PerpsEventSortBy",
    blockHeight: "Int",
    userAddr: "String",
    pairId: "String",
    eventType: "String",
    ...times,
  },
  perpsCandles: { pairId: "String!", interval: "CandleInterval!", ...times },
}

type ListName = keyof typeof argumentTypes

/**
 * Without `first`, the node answers `after` with no rows, and candles come from a cache that ignores
 * the time bounds and never ends.
 */
interface Paging {
  readonly first: number
  readonly after?: string | undefined
  readonly sortBy?: "BLOCK_HEIGHT_ASC" | "BLOCK_HEIGHT_DESC"
}

/** Gets one page. Keys of `filter` that the list does not take are not sent. */
export type Fetch<A, Filter = JsonObject, Sent = Paging> = (
  filter: Filter,
  paging: Sent,
) => Effect.Effect<Page<A>, RequestError>

/** A row with the cursor that follows it. */
export interface Edge<A> {
  readonly cursor: string
  readonly node: A
}

const documentOf = (name: ListName, rows: string): string => {
  const types = Object.entries({ first: "Int", after: "String", ...argumentTypes[name] })
  const declared = types.map(([key, type]) => `$${key}: ${type}`).join(", ")
  const passed = types.map(([key]) => `${key}: $${key}`).join(", ")
  return `query ${name}(${declared}) { ${name}(${passed}) { ${rows} pageInfo { hasNextPage endCursor } } }`
}

const variablesOf = (name: ListName, filter: JsonObject, paging: Partial<Paging>): JsonObject => ({
  ...Object.fromEntries(Object.keys(argumentTypes[name]).map((key) => [key, filter[key]])),
  ...paging,
})

/** Runs a document that selects the one field `name`, and decodes that field. */
export const queryField = <A, I>(
  http: NodeHttp,
  name: string,
  document: string,
  schema: Schema.Schema<A, I>,
): ((variables?: JsonObject) => Effect.Effect<A, RequestError>) => {
  const decode = decodeReply(Schema.Struct({ value: Schema.fromKey(Schema.propertySignature(schema), name) }))
  return (variables) => Effect.map(Effect.flatMap(http.graphql(document, variables), decode), ({ value }): A => value)
}

export const fetchRows = <A, I>(
  http: NodeHttp,
  name: ListName,
  selection: string,
  row: Schema.Schema<A, I>,
): Fetch<A> => {
  const connection = Schema.Struct({ nodes: Schema.Array(row), pageInfo: PageInfo })
  const query = queryField(http, name, documentOf(name, `nodes { ${selection} }`), connection)
  return (filter, paging) =>
    Effect.map(query(variablesOf(name, filter, paging)), ({ nodes, pageInfo }) => ({ items: nodes, pageInfo }))
}

export const fetchEdges = <A, I>(
  http: NodeHttp,
  name: ListName,
  selection: string,
  row: Schema.Schema<A, I>,
): Fetch<Edge<A>, JsonObject, Partial<Paging>> => {
  const edge: Schema.Schema<Edge<A>, Edge<I>> = Schema.Struct({ cursor: Schema.String, node: row })
  const connection = Schema.Struct({ edges: Schema.Array(edge), pageInfo: PageInfo })
  const query = queryField(http, name, documentOf(name, `edges { cursor node { ${selection} } }`), connection)
  return (filter, paging) =>
    Effect.map(query(variablesOf(name, filter, paging)), ({ edges, pageInfo }) => ({ items: edges, pageInfo }))
}

/** A page that ends at the last of these edges. */
export const pageOf = <A>(edges: ReadonlyArray<Edge<A>>, hasNextPage: boolean): Page<A> => {
  const last = edges.at(-1)
  return { items: edges.map(({ node }) => node), pageInfo: { hasNextPage, ...(last && { endCursor: last.cursor }) } }
}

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

interface SortedList<A, Filter> {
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
      Stream.filter(({ node }) => node.height < height),
      Stream.take(1),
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
