/** The scripted server's answers to `POST /info`. */

import * as PlatformClient from "@effect/platform/HttpClient"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { isObject, type Json } from "../../../schema/codec/Json.js"
import { parseJson } from "../../../schema/codec/parseJson.js"
import { Address, Count } from "../../../schema/dango/Scalar.js"
import type { SlidingWindow } from "../../net/network.js"
import { replyWeight, requestWeight } from "../requestWeights.js"
import type { Post } from "../socketServer.js"
import { IntervalName } from "../socketSubscriptions.js"
import { type FillRow, sliceRow } from "./script.js"
import { dexOf, lastOf, type Venue } from "./scriptedVenue.js"

const dex = Schema.optionalWith(Schema.String, { default: () => "" })
const period = {
  startTime: Count,
  endTime: Schema.optionalWith(Count, { default: () => Number.MAX_SAFE_INTEGER, nullable: true }),
}

const request = <Type extends string, Fields extends Schema.Struct.Fields>(type: Type, fields: Fields) =>
  Schema.Struct({ type: Schema.Literal(type), ...fields })

const readRequest = Schema.decodeUnknownOption(
  Schema.Union(
    request("allMids", { dex }),
    request("l2Book", { coin: Schema.String }),
    request("candleSnapshot", { req: Schema.Struct({ coin: Schema.String, interval: IntervalName, ...period }) }),
    request("frontendOpenOrders", { user: Address, dex }),
    request("historicalOrders", { user: Address }),
    request("orderStatus", { user: Address, oid: Count }),
    request("userFills", { user: Address }),
    request("userFillsByTime", { user: Address, ...period }),
    request("userTwapSliceFills", { user: Address }),
    request("userTwapSliceFillsByTime", { user: Address, ...period }),
    request("twapHistory", { user: Address }),
    request("clearinghouseState", { user: Address, dex }),
    request("spotClearinghouseState", { user: Address }),
    request("meta", { dex }),
    request("spotMeta", {}),
    request("perpDexs", {}),
  ),
)

const spotMeta = ({ spot }: Venue): Json => {
  const names = [...new Set(["USDC", ...[...spot.values()].flatMap((pair) => pair.split("/"))])]
  return {
    universe: [...spot].map(([name, pair]) => ({
      name,
      index: name.startsWith("@") ? Number(name.slice(1)) : 0,
      tokens: pair.split("/").map((token) => names.indexOf(token)),
    })),
    tokens: names.map((name, index) => ({ name, index, szDecimals: 2 })),
  }
}

const perpRules = { szDecimals: 4, maxLeverage: 25 }
const keptCandles = 5000

const latestFills = (venue: Venue, fills: ReadonlyArray<FillRow>): ReadonlyArray<FillRow> =>
  lastOf(fills, venue.pageSize).toReversed()

const fillsIn = (
  venue: Venue,
  fills: ReadonlyArray<FillRow>,
  { startTime, endTime }: { readonly startTime: number; readonly endTime: number },
): ReadonlyArray<FillRow> =>
  lastOf(fills, venue.keptFills)
    .filter(({ time }) => time >= startTime && time <= endTime)
    .slice(0, venue.pageSize)

/** `undefined` for a request that the venue could not read. */
const answerInfo = (venue: Venue, body: Json): Json | undefined => {
  const asked = Option.getOrUndefined(readRequest(body))
  const isAllDexes = asked?.type === "frontendOpenOrders" && asked.dex === "ALL_DEXS"
  if (asked === undefined || ("dex" in asked && !isAllDexes && !venue.dexes().has(asked.dex))) return undefined
  switch (asked.type) {
    case "allMids":
      return venue.midsOn(asked.dex)
    case "l2Book":
      return venue.lists(asked.coin) ? venue.book(asked.coin) : null
    case "candleSnapshot": {
      const { coin, interval, startTime, endTime } = asked.req
      return lastOf(venue.candlesOf(coin, interval), keptCandles).filter(({ t }) => t >= startTime && t <= endTime)
    }
    case "frontendOpenOrders":
      return [...venue.account(asked.user).orders.values()]
        .filter(({ status, order }) => status === "open" && (isAllDexes || dexOf(order.coin) === asked.dex))
        .map(({ order }) => order)
        .reverse()
    case "historicalOrders":
      return lastOf(venue.account(asked.user).history, venue.pageSize).toReversed()
    case "orderStatus": {
      const order = venue.account(asked.user).orders.get(asked.oid)
      return order === undefined ? { status: "unknownOid" } : { status: "order", order }
    }
    case "userFills":
      return latestFills(venue, venue.account(asked.user).fills)
    case "userFillsByTime":
      return fillsIn(venue, venue.account(asked.user).fills, asked)
    case "userTwapSliceFills":
      return latestFills(venue, venue.account(asked.user).slices).map(sliceRow)
    case "userTwapSliceFillsByTime":
      return fillsIn(venue, venue.account(asked.user).slices, asked).map(sliceRow)
    case "twapHistory":
      return []
    case "clearinghouseState":
      return venue.perpsState(asked.user, asked.dex)
    case "spotClearinghouseState":
      return { balances: venue.account(asked.user).balances }
    case "meta":
      return {
        universe: [...venue.perps].filter((coin) => dexOf(coin) === asked.dex).map((name) => ({ name, ...perpRules })),
        collateralToken: 0,
      }
    case "spotMeta":
      return spotMeta(venue)
    case "perpDexs":
      return [...venue.dexes()].map((name) => (name === "" ? null : { name }))
  }
}

export const wsUrl = "wss://hyperliquid.test/ws"

interface Reply {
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
