/** The whole client as one Layer. It asks only for the platform's `HttpClient` and `WebSocketConstructor`. */
import type * as PlatformClient from "@effect/platform/HttpClient"
import type * as Socket from "@effect/platform/Socket"
import * as Config from "effect/Config"
import type { ConfigError } from "effect/ConfigError"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { InvalidInput } from "./errors/InvalidInput.js"
import { nameVariable } from "./internal/config.js"
import { oncePer } from "./internal/oncePer.js"
import { orDefault } from "./internal/orDefault.js"
import * as Accounts from "./services/Accounts.js"
import * as Archive from "./services/Archive.js"
import { checkClientOptions } from "./services/clientOptions.js"
import * as Exchange from "./services/Exchange.js"
import { clientFromEnvironment, nodeFromEnvironment, variables } from "./services/environment.js"
import * as HttpClient from "./services/HttpClient.js"
import * as Indexer from "./services/Indexer.js"
import * as Info from "./services/Info.js"
import * as NodeApi from "./services/NodeApi.js"
import * as NonceStore from "./services/NonceStore.js"
import * as Signer from "./services/Signer.js"
import * as WsSession from "./services/WsSession.js"
import * as Subscriptions from "./streams/Subscriptions.js"
import * as RateLimiter from "./transport/RateLimiter.js"
import * as RetryPolicy from "./transport/RetryPolicy.js"

/** A network's addresses, to spread into the options of a layer. */
export interface Network {
  readonly url: string
  readonly archiveUrl: string
  readonly chainId: string
}

/** Dango's mainnet. Its operators turned trading off in July 2026. */
export const mainnet: Network = {
  url: "https://api-mainnet.dango.zone",
  archiveUrl: "https://api-archive-mainnet.dango.zone",
  chainId: "dango-1",
}

/** Dango's testnet, wound down with the mainnet. */
export const testnet: Network = {
  url: "https://api-testnet.dango.zone",
  archiveUrl: "https://api-archive-testnet.dango.zone",
  chainId: "dango-testnet-1",
}

/** How to reach a node. */
export interface PublicOptions extends HttpClient.Options, Info.Options {
  /** Default `"graphql"`. Under `"rest"`, only what REST does not have still goes over GraphQL. */
  readonly api?: "graphql" | "rest" | undefined
  /** The archive's base URL. With it the layer also gives `Archive`. */
  readonly archiveUrl?: string | undefined
  /** Schedules that replace the defaults for this client. */
  readonly retry?: Partial<RetryPolicy.Policy> | undefined
  /** How the sockets behave. With `false` there are none, and the streams that can be polled are. */
  readonly socket?: false | WsSession.Tuning | undefined
  /** Keeps a `/ws` socket open, and sends queries and broadcasts over it. Default false. */
  readonly requestsOverSocket?: boolean | undefined
}

/** How to reach a node, and who signs. */
export interface Options<E = never, R = never> extends PublicOptions, Signer.Options<E, R> {}

/** What the runtime must provide. */
export type Platform = PlatformClient.HttpClient | Socket.WebSocketConstructor

/** What `layerPublic` gives. */
export type PublicServices =
  | Info.Info
  | Indexer.Indexer
  | Subscriptions.Subscriptions
  | WsSession.WsSession
  | Accounts.Accounts
  | NodeApi.NodeApi
  | HttpClient.HttpClient
  | RateLimiter.RateLimiter

/** What `layerAccount` gives. */
export type AccountServices = Exchange.Exchange | Signer.Signer | NonceStore.NonceStore

/** What `layer` gives. */
export type Services = PublicServices | AccountServices

/** How to reach a node over HTTP alone, and who signs. */
export type TradingOptions<E = never, R = never> = Omit<Options<E, R>, "socket" | "requestsOverSocket">

/** What `layerTrading` gives. */
export type TradingServices =
  AccountServices | Info.Info | NodeApi.NodeApi | HttpClient.HttpClient | RateLimiter.RateLimiter

type WithArchive = { readonly archiveUrl: string }

const layerOverHttp = ({
  api,
  archiveUrl,
}: PublicOptions): Layer.Layer<NodeApi.NodeApi, InvalidInput, HttpClient.HttpClient> =>
  api === "rest" ? NodeApi.layerRest({ archiveUrl }) : NodeApi.layerGraphQL

const layerNodeApi = (
  options: PublicOptions,
): Layer.Layer<NodeApi.NodeApi, InvalidInput, HttpClient.HttpClient | WsSession.WsSession> => {
  const { api, archiveUrl, timeout, requestsOverSocket } = options
  return requestsOverSocket ? WsSession.layerNodeApi({ api, archiveUrl, timeout }) : layerOverHttp(options)
}

const layerRetry = ({ retry }: PublicOptions): Layer.Layer<never, InvalidInput> =>
  retry === undefined ? Layer.empty : RetryPolicy.layer(retry)

/** Gives a client's services their HTTP client, retry policy and rate limiter. */
const overHttp =
  (options: PublicOptions) =>
  <Out, E, In>(services: Layer.Layer<Out, E, In>) =>
    services.pipe(
      Layer.provideMerge(HttpClient.layer(options)),
      Layer.provide(layerRetry(options)),
      // Layers are shared by reference, which would give two clients with no sockets one and the same `WsSession`.
      Layer.fresh,
      Layer.provideMerge(orDefault(RateLimiter.RateLimiter, RateLimiter.layer)),
    )

const onceChecked = <Given, Out, E, In>(
  options: Given,
  build: (options: Given) => Layer.Layer<Out, E, In>,
): Layer.Layer<Out, E | InvalidInput, In> =>
  Layer.unwrapEffect(Effect.map(checkClientOptions(options), () => build(options)))

/**
 * Every read and stream service. A `RateLimiter` that you provide to it replaces the default.
 *
 * @example
 * ```ts
 * const client = Dango.layerPublic({ url: "http://127.0.0.1:8080" }).pipe(Layer.provide(NodeTransport.layer))
 * ```
 */
export function layerPublic(
  options: PublicOptions & WithArchive,
): Layer.Layer<PublicServices | Archive.Archive, InvalidInput, Platform>
export function layerPublic(options: PublicOptions): Layer.Layer<PublicServices, InvalidInput, Platform>
export function layerPublic(options: PublicOptions): Layer.Layer<PublicServices, InvalidInput, Platform> {
  return onceChecked(options, ({ url, archiveUrl, headers, socket }) =>
    Layer.merge(Accounts.layer, Subscriptions.layer).pipe(
      Layer.provideMerge(Layer.merge(Info.layer(options), Indexer.layer)),
      Layer.provideMerge(archiveUrl === undefined ? Layer.empty : Archive.layer({ url: archiveUrl })),
      Layer.provideMerge(layerNodeApi(options)),
      Layer.provideMerge(socket === false ? WsSession.layerDisabled : WsSession.layer({ headers, ...socket, url })),
      overHttp(options),
    ),
  )
}

// Not fresh, so that two clients of one account share the default `NonceStore`.
const accountServices = <E, R>(
  options: Signer.Options<E, R>,
): Layer.Layer<AccountServices, Signer.MakeError | E, Info.Info | R> =>
  Exchange.layer.pipe(
    Layer.provideMerge(Signer.layer(options)),
    Layer.provideMerge(orDefault(NonceStore.NonceStore, NonceStore.layer)),
  )

/** One account's services, on a client that exists already. A `NonceStore` or `OrderJournal` that you provide is used. */
export const layerAccount = <E = never, R = never>(
  options: Signer.Options<E, R>,
): Layer.Layer<AccountServices, Signer.MakeError | E, Info.Info | R> => oncePer(Info.Info, accountServices(options))

const accountOf = <E, R>(options: Options<E, R>): Layer.Layer<AccountServices, Signer.MakeError | E, Info.Info | R> => {
  const { secret, address, userIndex, chainId, nonce } = options
  return Layer.provide(accountServices({ secret, address, userIndex, chainId, nonce }), layerRetry(options))
}

/**
 * The public services, and `Signer`, `NonceStore` and `Exchange` for one account.
 *
 * @example
 * ```ts
 * const client = Dango.layer({
 *   url: "http://127.0.0.1:8080",
 *   secret: Effect.flatMap(Config.redacted("DANGO_PRIVATE_KEY"), Secret.secp256k1),
 * }).pipe(Layer.provide(NodeTransport.layer))
 * ```
 */
export function layer<E = never, R = never>(
  options: Options<E, R> & WithArchive,
): Layer.Layer<Services | Archive.Archive, Signer.MakeError | E, Platform | R>
export function layer<E = never, R = never>(
  options: Options<E, R>,
): Layer.Layer<Services, Signer.MakeError | E, Platform | R>
export function layer<E, R>(options: Options<E, R>): Layer.Layer<Services, Signer.MakeError | E, Platform | R> {
  return onceChecked(options, () => Layer.provideMerge(accountOf<E, R>(options), layerPublic(options)))
}

/** `Exchange`, `Info` and what they need, with no streams or history: the small bundle. It opens no socket. */
export const layerTrading = <E = never, R = never>(
  options: TradingOptions<E, R>,
): Layer.Layer<TradingServices, Signer.MakeError | E, PlatformClient.HttpClient | R> =>
  onceChecked(options, ({ requestsOverSocket }: Options<E, R>): ReturnType<typeof layerTrading<E, R>> => {
    if (requestsOverSocket) {
      return Layer.fail(new InvalidInput({ field: "requestsOverSocket", reason: "needs the sockets of Dango.layer" }))
    }
    const client = Info.layer(options).pipe(Layer.provideMerge(layerOverHttp(options)), overHttp(options))
    return Layer.provideMerge(accountOf<E, R>(options), client)
  })

/** The layer for the caller's `Config`, or else for the variables, which a refusal then names. */
const configured = <A, Out, E>(
  build: (options: A) => Layer.Layer<Out, E, Platform>,
  own: Config.Config.Wrap<A> | undefined,
  fromEnvironment: () => Config.Config<A>,
): Layer.Layer<Out, E | InvalidInput | ConfigError, Platform> =>
  own === undefined
    ? Layer.mapError(Layer.unwrapEffect(Effect.map(fromEnvironment(), build)), nameVariable(variables))
    : Layer.unwrapEffect(Effect.map(Config.unwrap(own), build))

/** `layerPublic` from `Config`. By default it reads `DANGO_URL`, and `DANGO_API` and `DANGO_ARCHIVE_URL` if set. */
export const layerPublicConfig = (
  options?: Config.Config.Wrap<PublicOptions>,
): Layer.Layer<PublicServices, InvalidInput | ConfigError, Platform> =>
  configured((read: PublicOptions) => layerPublic(read), options, nodeFromEnvironment)

/**
 * `layer` from `Config`. By default it reads what `layerPublicConfig` does and `DANGO_PRIVATE_KEY`, and
 * `DANGO_KEY_SCHEME`, `DANGO_ADDRESS` and `DANGO_CHAIN_ID` if set. A blank variable counts as unset.
 */
export const layerConfig = (
  options?: Config.Config.Wrap<Options<InvalidInput>>,
): Layer.Layer<Services, Signer.MakeError | ConfigError, Platform> =>
  configured((read: Options<InvalidInput>) => layer(read), options, clientFromEnvironment)
