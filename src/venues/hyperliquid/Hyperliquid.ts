/** Trading on Hyperliquid, as one Layer. It asks only for the platform's `HttpClient` and `WebSocketConstructor`. */
import type * as PlatformClient from "@effect/platform/HttpClient"
import type * as Socket from "@effect/platform/Socket"
import * as Config from "effect/Config"
import type { ConfigError } from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import * as Secret from "../../crypto/Secret.js"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { choice, nameVariable, optional, variable } from "../../internal/config.js"
import { orDefault } from "../../internal/orDefault.js"
import type { Installed } from "../../trading/feed/provider.js"
import * as OrderJournal from "../../trading/OrderJournal.js"
import { layerLimiters } from "../../transport/limiter.js"
import * as RetryPolicy from "../../transport/RetryPolicy.js"
import { makeClient, type Service } from "./client.js"
import { type Connection, FeedSource, makeConnection } from "./connection.js"
import {
  checkOptions,
  checkPublicOptions,
  type Network,
  type Options,
  type PublicOptions,
  variables,
} from "./options.js"
import { makeReads, type Reads } from "./reads/clientReads.js"
import { makeAgents, makeRequests } from "./reads/requests.js"
import { layerNonces, Nonces } from "./sending/nonces.js"

export type { AccountMode } from "./account/funds.js"
export type { SendOptions } from "./arguments.js"
export type { Instrument } from "./markets.js"
export type { Cancel } from "./orders/cancelling.js"
export type { Modification, NewOrder, PositionStops, Stop } from "./orders/orderInputs.js"
export type { PlacedOrder, PlacedStops } from "./orders/placedOrder.js"
export type { Settled } from "./orders/settling.js"
export type { NewTwap } from "./orders/timed.js"
export type { RawPayload } from "./raw.js"
export type { FundingPayment, Twap } from "./reads/clientReads.js"
export type { FundingRate, MarketStats, ReadError } from "./reads/marketReads.js"
export type { AccountState, Fees, RequestBudget } from "./reads/userReads.js"
export type { SendError } from "./sending/context.js"
export type { Signed } from "./signing.js"
export type { Network, Options, PublicOptions, Reads, Service }

/**
 * One account's orders, margin, keys and reads.
 *
 * @example
 * ```ts
 * const hyperliquid = yield* Hyperliquid.Hyperliquid
 * const { orderId } = yield* hyperliquid.placeOrder({ symbol: "ETH", side: "BUY", size: "0.5", price: "1950" })
 * yield* hyperliquid.cancelOrder({ symbol: "ETH", orderId })
 * ```
 */
export class Hyperliquid extends Context.Tag("effect-dango/Hyperliquid")<Hyperliquid, Service>() {}

/** The reads alone, which need no key. */
export class Info extends Context.Tag("effect-dango/HyperliquidInfo")<Info, Reads>() {}

/** Hyperliquid's mainnet, to spread into the options of a layer. */
export const mainnet: Network = { url: "https://api.hyperliquid.xyz", network: "mainnet" }

/** Hyperliquid's testnet. */
export const testnet: Network = { url: "https://api.hyperliquid-testnet.xyz", network: "testnet" }

/** What the runtime must provide. */
export type Platform = PlatformClient.HttpClient | Socket.WebSocketConstructor

/** What `layerPublic` gives: the reads, and the `"hyperliquid"` provider of `Feed`. */
export type PublicServices = Info | Installed<"hyperliquid">

/** What `layer` gives. */
export type Services = PublicServices | Hyperliquid | OrderJournal.OrderJournal

const connect = (url: string, options: PublicOptions) => {
  const { wsUrl, dexes, timeout, socket, rateLimit, headers, maxReplyBytes } = options
  return makeConnection({ infoUrl: `${url}/info`, wsUrl, dexes, timeout, socket, rateLimit, headers, maxReplyBytes })
}

const publicServices = (connection: Connection, reads: Reads): Context.Context<PublicServices> =>
  Context.add(Context.make(Info, reads), FeedSource, connection)

/** The reads and the feed. It sends nothing until it is used. */
export const layerPublic = (options: PublicOptions): Layer.Layer<PublicServices, InvalidInput, Platform> =>
  Effect.flatMap(checkPublicOptions(options), ({ url }) =>
    Effect.map(connect(url, options), (connection) => {
      const requests = makeRequests(connection.info)
      return publicServices(connection, makeReads(connection, requests, makeAgents(requests)))
    }).pipe(RetryPolicy.locally(options.retry ?? {})),
  ).pipe(Layer.scopedContext, Layer.provide(layerLimiters))

/**
 * Those, and `Hyperliquid` for one account. It sends nothing until it is used. An `OrderJournal`,
 * `RedisNonceStore.layer` or `RedisRateLimiter.layer` that you provide to it replaces the default in memory.
 *
 * @example
 * ```ts
 * const client = Hyperliquid.layer({
 *   ...Hyperliquid.testnet,
 *   secret: Effect.flatMap(Config.redacted("HYPERLIQUID_PRIVATE_KEY"), Secret.eip712),
 * }).pipe(Layer.provide(NodeTransport.layer))
 * ```
 */
export const layer = <E = never, R = never>(
  options: Options<E, R>,
): Layer.Layer<Services, InvalidInput | E, Platform | Exclude<R, Scope.Scope>> =>
  Effect.flatMap(checkOptions(options), (checked) =>
    Effect.gen(function* () {
      const { secret } = options
      const signer = yield* Secret.typedDataSigner(Effect.isEffect(secret) ? yield* secret : secret)
      const connection = yield* connect(checked.url, options)
      const client = yield* makeClient(connection, signer, checked)
      return Context.add(publicServices(connection, client), Hyperliquid, client)
    }).pipe(RetryPolicy.locally(options.retry ?? {})),
  ).pipe(
    Layer.scopedContext,
    Layer.provide(Layer.merge(layerLimiters, orDefault(Nonces, layerNonces))),
    Layer.provideMerge(orDefault(OrderJournal.OrderJournal, OrderJournal.layer)),
  )

const fromEnvironment = (): Config.Config<Options<InvalidInput>> =>
  Config.all({
    network: choice("HYPERLIQUID_NETWORK", ["mainnet", "testnet"]),
    url: optional(variable(variables.url)),
    key: Config.map(variable(variables.key), Redacted.make),
    address: optional(variable(variables.address)),
    vaultAddress: optional(variable(variables.vaultAddress)),
  }).pipe(
    Config.map(({ network, url = { mainnet, testnet }[network].url, key, ...account }) => ({
      network,
      url,
      ...account,
      secret: Secret.eip712(key),
    })),
  )

/**
 * `layer` from `Config`. By default it reads `HYPERLIQUID_NETWORK` and `HYPERLIQUID_PRIVATE_KEY`, and if they are set
 * `HYPERLIQUID_ADDRESS`, `HYPERLIQUID_VAULT_ADDRESS`, and `HYPERLIQUID_URL` in place of the network's own.
 */
export const layerConfig = (
  options?: Config.Config.Wrap<Options<InvalidInput>>,
): Layer.Layer<Services, InvalidInput | ConfigError, Platform> =>
  Effect.map(Config.unwrap(options ?? fromEnvironment()), (read) => layer(read)).pipe(
    Layer.unwrapEffect,
    Layer.mapError(nameVariable(options === undefined ? variables : {})),
  )
