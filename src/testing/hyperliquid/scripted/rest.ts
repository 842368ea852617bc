/** The scripted server's requests, over HTTP or over a socket. */
import * as PlatformClient from "@effect/platform/HttpClient"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { isObject, type Json } from "../../../schema/Json.js"
import { parseJson } from "../../../schema/parseJson.js"
import type { SlidingWindow } from "../../net/slidingWindow.js"
import type { Post } from "../session.js"
import { replyWeight, requestWeight } from "../weights.js"
import { answerInfo } from "./info.js"
import type { Venue } from "./venue.js"

export const wsUrl = "wss://hyperliquid.test/ws"

export interface Reply {
  readonly status?: number
  readonly body: Json
}

const providers: Reply = { body: { providers: [{ key: "hyperliquid", name: "Hyperliquid", active: true, wsUrl }] } }
const notFound: Reply = { status: 404, body: "Not found" }
const unreadable: Reply = { status: 422, body: "Failed to deserialize the JSON body into the target type" }

const typeOf = (body: Json | undefined): Json | undefined => (isObject(body) ? body.type : undefined)

export class Rest {
  readonly requests: Array<{ readonly url: string; readonly body: Json }> = []
  /** The replies that the script has fixed, by the `type` of a request or of an action. */
  readonly fixed = new Map<unknown, Reply | undefined>()

  readonly client: PlatformClient.HttpClient = PlatformClient.make((request, url) =>
    Effect.sync(() => {
      const text = request.body._tag === "Uint8Array" ? new TextDecoder().decode(request.body.body) : ""
      const { status = 200, body } = this.route(request.method, url, Either.getOrNull(parseJson(text)))
      return HttpClientResponse.fromWeb(request, new Response(JSON.stringify(body), { status }))
    }),
  )

  constructor(
    private readonly venue: Venue,
    private readonly weights: SlidingWindow | undefined,
  ) {}

  /** The `response` to a request over a socket. */
  post({ type, payload }: Post): Json {
    const { status = 200, body } = type === "info" ? this.info(payload) : this.action(payload)
    if (status !== 200) return { type: "error", payload: `${status} ${body}` }
    return { type, payload: type === "info" ? { type: typeOf(payload), data: body } : body }
  }

  private route(method: string, { href, pathname }: URL, body: Json): Reply {
    this.requests.push({ url: href, body })
    const route = `${method} ${pathname.split("/").at(-1)}`
    if (route === "GET providers") return this.fixed.get("providers") ?? providers
    return route === "POST info" ? this.info(body) : route === "POST exchange" ? this.action(body) : notFound
  }

  /** The script runs no action, so only one with a fixed reply is answered. */
  private action(body: Json): Reply {
    return (isObject(body) ? this.fixed.get(typeOf(body.action)) : undefined) ?? notFound
  }

  private info(body: Json): Reply {
    const type = typeOf(body)
    if (this.weights?.admit(requestWeight(type))) return { status: 429, body: null }
    const fixed = this.fixed.get(type)
    const answer = fixed === undefined ? answerInfo(this.venue, body) : fixed.body
    if (answer === undefined) return unreadable
    this.weights?.charge(replyWeight(type, answer))
    return fixed ?? { body: answer }
  }
}
