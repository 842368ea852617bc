/**
 * The node's cursor for a message is its block and its place in its transaction, which the first
 * messages of all a block's transactions share. The next page skips whatever ties with the cursor,
 * so a page here never ends inside such a group.
 */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Message } from "../../schema/Indexed.js"
import type { NodeHttp } from "../nodeHttp.js"
import { type Fetch, fetchEdges, fetchRows, pageOf } from "./connections.js"
import { type MessageFilter, maxRows } from "./options.js"
import { allPages, stuck } from "./paging.js"
import * as selections from "./selections.js"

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
