/** Where Hyperliquid is: by default, as given, or as a list of providers says. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { identity } from "effect/Function"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { FeedError } from "../../errors/FeedError.js"
import type { RequestError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { once } from "../../internal/shared.js"
import { accept } from "../../schema/codec/input.js"
import { isObject, Json } from "../../schema/codec/Json.js"
import type { Http } from "../../transport/http.js"
import { provider } from "./neutral.js"

const defaultWsUrl = "wss://api.hyperliquid.xyz/ws"
export const defaultInfoUrl = "https://api.hyperliquid.xyz/info"

/** A socket's URL. The text is not echoed, since it may hold a token. */
export const WsUrlArg = accept<string, string>((input) => {
  const url = typeof input === "string" && URL.canParse(input) ? new URL(input) : undefined
  return url !== undefined && /^wss?:$/.test(url.protocol) && url.hash === ""
    ? Either.right(url.href)
    : Either.left("expected a ws or wss URL with no fragment")
}, identity)

export interface Endpoints {
  readonly wsUrl: string
  readonly infoUrl: string
  readonly exchangeUrl: string
}

export interface EndpointOptions {
  readonly wsUrl?: string | undefined
  readonly infoUrl?: string | undefined
  readonly providersUrl?: string | undefined
}

/** Another endpoint of the same server, so that a testnet socket is never paired with mainnet's history. */
const sibling = (url: string, name: "info" | "exchange" | "ws"): string => {
  const { protocol, host, pathname } = new URL(url)
  const scheme = protocol.replace(/^(ws|http)/, name === "ws" ? "ws" : "http")
  return `${scheme}//${host}${pathname.replace(/(\/(ws|info))?\/*$/, "")}/${name}`
}

const readList = decodeReply(Schema.Struct({ providers: Schema.Array(Json) }))
const readWsUrl = Schema.decodeUnknownOption(WsUrlArg)

const discover = Effect.fnUntraced(function* (http: Http, providersUrl: string) {
  const { providers } = yield* Effect.flatMap(
    http.retried(http.send({ baseUrl: providersUrl, path: [], cost: 0 })),
    readList,
  )
  const entry = providers.filter(isObject).find(({ key }) => key === provider)
  const wsUrl = readWsUrl(entry?.wsUrl)
  if (Option.isSome(wsUrl)) return wsUrl.value
  const problem = entry === undefined ? `has no entry for ${provider}` : `gives ${provider} no ws or wss URL`
  const message = `The list of providers ${problem}. Check providersUrl, or pass wsUrl.`
  return yield* new FeedError({ reason: "Discovery", provider, message })
})

/** The list of providers is asked on first use, and until it has answered. */
export const findEndpoints = (
  http: Http,
  { wsUrl, infoUrl, providersUrl }: EndpointOptions,
): Effect.Effect<Endpoints, FeedError | RequestError> => {
  const beside = (wsUrl: string): Endpoints => ({
    wsUrl,
    infoUrl: infoUrl ?? sibling(wsUrl, "info"),
    exchangeUrl: sibling(infoUrl ?? wsUrl, "exchange"),
  })
  if (wsUrl !== undefined) return Effect.succeed(beside(wsUrl))
  if (providersUrl !== undefined) return once(Effect.map(discover(http, providersUrl), beside))
  return Effect.succeed(beside(infoUrl === undefined ? defaultWsUrl : sibling(infoUrl, "ws")))
}
