/** The indexer's feeds of events. They run over GraphQL under either API. */

import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { U32Arg } from "../../schema/codec/arguments.js"
import { isArray, isObject, Json, member } from "../../schema/codec/Json.js"
import type { Event } from "../../schema/dango/Indexed.js"
import * as Indexed from "../../schema/dango/Indexed.js"
import { sortedBy } from "../../schema/dango/replyFields.js"
import { Address, Count } from "../../schema/dango/Scalar.js"
import type { Rows } from "../../services/indexer/cursorPaging.js"
import * as selections from "../../services/indexer/selections.js"
import { blockHeightOf, eventFeed, type IndexedBlocks, type IndexedSource, indexedBlocks } from "./eventFeed.js"
import { anyOf, awaitIndexed, type FeedContext, type FetchError, type Live, type Since, since } from "./feedContext.js"

export const EventFilter = Schema.Struct({
  /** Such as `transfer`, `execute` or `contract_event`. */
  type: Schema.optional(Schema.String),
  /** Each must hold. The event's `data` is wrapped in its type, so a path starts with that. */
  data: Schema.optional(anyOf(Schema.Struct({ path: anyOf(Schema.String), anyOf: anyOf(Json) }))),
}).pipe(Schema.filter(({ type, data }) => type !== undefined || data !== undefined || "expected a type or data"))

/** One kind of event. Values match by JSON containment: an object matches one that has more keys. */
export type EventFilter = typeof EventFilter.Type

const contains = (whole: Json | undefined, part: Json | undefined): boolean => {
  if (isArray(part)) return isArray(whole) && part.every((item) => whole.some((each) => contains(each, item)))
  if (!isObject(part)) return whole === part
  return (
    isObject(whole) && Object.entries(part).every(([key, item]) => item === undefined || contains(whole[key], item))
  )
}

const matches = (filters: ReadonlyArray<EventFilter>, { type, data }: Event): boolean =>
  filters.some(
    (filter) =>
      (filter.type ?? type) === type &&
      (filter.data ?? []).every(({ path, anyOf }) => {
        const found = path.reduce<Json | undefined>(member, data)
        return anyOf.some((value) => contains(found, value))
      }),
  )

const mentions = (value: Json | undefined, addresses: ReadonlySet<string>): boolean => {
  if (typeof value === "string") return addresses.has(value)
  if (isArray(value)) return value.some((item) => mentions(item, addresses))
  return isObject(value) && Object.entries(value).some(([key, item]) => addresses.has(key) || mentions(item, addresses))
}

const indexedTypes = ["configure", "transfer", "upload", "instantiate", "execute", "migrate", "contract_event"]

/** Whether the node files an event under any of the addresses. */
const involves = (addresses: ReadonlySet<string>, { type, data }: Event): boolean =>
  indexedTypes.includes(type) && mentions(data, addresses)

/** Whether the indexer makes a transfer row of an event, and with `address`, one that has it on either side. */
const movesCoins = ({ type, data, eventStatus, commitmentStatus }: Event, address?: string): boolean => {
  if (type !== "transfer" || eventStatus !== "ok" || commitmentStatus !== "committed") return false
  const transfer = member(data, "transfer")
  const received = member(transfer, "transfers")
  return Object.entries(isObject(received) ? received : {}).some(
    ([recipient, coins]) =>
      isObject(coins) &&
      Object.keys(coins).length > 0 &&
      (address === undefined || address === recipient || address === member(transfer, "sender")),
  )
}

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

const WithEvents = Schema.Struct({
  blockHeight: Count,
  flattenEvents: sortedBy(Indexed.Event, (event) => event.eventIdx),
})
const WithTransactions = Schema.Struct({
  blockHeight: Count,
  transactions: sortedBy(Indexed.Transaction, (tx) => tx.transactionIdx),
})

export type EventBlocks = IndexedBlocks<typeof WithEvents.Type>

/** The indexer's blocks with all their events. */
export const eventBlocks = (context: FeedContext): EventBlocks =>
  indexedBlocks(context, `blockHeight flattenEvents { ${selections.event} }`, WithEvents)

export const indexerFeeds = (context: FeedContext, fromEvents: EventBlocks): IndexerFeeds => {
  const { indexer, info } = context
  const fromTransactions = indexedBlocks(
    context,
    `blockHeight transactions { ${selections.transaction} }`,
    WithTransactions,
  )

  const rowFeed = <A, Checked extends Since, Given>(
    options: Schema.Schema<Checked, Given>,
    heightOf: (row: A) => number,
    source: (options: Checked) => IndexedSource<A>,
  ): ((options?: Given) => Live<A>) =>
    eventFeed(context, options, { heightOf, sources: (given) => Effect.succeed({ indexed: source(given) }) })

  const eventsThat = (keep: (event: Indexed.Event) => boolean): IndexedSource<Indexed.Event> =>
    fromEvents(({ flattenEvents }) => Effect.succeed(flattenEvents.filter(keep)))

  /** Rows that are written after their block, all at once. The block's events tell whether to wait for any. */
  const laterRows = <A>(
    name: string,
    blockHeight: number,
    rows: Rows<A>,
  ): Effect.Effect<ReadonlyArray<A>, FetchError> =>
    Effect.map(
      awaitIndexed(Stream.runCollect(rows), Chunk.isNonEmpty, () => `the ${name} of block ${blockHeight}`),
      Chunk.toReadonlyArray,
    )

  const accountsOf = ({ userIndex }: AccountsOptions): IndexedSource<Indexed.Account> =>
    fromEvents(
      Effect.fnUntraced(function* ({ blockHeight, flattenEvents }) {
        const registrars = flattenEvents.flatMap(({ commitmentStatus, contractEvent: event }) =>
          commitmentStatus === "committed" && event?.type === "account_registered" ? [event.contract] : [],
        )
        if (registrars.length === 0 || !registrars.includes((yield* info.appConfig).addresses.accountFactory)) return []
        return (yield* laterRows("accounts", blockHeight, indexer.accountsAll({ blockHeight })))
          .filter((row) => userIndex === undefined || row.userIndex === userIndex)
          .sort((a, b) => a.accountIndex - b.accountIndex)
      }),
    )

  const transfersOf = ({ userIndex, address }: TransfersOptions): IndexedSource<Indexed.Transfer> =>
    fromEvents(
      Effect.fnUntraced(function* ({ blockHeight, flattenEvents }) {
        if (!flattenEvents.some((event) => movesCoins(event, address))) return []
        return (yield* laterRows("transfers", blockHeight, indexer.transfersAll({ blockHeight })))
          .filter((row) => address === undefined || row.fromAddress === address || row.toAddress === address)
          .filter((row) => userIndex === undefined || row.fromUserIndex === userIndex || row.toUserIndex === userIndex)
          .sort((a, b) => a.idx - b.idx)
      }),
    )

  const userIndex = Schema.optional(U32Arg)

  return {
    transactions: rowFeed(Schema.Struct(since), blockHeightOf, () =>
      fromTransactions(({ transactions }) => Effect.succeed(transactions)),
    ),
    messages: rowFeed(Schema.Struct(since), blockHeightOf, () =>
      fromTransactions(({ transactions }) =>
        Effect.succeed(transactions.flatMap((tx) => tx.messages).sort((a, b) => a.orderIdx - b.orderIdx)),
      ),
    ),
    events: rowFeed(
      Schema.Struct({ ...since, filter: Schema.optional(anyOf(EventFilter)) }),
      blockHeightOf,
      ({ filter }) => eventsThat((event) => filter === undefined || matches(filter, event)),
    ),
    eventsByAddresses: rowFeed(Schema.Struct({ ...since, addresses: anyOf(Address) }), blockHeightOf, (given) => {
      const addresses = new Set(given.addresses)
      return eventsThat((event) => involves(addresses, event))
    }),
    accounts: rowFeed(Schema.Struct({ ...since, userIndex }), (account) => account.createdBlockHeight, accountsOf),
    transfers: rowFeed(
      Schema.Struct({ ...since, userIndex, address: Schema.optional(Address) }),
      blockHeightOf,
      transfersOf,
    ),
  }
}
