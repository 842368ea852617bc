/** Deep history from an archive node, over REST. Each feed comes as one page, or whole as a lazy `Stream`. */

import * as Config from "effect/Config"
import type { ConfigError } from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { RequestError } from "../errors/request.js"
import { decodeReply } from "../internal/decodeReply.js"
import { traced } from "../internal/traced.js"
import { BaseUrlArg } from "../schema/codec/arguments.js"
import type { Named } from "../schema/codec/combinators.js"
import { checkInput } from "../schema/codec/input.js"
import type { Page } from "../schema/dango/Indexed.js"
import { FullBlock } from "../schema/dango/Outcome.js"
import { wireType } from "../schema/dango/PerpsEvent.js"
import { Count } from "../schema/dango/Scalar.js"
import * as filters from "./archive/filters.js"
import * as rows from "./archive/rows.js"
import type { HttpClient, Request } from "./HttpClient.js"
import { type List, list, PageInfo, type PageOptions, type Rows, type StreamOptions } from "./indexer/cursorPaging.js"
import { nodeHttp } from "./nodeHttp.js"
import { checkTxHash, type Read } from "./queries/contractQuery.js"

/** A transaction in a block. `tx` and `outcome` are absent if the archive no longer holds the block. */
export type Transaction = Named<typeof rows.Transaction.Type>
/** A contract's scheduled run, in which take-profits and stop-losses fill. */
export type CronRun = Named<typeof rows.CronRun.Type>
/** An event that took effect. `eventIndex` counts within its transaction or run, and `data` is in wire form. */
export type Event = Named<typeof rows.Event.Type>
/** An event that a contract wrote, with its own payload as `data`. */
export type ContractEventRow = Named<typeof rows.ContractEventRow.Type>
/** A decoded event of the perps contract, and where it happened. */
export type PerpsEventRow = Named<typeof rows.PerpsEventRow.Type>

/** Whose transactions and scheduled runs. */
export type TransactionFilter = Named<typeof filters.TransactionFilter.Encoded>
/** Which events. At least one of the two is needed. */
export type EventFilter = Named<typeof filters.EventFilter.Encoded>
/** Which events of a contract. */
export type ContractEventFilter = Named<typeof filters.ContractEventFilter.Encoded>
/** Which perps events. */
export type PerpsEventFilter = Named<typeof filters.PerpsEventFilter.Encoded>

/** One archive node. It trails the chain. Feeds run newest first, at most 50 rows to a page. */
export class Archive extends Context.Tag("effect-dango/Archive")<
  Archive,
  {
    /** Succeeds if the archive is up. `latestBlock` tells how far it has come. */
    readonly health: Effect.Effect<{ readonly status: string }, RequestError>
    /** A block and its outcome. None if the archive does not hold it. */
    readonly block: (height: number) => Read<Option.Option<FullBlock>>
    /** The newest block below which none is missing. None while the archive is empty. */
    readonly latestBlock: Effect.Effect<Option.Option<FullBlock>, RequestError>
    /** Every run of a transaction, newest first. The same bytes can be in more than one block. */
    readonly transactionsByHash: (txHash: string) => Read<ReadonlyArray<Transaction>>
    /** One page of the transactions and scheduled runs that involve an address. */
    readonly transactions: (options: TransactionFilter & PageOptions) => Read<Page<Transaction | CronRun>>
    /** Every transaction and scheduled run that involves an address. */
    readonly transactionsAll: (options: TransactionFilter & StreamOptions) => Rows<Transaction | CronRun>
    /** One page of events, by type or by address. */
    readonly events: (options: EventFilter & PageOptions) => Read<Page<Event>>
    /** Every event, by type or by address. */
    readonly eventsAll: (options: EventFilter & StreamOptions) => Rows<Event>
    /** One page of a contract's events. */
    readonly contractEvents: (options: ContractEventFilter & PageOptions) => Read<Page<ContractEventRow>>
    /** Every event of a contract. */
    readonly contractEventsAll: (options: ContractEventFilter & StreamOptions) => Rows<ContractEventRow>
    /** One page of perps events of any kind. */
    readonly perpsEvents: (options?: PerpsEventFilter & PageOptions) => Read<Page<PerpsEventRow>>
    /** Every perps event. */
    readonly perpsEventsAll: (options?: PerpsEventFilter & StreamOptions) => Rows<PerpsEventRow>
  }
>() {}

/** Where the archive is. */
export interface Options {
  /** The archive's base URL, which is not the node's. */
  readonly url: string
}

const maxRows = 50

const checkOptions = checkInput(Schema.Struct({ url: BaseUrlArg }), "options")
const checkHeight = checkInput(Count, "height")
const readHealth = decodeReply(rows.Health)
const readBlock = decodeReply(FullBlock)
const readTransactions = decodeReply(Schema.Array(rows.Transaction))

// A 404 with a body comes from something else than the archive, and says nothing about the block.
const isMissing = (error: RequestError): boolean =>
  error._tag === "ClientError" && error.status === 404 && error.body === ""

/** Makes the service. */
export const make = Effect.fnUntraced(function* (
  options: Options,
): Effect.fn.Return<Archive["Type"], InvalidInput, HttpClient> {
  const { url: baseUrl } = yield* checkOptions(options)
  const http = yield* nodeHttp

  const block = (height: number | "latest"): Effect.Effect<Option.Option<FullBlock>, RequestError> =>
    http.request({ baseUrl, path: ["blocks", height] }).pipe(
      Effect.flatMap(readBlock),
      Effect.asSome,
      Effect.catchIf(isMissing, () => Effect.succeedNone),
    )

  const feed = <A, I, Sent, Filter>(
    name: string,
    filter: Schema.Schema<Sent, Filter>,
    row: Schema.Schema<A, I>,
    route: (filter: Sent) => Pick<Request, "path" | "params">,
  ): List<A, Filter> => {
    const readPage = decodeReply(Schema.Struct({ items: Schema.Array(row), pageInfo: PageInfo }))
    return list(`Archive.${name}`, {
      filter,
      maxSize: maxRows,
      fetch: (sent, paging) => {
        const { path, params } = route(sent)
        return Effect.flatMap(http.request({ baseUrl, path, params: { ...params, ...paging } }), readPage)
      },
    })
  }

  const transactions = feed("transactions", filters.TransactionFilter, rows.Activity, ({ address, role, kind }) => ({
    path: ["transactions", "involving", address],
    params: { role, kind },
  }))
  const events = feed("events", filters.EventFilter, rows.Event, ({ types, involved }) => ({
    path: ["events"],
    params: { type: types?.join(","), involved },
  }))
  const contractEvents = feed(
    "contractEvents",
    filters.ContractEventFilter,
    rows.ContractEventRow,
    ({ contract, user, names }) => ({
      path: ["events", "contract"],
      params: { contract, user, names: names?.join(",") },
    }),
  )
  const perpsEvents = feed("perpsEvents", filters.PerpsEventFilter, rows.PerpsEventRow, ({ user, eventTypes }) => ({
    path: ["events", "perps"],
    params: { user, names: eventTypes?.map(wireType).join(",") },
  }))

  return Archive.of({
    health: http.request({ baseUrl, path: ["up"] }).pipe(Effect.flatMap(readHealth), traced("Archive.health")),
    block: (height) => Effect.flatMap(checkHeight(height), block).pipe(traced("Archive.block")),
    latestBlock: block("latest").pipe(traced("Archive.latestBlock")),
    transactionsByHash: (txHash) =>
      Effect.flatMap(checkTxHash(txHash), (hash) => http.request({ baseUrl, path: ["transactions", hash] })).pipe(
        Effect.flatMap(readTransactions),
        traced("Archive.transactionsByHash"),
      ),
    transactions: transactions.page,
    transactionsAll: transactions.all,
    events: events.page,
    eventsAll: events.all,
    contractEvents: contractEvents.page,
    contractEventsAll: contractEvents.all,
    perpsEvents: (options = {}) => perpsEvents.page(options),
    perpsEventsAll: (options = {}) => perpsEvents.all(options),
  })
})

/** The archive at `url`, through the same `HttpClient` as the node, with its timeout, limiter and retries. */
export const layer = (options: Options): Layer.Layer<Archive, InvalidInput, HttpClient> =>
  Layer.effect(Archive, make(options))

/** The same, with its options from `Config`. */
export const layerConfig = (
  options: Config.Config.Wrap<Options>,
): Layer.Layer<Archive, InvalidInput | ConfigError, HttpClient> =>
  Layer.effect(Archive, Effect.flatMap(Config.unwrap(options), make))
