/**
 * A node's live feeds, as Streams that survive a bad network.
 *
 * A feed of events delivers each one once and in order, or fails with a `WsError` whose `lastHeight` says where
 * to resume. Without `since`, it starts after the newest block. A feed of state starts with the present value,
 * and a slow reader gets the latest.
 */

import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { WsError } from "../errors/WsError.js"
import { oncePer } from "../internal/oncePer.js"
import type * as PerpsEvent from "../schema/dango/PerpsEvent.js"
import { Archive } from "../services/Archive.js"
import type { HttpClient } from "../services/HttpClient.js"
import { Indexer } from "../services/Indexer.js"
import { Info } from "../services/Info.js"
import { NodeApi } from "../services/NodeApi.js"
import { nodeHttp } from "../services/nodeHttp.js"
import { socketsOf } from "../services/socket/nodeSockets.js"
import { type ConnectionState, WsSession } from "../services/WsSession.js"
import type * as RetryPolicy from "../transport/RetryPolicy.js"
import { policyOn } from "../transport/retry.js"
import { type BlockFeeds, blockFeeds } from "./subscriptions/blockFeeds.js"
import { type FeedContext, type Live, makeOpensWs, makeWarnIfUnlisted } from "./subscriptions/feedContext.js"
import { eventBlocks, type IndexerFeeds, indexerFeeds } from "./subscriptions/indexerFeeds.js"
import { type MarketFeeds, marketFeeds } from "./subscriptions/marketFeeds.js"
import {
  type PerpsEventAt,
  type PerpsEventFeeds,
  type PerpsEventsOptions,
  perpsEventFeeds,
} from "./subscriptions/perpsEvents.js"
import { type StandingQueries, standingQueries } from "./subscriptions/standingQueries.js"
import { type TradeFeeds, tradeFeeds } from "./subscriptions/tradeFeeds.js"

export type { EventFilter } from "./subscriptions/indexerFeeds.js"
export type { SpotCandle, SpotPairStats, SpotTrade } from "./subscriptions/spot.js"
export type { Snapshot } from "./subscriptions/standingQueries.js"
export type { PerpsEventAt, PerpsEventsOptions }

/** The feeds, as methods. Each is described at the function of the same name. */
export interface Service extends BlockFeeds, IndexerFeeds, PerpsEventFeeds, TradeFeeds, StandingQueries, MarketFeeds {
  /** The state of the sockets that the feeds run on, and then each change. `Feed.connectionState` gives it. */
  readonly connectionState: Stream.Stream<ConnectionState>
  /** The client's retry policy, with the caller's over it, for streams that are built on these. */
  readonly policy: Effect.Effect<RetryPolicy.Policy>
}

/** What the functions here run on. Provide your own to mock them. */
export class Subscriptions extends Context.Tag("effect-dango/Subscriptions")<Subscriptions, Service>() {}

type Needs = WsSession | NodeApi | HttpClient | Info | Indexer

/** Makes the service. Nothing is sent until a stream runs. */
export const make: Effect.Effect<Service, never, Needs> = Effect.gen(function* () {
  const sockets = yield* socketsOf(yield* WsSession)
  const [info, policy] = [yield* Info, yield* policyOn("dango")]
  const context: FeedContext = {
    api: (yield* NodeApi).api,
    sockets,
    http: yield* nodeHttp,
    info,
    indexer: yield* Indexer,
    policy,
    archive: Option.getOrUndefined(yield* Effect.serviceOption(Archive)),
    opensWs: makeOpensWs(sockets, policy),
    warnIfUnlisted: makeWarnIfUnlisted(info),
  }
  const fromEvents = eventBlocks(context)
  return {
    connectionState: sockets.states,
    policy,
    ...blockFeeds(context),
    ...indexerFeeds(context, fromEvents),
    ...perpsEventFeeds(context, fromEvents),
    ...tradeFeeds(context),
    ...standingQueries(context),
    ...marketFeeds(context),
  }
})

/**
 * The service. Perps events and the node's blocks run over `/ws`, as standing queries do under the REST API.
 * If an `Archive` is provided, blocks that the node no longer has are read from it.
 */
export const layer: Layer.Layer<Subscriptions, never, Needs> = oncePer(
  Effect.all([Info, WsSession, Indexer]),
  Layer.effect(Subscriptions, make),
)

type Running<A> = Stream.Stream<A, WsError | InvalidInput, Subscriptions>

const call =
  <Args extends ReadonlyArray<unknown>, A>(method: (service: Service) => (...args: Args) => Live<A>) =>
  (...args: Args): Running<A> =>
    Stream.unwrap(Effect.map(Subscriptions, (service) => method(service)(...args)))

/**
 * The perps contract's events that took effect, decoded. This is the feed for a user's own fills and orders.
 * `types` narrows the events' type too.
 *
 * @example
 * ```ts
 * const fills = Subscriptions.perpsEvents({ users: [address], types: ["OrderFilled"] })
 * yield* Stream.runForEach(fills, ({ event }) => Console.log(Decimal.format(event.fillPrice)))
 * ```
 */
export function perpsEvents<Tag extends PerpsEvent.Tag>(
  options: PerpsEventsOptions & { readonly types: ReadonlyArray<Tag> },
): Running<PerpsEventAt<PerpsEvent.Of<Tag>>>
export function perpsEvents(options?: PerpsEventsOptions): Running<PerpsEventAt>
export function perpsEvents(...args: [options?: PerpsEventsOptions]): Running<PerpsEventAt> {
  return call((service) => service.perpsEvents)(...args)
}

/** Both sides of each match in a market. Without `since`, it starts with recent trades, up to 20,000 of them. */
export const perpsTrades = call((service) => service.perpsTrades)

/** The indexer's header of each block, from the newest on. */
export const blocks = call((service) => service.blocks)

/** The height, time and hash of each block, from the newest on. */
export const blockInfos = call((service) => service.blockInfos)

/** Each block with its transactions, as `Info.block` gives it, from the newest on. */
export const rawBlocks = call((service) => service.rawBlocks)

/** Each block with its outcome, from the newest on. */
export const fullBlocks = call((service) => service.fullBlocks)

/** Every transaction, failed ones too. */
export const transactions = call((service) => service.transactions)

/** Every message, by block and then by `orderIdx`. */
export const messages = call((service) => service.messages)

/** Events of every kind, undone ones too: check `commitmentStatus`. */
export const events = call((service) => service.events)

/** The events that name any of some addresses, each once, undone ones too. */
export const eventsByAddresses = call((service) => service.eventsByAddresses)

/** Accounts as they are made. */
export const accounts = call((service) => service.accounts)

/** Coins as they move. */
export const transfers = call((service) => service.transfers)

/** The answer to any query in wire form, each time that the node runs it, changed or not. */
export const queryApp = call((service) => service.queryApp)

/** The chain's id and its last block. */
export const status = call((service) => service.status)

/** An account's margin and positions, when they change. None while it has no state. */
export const userState = call((service) => service.userState)

/** The same with equity, unrealised profit and the other figures that follow the price. */
export const userStateExtended = call((service) => service.userStateExtended)

/** An account's resting orders, oldest first, when they change. */
export const openOrders = call((service) => service.openOrders)

/** A market's book, when it changes. */
export const depth = call((service) => service.depth)

/** A market's index price, open interest and funding, when they change. None for an unknown market. */
export const pairState = call((service) => service.pairState)

/** A market's current candle as it grows. Those that close during an outage are in `Indexer.perpsCandles`. */
export const perpsCandles = call((service) => service.perpsCandles)

/** The last 24 hours of every market that has traded, when they change. */
export const allPerpsPairStats = call((service) => service.allPerpsPairStats)

/** A spot market's trades. Served only by nodes up to v0.19. */
export const spotTrades = call((service) => service.spotTrades)

/** A spot market's current candle. Served only by nodes up to v0.19. */
export const spotCandles = call((service) => service.spotCandles)

/** The last 24 hours of every spot market. Served only by nodes up to v0.19. */
export const allSpotPairStats = call((service) => service.allSpotPairStats)
