/** GraphQL's queries, and their pages. */
import * as Iterable from "effect/Iterable"
import * as Record from "effect/Record"
import type { Json } from "../../../schema/codec/Json.js"
import type { Request } from "../../net/network.js"
import { readQuery } from "../chain/chainQueries.js"
import { isoTime } from "../chain/chainWire.js"
import { readTx, readUnsignedTx } from "../chain/tx.js"
import { ChainError } from "../contract.js"
import type { MessageRow } from "../indexer/indexer.js"
import type { Log, Selection } from "../indexer/log.js"
import type { Candle, Interval } from "../indexer/market.js"
import type { KeyRow } from "../indexer/users.js"
import type { Node } from "../node.js"
import { print } from "../perps/fixed.js"
import type * as Read from "../perps/read.js"
import { refuse } from "../perps/refusals.js"
import type { Views } from "./views.js"

/** An argument that may be left out or `null`. */
export type Maybe<A> = A | null | undefined

/** The paging arguments of a connection. */
interface PageArgs {
  readonly first?: Maybe<number>
  readonly after?: Maybe<string>
  readonly last?: Maybe<number>
  readonly before?: Maybe<string>
  readonly sortBy?: Maybe<string>
}

const maxPageSize = 100

/** Whether an argument was given. */
const isGiven = <A>(value: Maybe<A>): value is A => value !== null && value !== undefined

const printCursor = (position: number): string => Buffer.from(`{"at":${position}}`).toString("base64url")

/** The position inside a cursor. */
const readCursor = (cursor: Maybe<string>): number | undefined => {
  if (!isGiven(cursor)) return undefined
  const [, position] = /^\{"at":(-?\d{1,15})\}$/.exec(Buffer.from(cursor, "base64url").toString()) ?? []
  return Number(position ?? refuse("invalid cursor"))
}

/** Whether a page is read from the far end. Arguments of both directions are refused. */
const isBackward = ({ first, after, last, before }: PageArgs): boolean => {
  const backward = isGiven(last) || isGiven(before)
  if (backward && (isGiven(first) || isGiven(after))) {
    refuse("unexpected combination of pagination parameters; should use `first` with `after`, or `last` with `before`")
  }
  return backward
}

/** The first `limit` items, and whether more follow. */
const takePage = <A>(items: Iterable<A>, limit: number): { items: Array<A>; hasMore: boolean } => {
  const taken = [...Iterable.take(items, limit + 1)]
  return { items: taken.slice(0, limit), hasMore: taken.length > limit }
}

/** A connection of nodes, each with its position. */
const connection = (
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
const paginate = <Row extends { readonly blockHeight: number }, Column extends string>(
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

/** The arguments of a connection, with its filters. The schema has checked their types. */
type Filtered<Texts extends string, Numbers extends string = never> = PageArgs & {
  readonly [Name in Texts]?: Maybe<string>
} & { readonly [Name in Numbers | "blockHeight"]?: Maybe<number> }

/** Times are in milliseconds. */
type TimeBounds = "earlierThan" | "laterThan"

const maxCandles = 650
const cachedCandles = 1_300
const defaultUsers = 100

/** Reads one of the schema's JSON scalars, and words a refusal as the node does. */
export const readScalar = <A>(name: string, read: Read.Reader<A>, json: Json): A => {
  try {
    return read(json, name)
  } catch (error) {
    if (!(error instanceof ChainError)) throw error
    return refuse(`Failed to parse "${name}": failed to parse \`${name}\` from GraphQL value: ${error.message}`)
  }
}

const atHeight = ({ blockHeight }: Filtered<never>) => ({ fromHeight: blockHeight, toHeight: blockHeight })

const samePlace = (a: MessageRow, b: MessageRow): boolean =>
  a.blockHeight === b.blockHeight && a.orderIdx === b.orderIdx

// The node's cursor holds only the block, so the next page starts with that block's users again. Its limit
// counts a user once for each matching key, so a page that was cut short can claim to be the last.
const users = (node: Node, views: Views, args: Filtered<"publicKey" | "publicKeyHash">): object => {
  isBackward(args)
  const cursorHeight = readCursor(args.after ?? args.before) ?? Number.POSITIVE_INFINITY
  const limit = args.first ?? args.last ?? defaultUsers
  const matches = ({ key, keyHash }: KeyRow): boolean =>
    key.value === (args.publicKey ?? key.value) && keyHash === (args.publicKeyHash ?? keyHash)
  const joined = node.indexer.users.rows
    .filter(({ blockHeight }) => blockHeight <= cursorHeight && blockHeight === (args.blockHeight ?? blockHeight))
    .filter(({ blockHeight }) => !node.indexer.unwritten.has(blockHeight))
    .flatMap((user) => [...user.keys.values()].filter(matches).map(() => user))
  const newestFirst = [...new Set(joined.reverse().slice(0, limit + 1))]
  const { items, hasMore } = takePage(isGiven(args.before) ? newestFirst.reverse() : newestFirst, limit)
  return connection(
    items.map((row) => [row.blockHeight, views.user(row)]),
    { hasNextPage: hasMore, hasPreviousPage: (args.first ?? 0) > 0 },
  )
}

type CandleArgs = Filtered<never, TimeBounds> & { readonly pairId: string; readonly interval: Interval }

const perpsCandles = ({ indexer, candleMillis }: Node, views: Views, args: CandleArgs): object => {
  const { pairId, interval, first, earlierThan, laterThan } = args
  const cursor = readCursor(args.after)
  const backFrom = (millis: number): Iterable<Candle> =>
    indexer.market.candles(pairId, interval)?.backFrom(Math.min(candleMillis, millis)) ?? []
  const inBounds = ({ start }: Candle): boolean => start >= (laterThan ?? start) && start <= (earlierThan ?? start)
  const pageOf = (candles: ReadonlyArray<Candle>, hasNextPage: boolean): object =>
    connection(
      candles.map((candle) => [candle.start, views.candle(pairId, interval, candle)]),
      { hasNextPage, hasPreviousPage: cursor !== undefined },
    )

  // With no paging, the node gives its whole cache if that lies within the bounds, and always claims another page.
  const cached = isGiven(first) || isGiven(cursor) ? [] : takePage(backFrom(Infinity), cachedCandles).items
  if (cached.length > 0 && cached.every(inBounds)) return pageOf(cached, true)

  // All else is read from a table that gets a candle only once the next one has opened.
  const [open] = backFrom(Infinity)
  const latest = Math.min(earlierThan ?? Infinity, (cursor ?? Infinity) - 1, (open?.start ?? Infinity) - 1)
  const candles = Iterable.takeWhile(backFrom(latest), inBounds)
  const { items, hasMore } = takePage(candles, Math.min(first ?? maxCandles, maxCandles))
  return pageOf(items, hasMore)
}

const perpsEvents = (
  { indexer }: Node,
  views: Views,
  args: Filtered<"userAddr" | "eventType" | "pairId", TimeBounds>,
): object => {
  const { userAddr, eventType, pairId, blockHeight, earlierThan, laterThan } = args
  const selection = {
    where: { userAddr, eventType, pairId },
    fromHeight: Math.max(blockHeight ?? 0, indexer.heightBefore(laterThan ?? -Infinity) + 1),
    toHeight: Math.min(blockHeight ?? Infinity, indexer.heightBefore((earlierThan ?? Infinity) + 1)),
  }
  return paginate(indexer.perpsEvents, selection, args, views.perpsEvent)
}

const feesAndRevenue = ({ indexer }: Node, from: number, to: number): object => {
  if (from > to) refuse("`from` must not be later than `to`")
  const revenue = indexer.market.revenueBetween(from, to)
  const feeEventsCount = Number(revenue.feeEventsCount)
  return { ...Record.map(revenue, print), feeEventsCount, from: isoTime(from), to: isoTime(to) }
}

const requesterIp = ({ headers, remoteIp }: Pick<Request, "headers" | "remoteIp">): object => ({
  remoteIp,
  peerIp: remoteIp,
  xForwardedFor: headers["x-forwarded-for"],
  forwarded: headers.forwarded,
  cfConnectingIp: headers["cf-connecting-ip"],
  trueClientIp: headers["true-client-ip"],
  xRealIp: headers["x-real-ip"],
})

/** The resolvers of `Query` and `IndexerMutation`. Each takes its arguments, and then the request. */
export const rootResolvers = (node: Node, views: Views): object => {
  const { chain, indexer } = node
  return {
    queryApp: ({ request, height }: { request: Json; height?: Maybe<number> }) => {
      const query = readScalar("Query", readQuery, request)
      return isGiven(height) ? refuse("non-None `height` is not supported") : query(chain)
    },
    queryStatus: views.status,
    simulate: ({ tx }: { tx: Json }) => chain.simulate(readScalar("UnsignedTx", readUnsignedTx, tx)),
    broadcastTxSync: ({ tx }: { tx: Json }) => chain.broadcast(readScalar("Tx", readTx, tx)),
    requesterIp: (_: object, request: Pick<Request, "headers" | "remoteIp">) => requesterIp(request),

    block: ({ height }: { height?: Maybe<number> }) => {
      const [row] = indexer.blocks.select(atHeight({ blockHeight: height ?? indexer.height }))
      return row && views.block(row)
    },
    blocks: (args: PageArgs) => paginate(indexer.blocks, {}, args, views.block),
    transactions: (args: Filtered<"hash" | "senderAddress">) => {
      const where = { hash: args.hash, sender: args.senderAddress }
      return paginate(indexer.transactions, { where, ...atHeight(args) }, args, views.transaction)
    },
    messages: (args: Filtered<"methodName" | "contractAddr" | "senderAddr">) => {
      const where = { methodName: args.methodName, contractAddr: args.contractAddr, sender: args.senderAddr }
      return paginate(indexer.messages, { where, ...atHeight(args) }, args, views.message, samePlace)
    },
    events: (args: PageArgs) => paginate(indexer.events, {}, args, views.event),
    transfers: (args: Filtered<"fromAddress" | "toAddress", "userIndex">) => {
      const where = { from: args.fromAddress, to: args.toAddress, userIndex: args.userIndex }
      return paginate(indexer.transfers, { where, ...atHeight(args) }, args, views.transfer)
    },
    accounts: (args: Filtered<"address", "userIndex">) => {
      const where = { address: args.address, userIndex: args.userIndex }
      return paginate(indexer.users.accounts, { where, ...atHeight(args) }, args, views.account)
    },
    user: ({ userIndex }: { userIndex: number }) => {
      const row = indexer.users.rows[userIndex]
      return row && !indexer.unwritten.has(row.blockHeight) ? views.user(row) : undefined
    },
    users: (args: Filtered<"publicKey" | "publicKeyHash">) => users(node, views, args),

    perpsEvents: (args: Filtered<"userAddr" | "eventType" | "pairId", TimeBounds>) => perpsEvents(node, views, args),
    perpsCandles: (args: CandleArgs) => perpsCandles(node, views, args),
    perpsPairStats: ({ pairId }: { pairId: string }) => views.pairStats(pairId),
    allPerpsPairStats: views.allPairStats,
    perpsFeesAndRevenue: ({ from, to }: { from: number; to: number }) => feesAndRevenue(node, from, to),
  }
}
