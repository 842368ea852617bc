/** The indexer's feeds of events. They run over GraphQL under either API. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { U32Arg } from "../../schema/arguments.js"
import * as Indexed from "../../schema/Indexed.js"
import type { JsonObject } from "../../schema/Json.js"
import { Address } from "../../schema/Scalar.js"
import * as selections from "../../services/indexer/selections.js"
import { decodeField, graphqlRequest } from "./carriers.js"
import type { FeedContext, Live } from "./context.js"
import type { History } from "./cursor.js"
import { EventFilter, involves, matches, wireFilter } from "./eventFilter.js"
import { type Followed, follow, type Source } from "./follow.js"
import { indexedHistory, listHistory } from "./history.js"
import { anyOf, feed, type Since, since } from "./options.js"

/** Which events. */
export interface EventsOptions extends Since {
  /** An event must match one of these. Default: every event. */
  readonly filter?: ReadonlyArray<EventFilter> | undefined
}

/** Whose events. */
export interface EventsByAddressesOptions extends Since {
  readonly addresses: ReadonlyArray<string>
}

/** Which new accounts. */
export interface AccountsOptions extends Since {
  readonly userIndex?: number | undefined
}

/** Which transfers. Each filter matches either side. */
export interface TransfersOptions extends AccountsOptions {
  readonly address?: string | undefined
}

export interface IndexerFeeds {
  readonly transactions: (options?: Since) => Live<Indexed.Transaction>
  readonly messages: (options?: Since) => Live<Indexed.Message>
  readonly events: (options?: EventsOptions) => Live<Indexed.Event>
  readonly eventsByAddresses: (options: EventsByAddressesOptions) => Live<Indexed.Event>
  readonly accounts: (options?: AccountsOptions) => Live<Indexed.Account>
  readonly transfers: (options?: TransfersOptions) => Live<Indexed.Transfer>
}

export const blockHeightOf = (row: { readonly blockHeight: number }): number => row.blockHeight
const createdAtHeight = (account: Indexed.Account): number => account.createdBlockHeight

/** Sorts rows by block and place. One that the node gave twice is kept once. */
const inOrder =
  <A>(heightOf: (row: A) => number, placeOf: (row: A) => number) =>
  (rows: ReadonlyArray<A>): ReadonlyArray<A> => {
    const compare = (a: A, b: A): number => heightOf(a) - heightOf(b) || placeOf(a) - placeOf(b)
    return rows.toSorted(compare).filter((row, at, sorted) => at === 0 || compare(sorted[at - 1] ?? row, row) !== 0)
  }

const orderEvents = inOrder<Indexed.Event>(blockHeightOf, (event) => event.eventIdx)
const orderTransactions = inOrder<Indexed.Transaction>(blockHeightOf, (tx) => tx.transactionIdx)
const orderAccounts = inOrder(createdAtHeight, (account) => account.accountIndex)
const orderTransfers = inOrder<Indexed.Transfer>(blockHeightOf, (transfer) => transfer.idx)
// The node does not say which transaction a message is in, so two that look alike are two.
const orderMessages = (rows: ReadonlyArray<Indexed.Message>): ReadonlyArray<Indexed.Message> =>
  rows.toSorted((a, b) => a.blockHeight - b.blockHeight || a.orderIdx - b.orderIdx)

/** A subscription whose frames are lists of rows. */
const rowSource = <A, I>(
  name: string,
  selection: string,
  row: Schema.Schema<A, I>,
  order: (rows: ReadonlyArray<A>) => ReadonlyArray<A>,
  types?: Record<string, string>,
): ((variables: JsonObject, history: History<A>) => Source<A>) => {
  const request = graphqlRequest(name, selection, { ...types, sinceBlockHeight: "Int" })
  const decode = decodeField(name, Schema.Array(row))
  return (variables, history) => ({
    request: (sinceBlockHeight) => request({ ...variables, sinceBlockHeight }),
    decode: (payload) => Either.map(decode(payload), order),
    history,
  })
}

const sources = {
  transactions: rowSource("transactions", selections.transaction, Indexed.Transaction, orderTransactions),
  messages: rowSource("messages", selections.message, Indexed.Message, orderMessages),
  events: rowSource("events", selections.event, Indexed.Event, orderEvents, { filter: "[Filter!]" }),
  byAddresses: rowSource("eventByAddresses", selections.event, Indexed.Event, orderEvents, { addresses: "[String!]!" }),
  accounts: rowSource("accounts", selections.account, Indexed.Account, orderAccounts, { userIndex: "Int" }),
  transfers: rowSource("transfers", selections.transfer, Indexed.Transfer, orderTransfers, {
    address: "String",
    userIndex: "Int",
  }),
}

const WithEvents = Schema.Struct({ flattenEvents: Schema.Array(Indexed.Event) })
const WithTransactions = Schema.Struct({ transactions: Schema.Array(Indexed.Transaction) })
const WithMessages = Schema.Struct({
  transactions: Schema.Array(Schema.Struct({ messages: Schema.Array(Indexed.Message) })),
})

const eventHistory = (context: FeedContext, keep: (event: Indexed.Event) => boolean): History<Indexed.Event> =>
  indexedHistory(context, `flattenEvents { ${selections.event} }`, WithEvents, (block) =>
    orderEvents(block.flattenEvents.filter(keep)),
  )

export const eventSource = (context: FeedContext, filter?: ReadonlyArray<EventFilter>): Source<Indexed.Event> =>
  sources.events(
    { filter: filter && wireFilter(filter) },
    eventHistory(context, ({ type, data }) => filter === undefined || matches(filter, type, data)),
  )

/** A feed that `follow` runs, shared among the readers who give the same options. */
export const followed = <A, Checked extends Since, Given>(
  context: FeedContext,
  options: Schema.Schema<Checked, Given>,
  shape: Omit<Followed<A>, "source">,
  source: (options: Checked) => Followed<A>["source"],
): ((options?: Given) => Live<A>) => {
  const share = context.sockets.hub<A>({
    kind: "events",
    heightOf: shape.heightOf,
    recent: shape.quirk === "everyBlock" ? 1 : 0,
  })
  return feed(options, (checked, key) =>
    share(key, (sink) => follow(context, { ...shape, source: source(checked) }, checked.since, sink), {
      fromStart: checked.since !== undefined,
    }),
  )
}

export const indexerFeeds = (context: FeedContext): IndexerFeeds => {
  const { indexer } = context
  const plain = { protocol: "graphql", heightOf: blockHeightOf } as const
  const userIndex = Schema.optional(U32Arg)
  const order = "oldestFirst"

  return {
    transactions: followed(context, Schema.Struct(since), plain, () => {
      const history = indexedHistory(context, `transactions { ${selections.transaction} }`, WithTransactions, (block) =>
        orderTransactions(block.transactions),
      )
      return Effect.succeed(sources.transactions({}, history))
    }),
    messages: followed(context, Schema.Struct(since), plain, () => {
      const selection = `transactions { messages { ${selections.message} } }`
      const history = indexedHistory(context, selection, WithMessages, (block) =>
        orderMessages(block.transactions.flatMap((tx) => tx.messages)),
      )
      return Effect.succeed(sources.messages({}, history))
    }),
    events: followed(
      context,
      Schema.Struct({ ...since, filter: Schema.optional(anyOf(EventFilter)) }),
      plain,
      (given) => Effect.succeed(eventSource(context, given.filter)),
    ),
    eventsByAddresses: followed(
      context,
      Schema.Struct({ ...since, addresses: anyOf(Address) }),
      { ...plain, quirk: "forgets" },
      ({ addresses }) => {
        const wanted = new Set(addresses)
        const keep = ({ type, data }: Indexed.Event): boolean => involves(wanted, type, data)
        const { decode, ...source } = sources.byAddresses({ addresses }, eventHistory(context, keep))
        // Frames pass the same test, so that what is delivered never depends on the way that it came.
        return Effect.succeed({
          ...source,
          decode: (payload) => Either.map(decode(payload), (all) => all.filter(keep)),
        })
      },
    ),
    accounts: followed(
      context,
      Schema.Struct({ ...since, userIndex }),
      { ...plain, heightOf: createdAtHeight, quirk: "skipsLive" },
      ({ userIndex }) => {
        const rows = (sinceBlockHeight: number) => indexer.accountsAll({ userIndex, sinceBlockHeight, order })
        return Effect.succeed(sources.accounts({ userIndex }, listHistory(context, rows, createdAtHeight)))
      },
    ),
    transfers: followed(
      context,
      Schema.Struct({ ...since, userIndex, address: Schema.optional(Address) }),
      { ...plain, quirk: "skipsLive" },
      ({ userIndex, address }) => {
        // The indexer can filter by either side's address, but not by one or the other.
        const rows = (sinceBlockHeight: number) =>
          Stream.filter(
            indexer.transfersAll({ userIndex, sinceBlockHeight, order }),
            (row) => address === undefined || row.fromAddress === address || row.toAddress === address,
          )
        return Effect.succeed(sources.transfers({ userIndex, address }, listHistory(context, rows, blockHeightOf)))
      },
    ),
  }
}
