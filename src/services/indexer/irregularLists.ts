/** The lists whose paging has a fault that the client must work around: candles, users and messages. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Message, PerpsCandle, User } from "../../schema/dango/Indexed.js"
import type { NodeHttp } from "../nodeHttp.js"
import { allPages, CursorArg, stuck } from "./cursorPaging.js"
import { type CandleFilter, type MessageFilter, maxRows } from "./indexerFilters.js"
import { type Edge, type Fetch, fetchEdges, fetchRows, pageOf } from "./lists.js"
import * as selections from "./selections.js"

// Pages of candles come from a table of closed ones. The open one is only in the node's cache of the newest.

const startOf = ({ node }: Edge<PerpsCandle>): number => node.timeStart.epochMillis

export const fetchCandles = (http: NodeHttp): Fetch<PerpsCandle, typeof CandleFilter.Type> => {
  const rows = fetchRows(http, "perpsCandles", selections.perpsCandle, PerpsCandle)
  const edges = fetchEdges(http, "perpsCandles", selections.perpsCandle, PerpsCandle)

  const fromCache: Fetch<PerpsCandle, typeof CandleFilter.Type> = Effect.fnUntraced(function* (filter, paging) {
    const { pairId, interval, laterThan, earlierThan } = filter
    const from = laterThan === undefined ? Number.NEGATIVE_INFINITY : Date.parse(laterThan)
    const to = earlierThan === undefined ? Number.POSITIVE_INFINITY : Date.parse(earlierThan)
    // Given bounds, the node reads the table.
    const { items: cached } = yield* edges({ pairId, interval }, {})
    const wanted = cached.filter((edge) => startOf(edge) >= from && startOf(edge) <= to)
    if (wanted.length === 0) return yield* rows(filter, paging)
    const reachesStart = cached.some((edge) => startOf(edge) <= from)
    return pageOf(wanted.slice(0, paging.first), wanted.length > paging.first || !reachesStart)
  })

  return (filter, paging) => (filter.includeOpen && paging.after === undefined ? fromCache : rows)(filter, paging)
}

// The node's list of users has two faults. A page starts over at the top of its cursor's block, and
// `first` counts keys, so a user with several keys can make a cut page claim to be the last.
// The cursor here also holds the last user's index, and the request grows until it is past both.

const cursorPattern = /^(\d{1,10}):(.+)$/

export const UserCursorArg = CursorArg.pipe(
  Schema.pattern(cursorPattern, { message: () => "expected the endCursor of an earlier page of users" }),
)

// Far more keys than the users of one block and one page can have.
const maxKeys = 100_000

export const fetchUsers = (http: NodeHttp): Fetch<User> => {
  const users = fetchEdges(http, "users", selections.user, User)

  return Effect.fnUntraced(function* (filter, paging) {
    const [, lastIndex = Number.POSITIVE_INFINITY, after] = cursorPattern.exec(paging.after ?? "") ?? []
    for (let first = 2 * (paging.first + 1); first <= maxKeys; first *= 2) {
      const { items, pageInfo } = yield* users(filter, { first, after })
      const keys = items.reduce((count, { node }) => count + Math.max(1, node.publicKeys.length), 0)
      // Indexes are given out in order, so they fall along the list.
      const unseen = items.filter(({ node }) => node.userIndex < Number(lastIndex))
      const hasNextPage = unseen.length > paging.first
      if (hasNextPage || (!pageInfo.hasNextPage && keys <= first)) {
        const edges = unseen.map(({ node, cursor }) => ({ node, cursor: `${node.userIndex}:${cursor}` }))
        return pageOf(edges.slice(0, paging.first), hasNextPage)
      }
    }
    return yield* stuck("the server's cursor does not advance")
  })
}

// The node's cursor for a message is its block and its place in its transaction, which the first
// messages of all a block's transactions share. The next page skips whatever ties with the cursor,
// so a page here never ends inside such a group.

const ties = (a: Message, b: Message): boolean => a.blockHeight === b.blockHeight && a.orderIdx === b.orderIdx

export const fetchMessages = (http: NodeHttp): Fetch<Message, typeof MessageFilter.Type> => {
  const messages = fetchEdges(http, "messages", selections.message, Message)
  const transactions = fetchRows(
    http,
    "transactions",
    `messages { ${selections.message} }`,
    Schema.Struct({ messages: Schema.Array(Message) }),
  )

  return Effect.fnUntraced(function* (filter, paging) {
    const { items, pageInfo } = yield* messages(filter, paging)
    const last = items.at(-1)
    if (!pageInfo.hasNextPage || last === undefined) return pageOf(items, pageInfo.hasNextPage)
    const whole = items.filter(({ node }) => !ties(node, last.node))
    if (whole.length > 0) return pageOf(whole, true)

    // One group fills the page, so the rest of it can be reached only through its transactions.
    const inBlock = { blockHeight: last.node.blockHeight, senderAddress: filter.senderAddr }
    const group = yield* allPages(
      "Indexer.transactions",
      (after) => transactions(inBlock, { ...paging, first: maxRows, after }),
      undefined,
    ).pipe(
      Stream.mapConcat((transaction) => transaction.messages),
      Stream.filter((row) => ties(row, last.node) && row.methodName === (filter.methodName ?? row.methodName)),
      Stream.runCollect,
    )
    if (group.length < items.length) return yield* stuck("a block's transactions lack some of its messages")

    // A server that does tell them apart would give the rest of the group again.
    const end = yield* allPages(
      "Indexer.messages",
      (after) => messages(filter, { ...paging, first: maxRows, after }),
      last.cursor,
    ).pipe(
      Stream.takeWhile(({ node }) => ties(node, last.node)),
      Stream.runFold(last.cursor, (_, { cursor }) => cursor),
    )
    return { items: [...group], pageInfo: { hasNextPage: true, endCursor: end } }
  })
}
