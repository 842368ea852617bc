/** The one way to Hyperliquid that its client and its feed share: HTTP, sockets, limits and the lists of markets. */

import type * as PlatformClient from "@effect/platform/HttpClient"
import type { WebSocketConstructor } from "@effect/platform/Socket"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import { InvalidInput } from "../../errors/InvalidInput.js"
import type { StoreError } from "../../errors/request.js"
import { CurrentPriority } from "../../internal/priority.js"
import { once } from "../../internal/shared.js"
import { BaseUrlArg, DurationArg, NameArg } from "../../schema/codec/arguments.js"
import { checkInput, describe, passedOn, plainObject } from "../../schema/codec/input.js"
import { type Installed, type Provider, providerTag } from "../../trading/feed/provider.js"
import type { HeadersInput } from "../../transport/headers.js"
import { type Http, makeHttp } from "../../transport/http.js"
import { type Limit, type Limiter, Limiters, makeLimiter, unlimited } from "../../transport/limiter.js"
import type * as RetryPolicy from "../../transport/RetryPolicy.js"
import { policyOn } from "../../transport/retry.js"
import { type SocketOptions, settingsOf } from "../../transport/socket/settings.js"
import { makeSockets, type Pool, type Sockets } from "../../transport/socket/sockets.js"
import { endpointsOf, sibling, WsUrlArg } from "./endpoints.js"
import { type Info, type InfoError, makeInfo } from "./info.js"
import { type Markets, makeMarkets } from "./markets.js"
import { makePost, type SendAction } from "./post.js"
import { type Message, protocol } from "./protocol.js"
import { makeNamesFor, type NamesFor } from "./spotNames.js"

/** Where Hyperliquid is. With no URL it is mainnet; with one of the two, the other is on the same server. */
export interface HyperliquidOptions {
  /** Default `wss://api.hyperliquid.xyz/ws`. */
  readonly wsUrl?: string | undefined
  /** Default `https://api.hyperliquid.xyz/info`. */
  readonly infoUrl?: string | undefined
  /** The whole URL of a `GET /providers` endpoint. Without a `wsUrl`, it is asked for one on first use. */
  readonly providersUrl?: string | undefined
  /** Builder dexes, such as `xyz`, to add to prices, positions and open orders. Default none. */
  readonly dexes?: ReadonlyArray<string> | undefined
  /** For each try of a request. Default 10 seconds. */
  readonly timeout?: Duration.DurationInput | undefined
  /** For a private node or a gateway. They go with each request and socket to that server, and to no other. */
  readonly headers?: HeadersInput | undefined
  /** Default 32 MiB. */
  readonly maxReplyBytes?: number | undefined
  /** Here `pingInterval` defaults to 30 seconds. */
  readonly socket?: SocketOptions | undefined
  /** Keeps within the venue's limits for one IP address. Default true; turn it off for a server of your own. */
  readonly rateLimit?: boolean | undefined
}

export interface Connection {
  /** The retry policy in force for a call. */
  readonly policy: Effect.Effect<RetryPolicy.Policy>
  readonly info: Info
  readonly markets: Markets
  readonly namesFor: NamesFor
  /** The main dex, `""`, and the builder dexes that were asked for. */
  readonly dexes: Effect.Effect<ReadonlyArray<string>, InfoError | InvalidInput>
  /** Pays an action's weight, at `CurrentPriority`. An action expires, so do it before signing. */
  readonly admit: (weight: number) => Effect.Effect<void, StoreError>
  /** Sends an admitted action over HTTP. It does not wait for the limiter. */
  readonly exchange: SendAction
  /** The same over the socket, or over HTTP while that is not open. */
  readonly post: SendAction
  readonly sockets: Sockets
  readonly pool: Effect.Effect<Pool<Message>, InfoError>
}

/**
 * Where the `"hyperliquid"` provider is installed. A client puts only its connection there, and `Feed` makes the
 * provider of that, so a bundle that only trades holds no feed.
 */
export const FeedSource: Context.Tag<Installed<"hyperliquid">, Provider | Connection> = Context.GenericTag(
  providerTag("hyperliquid").key,
)

const window = "1 minute"

export const ipLimits = {
  // Above what orders may use, 144 are kept for catching up, 48 more for an exit's checks, and 48 more for exits.
  weight: {
    limit: 1200,
    window,
    ceilings: { read: 0.75, write: 0.8, sync: 0.92, check: 0.96, cancel: 1 },
    paced: ["sync", "check"],
  },
  // Subscriptions go as `"sync"`, and leave room for actions.
  messages: { limit: 2000, window, ceilings: { read: 0.9, write: 0.96, sync: 0.9, check: 0.96, cancel: 1 } },
  connections: { limit: 30, window },
} satisfies Record<string, Limit>

const checkOptions = checkInput(
  Schema.Struct({
    wsUrl: Schema.optional(WsUrlArg),
    infoUrl: Schema.optional(BaseUrlArg),
    providersUrl: Schema.optional(BaseUrlArg),
    dexes: Schema.optional(Schema.Array(NameArg)),
    timeout: Schema.optional(DurationArg),
    socket: Schema.optional(plainObject),
    rateLimit: Schema.optional(Schema.Boolean),
    ...passedOn("headers", "maxReplyBytes"),
  }),
  "options",
)

/** It sends nothing until it is used. Only the feed takes a `providersUrl`, so it brings the way to `discover`. */
export const makeConnection = Effect.fnUntraced(function* (
  options: HyperliquidOptions,
  discover?: (http: Http, providersUrl: string) => Effect.Effect<string, InfoError>,
): Effect.fn.Return<
  Connection,
  InvalidInput,
  PlatformClient.HttpClient | WebSocketConstructor | Limiters | Scope.Scope
> {
  const { timeout = Duration.seconds(10), rateLimit = true, dexes = [], ...urls } = yield* checkOptions(options)
  const { headers, maxReplyBytes, socket } = options
  const given = endpointsOf(urls)
  const providersUrl = urls.wsUrl === undefined ? urls.providersUrl : undefined
  const scope = yield* Effect.scope
  const limiters = yield* Limiters
  const limiter = (name: keyof typeof ipLimits): Limiter => limiters(`hyperliquid:${name}`, ipLimits[name])

  // With no limit, a 429 still holds requests back.
  const weight = rateLimit ? limiter("weight") : makeLimiter("hyperliquid:weight", unlimited)
  const limits = rateLimit ? { connections: limiter("connections"), messages: limiter("messages") } : undefined
  const url = urls.infoUrl ?? providersUrl ?? given.infoUrl
  const http = yield* makeHttp({ url, timeout, headers, maxReplyBytes }, weight, "hyperliquid")
  const endpoints =
    discover && providersUrl
      ? once(Effect.map(discover(http, providersUrl), (wsUrl) => endpointsOf({ ...urls, wsUrl })))
      : Effect.succeed(given)
  const isOneServer = !providersUrl && sibling(given.wsUrl, "info").startsWith(`${new URL(url).origin}/`)
  const sockets = yield* makeSockets(
    yield* settingsOf({
      ...socket,
      headers: socket?.headers ?? (isOneServer ? headers : undefined),
      pingInterval: socket?.pingInterval ?? "30 seconds",
    }),
    "hyperliquid",
  )
  const pool = once(Effect.map(endpoints, ({ wsUrl }) => sockets.pool({ ...protocol(wsUrl), limits })))
  const info = makeInfo(http, weight, endpoints)
  const markets = makeMarkets(info, scope)

  const exchange: SendAction = (body) =>
    Effect.flatMap(endpoints, ({ exchangeUrl }) => http.send({ baseUrl: exchangeUrl, path: [], body, cost: 0 }))

  const checkDex = (dex: string): Effect.Effect<string, InfoError | InvalidInput> =>
    Effect.flatMap(markets.hasDex(dex), (isListed) =>
      isListed
        ? Effect.succeed(dex)
        : new InvalidInput({ field: "dexes", reason: `Hyperliquid has no builder dex ${describe(dex)}` }),
    )

  return {
    policy: yield* policyOn("hyperliquid"),
    info,
    markets,
    namesFor: makeNamesFor(info, scope),
    dexes: Effect.map(Effect.forEach(new Set(dexes), checkDex), (checked) => ["", ...checked]),
    admit: (cost) => Effect.flatMap(CurrentPriority, (priority) => weight.acquire(priority, cost)),
    exchange,
    post: makePost({ pool, scope, timeout, overHttp: exchange, pauses: http.pauses }),
    sockets,
    pool,
  }
})
