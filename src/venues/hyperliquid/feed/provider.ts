import type * as PlatformClient from "@effect/platform/HttpClient"
import type { WebSocketConstructor } from "@effect/platform/Socket"
import type { DurationInput } from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { once } from "../../../internal/shared.js"
import { BaseUrlArg, DurationArg } from "../../../schema/arguments.js"
import { checkInput } from "../../../schema/input.js"
import * as HttpClient from "../../../services/HttpClient.js"
import type { Provider } from "../../../trading/feed/provider.js"
import * as RateLimiter from "../../../transport/RateLimiter.js"
import { type SocketOptions, settingsOf } from "../../../transport/socket/settings.js"
import { makeSockets } from "../../../transport/socket/sockets.js"
import { makeClient } from "./client.js"
import { defaultInfoUrl, findEndpoints, WsUrlArg } from "./endpoints.js"
import { makeFrames } from "./frames.js"
import { makeInfo, rateLimit } from "./info.js"
import { protocol } from "./protocol.js"
import { makeReads } from "./reads.js"
import { makeStreams } from "./streams.js"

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
  /** For each try of a REST request. Default 10 seconds. */
  readonly timeout?: DurationInput | undefined
  /** Here `pingInterval` defaults to 30 seconds. */
  readonly socket?: SocketOptions | undefined
}

const checkOptions = checkInput(
  Schema.Struct({
    wsUrl: Schema.optional(WsUrlArg),
    infoUrl: Schema.optional(BaseUrlArg),
    providersUrl: Schema.optional(BaseUrlArg),
    dexes: Schema.optional(Schema.Array(Schema.NonEmptyString)),
    timeout: Schema.optional(DurationArg),
    socket: Schema.optional(Schema.Object),
  }),
  "options",
)

export const makeHyperliquid = Effect.fnUntraced(function* (
  options: HyperliquidOptions,
): Effect.fn.Return<Provider, InvalidInput, PlatformClient.HttpClient | WebSocketConstructor | Scope.Scope> {
  const checked = yield* checkOptions(options)
  const settings = yield* settingsOf({ ...options.socket, pingInterval: options.socket?.pingInterval ?? "30 seconds" })
  // The limit is Hyperliquid's, so it is not shared with a Dango client's.
  const limiter = yield* RateLimiter.make(rateLimit)
  const http = yield* HttpClient.make({ url: defaultInfoUrl, timeout: checked.timeout }).pipe(
    Effect.provideService(RateLimiter.RateLimiter, limiter),
  )
  const endpoints = findEndpoints(http, checked)
  const sockets = yield* makeSockets(settings)
  const pool = once(Effect.map(endpoints, ({ wsUrl }) => sockets.pool(protocol(wsUrl))))
  const client = makeClient(makeInfo(http, limiter, endpoints), checked.dexes ?? [])
  return { subscribe: makeStreams(client, makeFrames(sockets, pool, client.info), sockets), read: makeReads(client) }
})
