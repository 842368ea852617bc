/** Finds Hyperliquid's socket in a list of providers. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { FeedError } from "../../../errors/FeedError.js"
import { decodeReply } from "../../../internal/decodeReply.js"
import { isObject, Json } from "../../../schema/codec/Json.js"
import type { Http } from "../../../transport/http.js"
import { WsUrlArg } from "../endpoints.js"
import { provider } from "../neutral.js"

const readList = decodeReply(Schema.Struct({ providers: Schema.Array(Json) }))
const readWsUrl = Schema.decodeUnknownOption(WsUrlArg)

export const discoverWsUrl = Effect.fnUntraced(function* (http: Http, providersUrl: string) {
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
