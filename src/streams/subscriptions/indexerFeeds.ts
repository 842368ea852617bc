/** The indexer's feeds of events. They run over GraphQL under either API. */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { U32Arg } from "../../schema/arguments.js"
import * as Indexed from "../../schema/Indexed.js"
import { sortedBy } from "../../schema/indexedText.js"
import { Address, Count } from "../../schema/Scalar.js"
import type { Rows } from "../../services/indexer/paging.js"
import * as selections from "../../services/indexer/selections.js"
import { awaitIndexed, type FeedContext, type FetchError, type Live } from "./context.js"
import { EventFilter, involves, matches, movesCoins } from "./eventFilter.js"
import { blockHeightOf, eventFeed } from "./follow.js"
import { type IndexedBlocks, type IndexedSource, indexedBlocks } from "./followIndexer.js"
import { anyOf, type Since, since } from "./options.js"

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
