/** Hyperliquid's `POST /info`, within its limit of 1200 weight a minute. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { FeedError } from "../../../errors/FeedError.js"
import type { RequestError } from "../../../errors/request.js"
import { decodeReply } from "../../../internal/decodeReply.js"
import { isArray, type JsonObject } from "../../../schema/Json.js"
import type { HttpClient, RequestOptions } from "../../../services/HttpClient.js"
import type { RateLimiter } from "../../../transport/RateLimiter.js"
import type { Endpoints } from "./endpoints.js"
import * as Wire from "./wire.js"

export type InfoError = FeedError | RequestError

/** The limiter counts in units of 2, the weight of the lightest request. */
export const rateLimit = { limit: 600, window: "1 minute" } as const

interface Cost {
  readonly units: number
  /** The reply costs one more unit for each this many rows. */
  readonly rowsPerUnit?: number
}

const light: Cost = { units: 1 }
const heavy: Cost = { units: 10 }
const history: Cost = { units: 10, rowsPerUnit: 40 }
const candleHistory: Cost = { units: 10, rowsPerUnit: 120 }

/** The main dex is `""`, and goes unnamed. */
export const onDex = (dex: string): { readonly dex?: string } => (dex === "" ? {} : { dex })

export const makeInfo = (
  http: HttpClient["Type"],
  limiter: RateLimiter["Type"],
  endpoints: Effect.Effect<Endpoints, InfoError>,
) => {
  // Rows are paid for before the next request, so that a reply is never held back.
  let owed = 0

  const method = <A, I>(type: string, reply: Schema.Schema<A, I>, { units, rowsPerUnit }: Cost) => {
    const decode = decodeReply(reply)
    return Effect.fnUntraced(function* (
      fields: JsonObject = {},
      options?: RequestOptions,
    ): Effect.fn.Return<A, InfoError> {
      const { infoUrl } = yield* endpoints
      // The client takes the last unit itself.
      const due = owed + units - 1
      owed = 0
      yield* Effect.replicateEffect(limiter.acquire("read"), due, { discard: true })
      const json = yield* http.request({ ...options, baseUrl: infoUrl, path: [], body: { type, ...fields } })
      if (rowsPerUnit !== undefined && isArray(json)) owed += Math.floor(json.length / rowsPerUnit)
      return yield* decode(json)
    })
  }

  return {
    allMids: method("allMids", Wire.Mids, light),
    l2Book: method("l2Book", Schema.NullOr(Wire.Book), light),
    candleSnapshot: method("candleSnapshot", Schema.Array(Wire.Candle), candleHistory),
    frontendOpenOrders: method("frontendOpenOrders", Schema.Array(Wire.Order), heavy),
    historicalOrders: method("historicalOrders", Schema.Array(Wire.OrderUpdate), history),
    orderStatus: method("orderStatus", Wire.OrderLookup, light),
    userFills: method("userFills", Schema.Array(Wire.Fill), history),
    userFillsByTime: method("userFillsByTime", Schema.Array(Wire.Fill), history),
    clearinghouseState: method("clearinghouseState", Wire.PerpsState, light),
    spotClearinghouseState: method("spotClearinghouseState", Wire.SpotState, light),
    meta: method("meta", Wire.Meta, heavy),
    spotMeta: method("spotMeta", Wire.SpotMeta, heavy),
    perpDexs: method("perpDexs", Wire.PerpDexs, heavy),
  }
}

export type Info = ReturnType<typeof makeInfo>
