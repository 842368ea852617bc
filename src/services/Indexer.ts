/** History from the node's indexer, over GraphQL. Each list comes as one page, or whole as a lazy `Stream`. */

import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type { RequestError } from "../errors/request.js"
import { oncePer } from "../internal/oncePer.js"
import { traced } from "../internal/traced.js"
import type { TimeInput } from "../schema/codec/arguments.js"
import type { Named } from "../schema/codec/combinators.js"
import { checkInput } from "../schema/codec/input.js"
import * as Indexed from "../schema/dango/Indexed.js"
import { Count } from "../schema/dango/Scalar.js"
import { HttpClient } from "./HttpClient.js"
import { list, type PageOptions, type Rows, type StreamOptions } from "./indexer/cursorPaging.js"
import * as Options from "./indexer/indexerFilters.js"
import { fetchCandles, fetchMessages, fetchUsers, UserCursorArg } from "./indexer/irregularLists.js"
import { fetchRows, type OrderOption, queryField, type SinceOption, sortedList } from "./indexer/lists.js"
import * as selections from "./indexer/selections.js"
import { nodeHttp } from "./nodeHttp.js"
import { checkPairId, checkUserIndex, optional, type Read } from "./queries/contractQuery.js"

/** Which candles. The time bounds are inclusive and apply to a candle's start. The open one needs `includeOpen`. */
export type CandleFilter = Named<typeof Options.CandleFilter.Encoded>
/** Which perps events. The time bounds are inclusive. */
export type PerpsEventFilter = Named<typeof Options.PerpsEventFilter.Encoded>
/** Which transactions. */
export type TransactionFilter = Named<typeof Options.TransactionFilter.Encoded>
/** Which messages. */
export type MessageFilter = Named<typeof Options.MessageFilter.Encoded>
/** Which transfers. */
export type TransferFilter = Named<typeof Options.TransferFilter.Encoded>
/** Which accounts. `blockHeight` is the block that created them. */
export type AccountFilter = Named<typeof Options.AccountFilter.Encoded>
/** Which users. `blockHeight` is the block that registered them. */
export type UserFilter = Named<typeof Options.UserFilter.Encoded>

type Page<A> = Read<Indexed.Page<A>>
type SortedPage = OrderOption & PageOptions
type SortedStream = OrderOption & SinceOption & StreamOptions

/** What the node's indexer keeps. Lists run newest first, at most 100 rows to a page, unless they say otherwise. */
export class Indexer extends Context.Tag("effect-dango/Indexer")<
  Indexer,
  {
    /** One page of at most 650 candles. */
    readonly perpsCandles: (options: CandleFilter & PageOptions) => Page<Indexed.PerpsCandle>
    /** Every candle. */
    readonly perpsCandlesAll: (options: CandleFilter & StreamOptions) => Rows<Indexed.PerpsCandle>
    /** One page of fills, liquidations and deleveragings. The archive has the other perps events. */
    readonly perpsEvents: (options?: PerpsEventFilter & SortedPage) => Page<Indexed.PerpsEventRow>
    /** Every fill, liquidation and deleveraging. */
    readonly perpsEventsAll: (options?: PerpsEventFilter & SortedStream) => Rows<Indexed.PerpsEventRow>
    /** A pair's last 24 hours. None if it has never traded. */
    readonly perpsPairStats: (pairId: string) => Read<Option.Option<Indexed.PerpsPairStats>>
    /** The last 24 hours of every pair that has traded. */
    readonly allPerpsPairStats: Effect.Effect<ReadonlyArray<Indexed.PerpsPairStats>, RequestError>
    /** Totals between two times, both included. The node widens a span of 3 days or more to whole hours. */
    readonly perpsFeesAndRevenue: (span: {
      readonly from: TimeInput
      readonly to: TimeInput
    }) => Read<Indexed.FeesAndRevenue>
    /** A block with all that happened in it. None if it is not indexed. */
    readonly block: (height: number) => Read<Option.Option<Indexed.BlockDetails>>
    /** The newest block that is indexed. None if there is none yet. */
    readonly latestBlock: Effect.Effect<Option.Option<Indexed.BlockDetails>, RequestError>
    /** One page of block headers. */
    readonly blocks: (options?: SortedPage) => Page<Indexed.Block>
    /** Every block's header. */
    readonly blocksAll: (options?: SortedStream) => Rows<Indexed.Block>
    /** One page of transactions, failed ones too. One hash can be in several blocks. */
    readonly transactions: (options?: TransactionFilter & SortedPage) => Page<Indexed.Transaction>
    /** Every transaction. */
    readonly transactionsAll: (options?: TransactionFilter & SortedStream) => Rows<Indexed.Transaction>
    /** About `first` messages: a page never parts those that share a `blockHeight` and `orderIdx`. */
    readonly messages: (options?: MessageFilter & SortedPage) => Page<Indexed.Message>
    /** Every message, by block and then by `orderIdx`. */
    readonly messagesAll: (options?: MessageFilter & SortedStream) => Rows<Indexed.Message>
    /** One page of events of every kind, undone ones too. */
    readonly events: (options?: SortedPage) => Page<Indexed.Event>
    /** Every event. */
    readonly eventsAll: (options?: SortedStream) => Rows<Indexed.Event>
    /** One page of transfers. */
    readonly transfers: (options?: TransferFilter & SortedPage) => Page<Indexed.Transfer>
    /** Every transfer. */
    readonly transfersAll: (options?: TransferFilter & SortedStream) => Rows<Indexed.Transfer>
    /** One page of accounts. */
    readonly accounts: (options?: AccountFilter & SortedPage) => Page<Indexed.Account>
    /** Every account. */
    readonly accountsAll: (options?: AccountFilter & SortedStream) => Rows<Indexed.Account>
    /** A user with their keys and accounts. None if the indexer does not know them. */
    readonly user: (userIndex: number) => Read<Option.Option<Indexed.User>>
    /** One page of users. */
    readonly users: (options?: UserFilter & PageOptions) => Page<Indexed.User>
    /** Every user. */
    readonly usersAll: (options?: UserFilter & StreamOptions) => Rows<Indexed.User>
  }
>() {}

const documents = {
  perpsPairStats: `query perpsPairStats($pairId: String!) { perpsPairStats(pairId: $pairId) { ${selections.perpsPairStats} } }`,
  allPerpsPairStats: `query allPerpsPairStats { allPerpsPairStats { ${selections.perpsPairStats} } }`,
  perpsFeesAndRevenue: `query perpsFeesAndRevenue($from: DateTime!, $to: DateTime!) { perpsFeesAndRevenue(from: $from, to: $to) { ${selections.feesAndRevenue} } }`,
  block: `query block($height: Int) { block(height: $height) { ${selections.blockDetails} } }`,
  user: `query user($userIndex: Int!) { user(userIndex: $userIndex) { ${selections.user} } }`,
}

const checkHeight = checkInput(Count, "height")
const checkSpan = checkInput(Options.TimeSpan, "span")

/** Makes the service. */
export const make: Effect.Effect<Indexer["Type"], never, HttpClient> = Effect.map(nodeHttp, (http) => {
  const field = <A, I>(name: keyof typeof documents, schema: Schema.Schema<A, I>) =>
    queryField(http, name, documents[name], schema)
  const pairStats = field("perpsPairStats", optional(Indexed.PerpsPairStats))
  const allPairStats = field("allPerpsPairStats", Schema.Array(Indexed.PerpsPairStats))
  const fees = field("perpsFeesAndRevenue", Indexed.FeesAndRevenue)
  const block = field("block", optional(Indexed.BlockDetails))
  const user = field("user", optional(Indexed.User))

  const candles = list("Indexer.perpsCandles", {
    filter: Options.CandleFilter,
    maxSize: Options.maxCandles,
    fetch: fetchCandles(http),
  })
  const users = list("Indexer.users", {
    filter: Options.UserFilter,
    maxSize: Options.maxRows,
    cursor: UserCursorArg,
    fetch: fetchUsers(http),
  })
  const perpsEvents = sortedList(http, "perpsEvents", {
    filter: Options.PerpsEventFilter,
    height: "blockHeight",
    fetch: fetchRows(http, "perpsEvents", selections.perpsEventRow, Indexed.PerpsEventRow),
  })
  const blocks = sortedList(http, "blocks", {
    filter: Schema.Struct({}),
    height: "blockHeight",
    fetch: fetchRows(http, "blocks", selections.block, Indexed.Block),
  })
  const transactions = sortedList(http, "transactions", {
    filter: Options.TransactionFilter,
    height: "blockHeight",
    fetch: fetchRows(http, "transactions", selections.transaction, Indexed.Transaction),
  })
  const messages = sortedList(http, "messages", {
    filter: Options.MessageFilter,
    height: "blockHeight",
    fetch: fetchMessages(http),
  })
  const events = sortedList(http, "events", {
    filter: Schema.Struct({}),
    height: "blockHeight",
    fetch: fetchRows(http, "events", selections.event, Indexed.Event),
  })
  const transfers = sortedList(http, "transfers", {
    filter: Options.TransferFilter,
    height: "blockHeight",
    fetch: fetchRows(http, "transfers", selections.transfer, Indexed.Transfer),
  })
  const accounts = sortedList(http, "accounts", {
    filter: Options.AccountFilter,
    height: "createdBlockHeight",
    fetch: fetchRows(http, "accounts", selections.account, Indexed.Account),
  })

  return Indexer.of({
    perpsCandles: candles.page,
    perpsCandlesAll: candles.all,
    perpsEvents: (options = {}) => perpsEvents.page(options),
    perpsEventsAll: (options = {}) => perpsEvents.all(options),
    perpsPairStats: (pairId) =>
      Effect.flatMap(checkPairId(pairId), (pairId) => pairStats({ pairId })).pipe(traced("Indexer.perpsPairStats")),
    allPerpsPairStats: allPairStats().pipe(traced("Indexer.allPerpsPairStats")),
    perpsFeesAndRevenue: (span) => Effect.flatMap(checkSpan(span), fees).pipe(traced("Indexer.perpsFeesAndRevenue")),
    block: (height) => Effect.flatMap(checkHeight(height), (height) => block({ height })).pipe(traced("Indexer.block")),
    latestBlock: block().pipe(traced("Indexer.latestBlock")),
    blocks: (options = {}) => blocks.page(options),
    blocksAll: (options = {}) => blocks.all(options),
    transactions: (options = {}) => transactions.page(options),
    transactionsAll: (options = {}) => transactions.all(options),
    messages: (options = {}) => messages.page(options),
    messagesAll: (options = {}) => messages.all(options),
    events: (options = {}) => events.page(options),
    eventsAll: (options = {}) => events.all(options),
    transfers: (options = {}) => transfers.page(options),
    transfersAll: (options = {}) => transfers.all(options),
    accounts: (options = {}) => accounts.page(options),
    accountsAll: (options = {}) => accounts.all(options),
    user: (userIndex) =>
      Effect.flatMap(checkUserIndex(userIndex), (userIndex) => user({ userIndex })).pipe(traced("Indexer.user")),
    users: (options = {}) => users.page(options),
    usersAll: (options = {}) => users.all(options),
  })
})

/** The indexer of the node that `HttpClient` points at. */
export const layer: Layer.Layer<Indexer, never, HttpClient> = oncePer(HttpClient, Layer.effect(Indexer, make))
