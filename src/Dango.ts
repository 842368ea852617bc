/** The whole client as one Layer. It asks only for the platform's `HttpClient` and `WebSocketConstructor`. */
import type * as PlatformClient from "@effect/platform/HttpClient"
import type * as Socket from "@effect/platform/Socket"
import * as Config from "effect/Config"
import type { ConfigError } from "effect/ConfigError"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Secret from "./crypto/Secret.js"
import { InvalidInput } from "./errors/InvalidInput.js"
import { orDefault } from "./internal/orDefault.js"
import * as Accounts from "./services/Accounts.js"
import * as Archive from "./services/Archive.js"
import * as Exchange from "./services/Exchange.js"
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

type WithArchive = { readonly archiveUrl: string }

const layerNodeApi = ({
  api = "graphql",
  archiveUrl,
  timeout,
  requestsOverSocket,
}: PublicOptions): Layer.Layer<NodeApi.NodeApi, InvalidInput, HttpClient.HttpClient | WsSession.WsSession> => {
  if (requestsOverSocket) return WsSession.layerNodeApi({ api, archiveUrl, timeout })
  if (api === "graphql") return NodeApi.layerGraphQL
  if (api === "rest") return NodeApi.layerRest({ archiveUrl })
  return Layer.fail(new InvalidInput({ field: "api", reason: 'expected "graphql" or "rest"' }))
}

const layerArchive = (url: string): Layer.Layer<Archive.Archive, InvalidInput, HttpClient.HttpClient> =>
  Layer.mapError(Archive.layer({ url }), ({ reason }) => new InvalidInput({ field: "archiveUrl", reason }))

/** Every read and stream service. A `RateLimiter` that you provide to it replaces the default. */
export function layerPublic(
  options: PublicOptions & WithArchive,
): Layer.Layer<PublicServices | Archive.Archive, InvalidInput, Platform>
export function layerPublic(options: PublicOptions): Layer.Layer<PublicServices, InvalidInput, Platform>
export function layerPublic(options: PublicOptions): Layer.Layer<PublicServices, InvalidInput, Platform> {
  const { url, archiveUrl, headers, retry, socket } = options
  return Layer.merge(Accounts.layer, Subscriptions.layer).pipe(
    Layer.provideMerge(Layer.merge(Info.layer(options), Indexer.layer)),
    Layer.provideMerge(archiveUrl === undefined ? Layer.empty : layerArchive(archiveUrl)),
    Layer.provideMerge(layerNodeApi(options)),
    Layer.provideMerge(socket === false ? WsSession.layerDisabled : WsSession.layer({ headers, ...socket, url })),
    Layer.provideMerge(HttpClient.layer(options)),
    Layer.provide(retry === undefined ? Layer.empty : RetryPolicy.layer(retry)),
    // Layers are shared by reference, which would give two clients for two nodes one and the same `Indexer`.
    Layer.fresh,
    Layer.provideMerge(orDefault(RateLimiter.RateLimiter, RateLimiter.layer)),
  )
}

/** One account's services, on a client that exists already. A `NonceStore` that you provide replaces the default. */
export const layerAccount = <E = never, R = never>(
  options: Signer.Options<E, R>,
): Layer.Layer<AccountServices, Signer.MakeError | E, Info.Info | R> =>
  Exchange.layer.pipe(
    Layer.provideMerge(Signer.layer(options)),
    Layer.provideMerge(orDefault(NonceStore.NonceStore, NonceStore.layer)),
  )

/** The public services, and `Signer`, `NonceStore` and `Exchange` for one account. */
export function layer<E = never, R = never>(
  options: Options<E, R> & WithArchive,
): Layer.Layer<Services | Archive.Archive, Signer.MakeError | E, Platform | R>
export function layer<E = never, R = never>(
  options: Options<E, R>,
): Layer.Layer<Services, Signer.MakeError | E, Platform | R>
export function layer<E, R>(options: Options<E, R>): Layer.Layer<Services, Signer.MakeError | E, Platform | R> {
  // Whatever is left goes to the signer, which refuses a misspelt `address` rather than use another account.
  const {
    url,
    timeout,
    maxReplyBytes,
    headers,
    coalesce,
    api,
    archiveUrl,
    retry,
    socket,
    requestsOverSocket,
    ...account
  } = options
  return layerAccount(account).pipe(
    Layer.provide(retry === undefined ? Layer.empty : RetryPolicy.layer(retry)),
    Layer.provideMerge(layerPublic(options)),
  )
}

const optional = <A>(config: Config.Config<A>): Config.Config<A | undefined> => Config.withDefault(config, undefined)

const fromEnvironment = (): Config.Config<PublicOptions> =>
  Config.all({
    url: Config.string("DANGO_URL"),
    api: optional(Config.literal("graphql", "rest")("DANGO_API")),
    archiveUrl: optional(Config.string("DANGO_ARCHIVE_URL")),
  })

const withKeyFromEnvironment = (): Config.Config<Options<InvalidInput>> =>
  Config.all({
    node: fromEnvironment(),
    key: Config.redacted("DANGO_PRIVATE_KEY"),
    scheme: optional(Config.literal("secp256k1", "eip712")("DANGO_KEY_SCHEME")),
    address: optional(Config.string("DANGO_ADDRESS")),
    chainId: optional(Config.string("DANGO_CHAIN_ID")),
  }).pipe(
    Config.map(({ node, key, scheme, ...account }) => ({
      ...node,
      ...account,
      secret: scheme === "eip712" ? Secret.eip712(key) : Secret.secp256k1(key),
    })),
  )

/** `layerPublic` from `Config`. By default it reads `DANGO_URL`, and `DANGO_API` and `DANGO_ARCHIVE_URL` if set. */
export const layerPublicConfig = (
  options: Config.Config.Wrap<PublicOptions> = fromEnvironment(),
): Layer.Layer<PublicServices, InvalidInput | ConfigError, Platform> =>
  Layer.unwrapEffect(Effect.map(Config.unwrap(options), (read) => layerPublic(read)))

/**
 * `layer` from `Config`. By default it reads what `layerPublicConfig` does and `DANGO_PRIVATE_KEY`, and
 * `DANGO_KEY_SCHEME`, `DANGO_ADDRESS` and `DANGO_CHAIN_ID` if set.
 */
export const layerConfig = (
  options: Config.Config.Wrap<Options<InvalidInput>> = withKeyFromEnvironment(),
): Layer.Layer<Services, Signer.MakeError | ConfigError, Platform> =>
  Layer.unwrapEffect(Effect.map(Config.unwrap(options), (read) => layer(read)))
