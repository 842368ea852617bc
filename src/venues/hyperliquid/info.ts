/** Hyperliquid's `POST /info`, within its limit on weight. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { FeedError } from "../../errors/FeedError.js"
import type { RequestError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { CurrentPriority } from "../../internal/priority.js"
import { isArray, type Json, type JsonObject } from "../../schema/codec/Json.js"
import type { Http } from "../../transport/http.js"
import type { Limiter } from "../../transport/limiter.js"
import type { Endpoints } from "./endpoints.js"
import * as Wire from "./wire.js"

export type InfoError = FeedError | RequestError

export interface Weight {
  readonly base: number
  /** The reply weighs 1 more for each this many rows. */
  readonly rowsPerUnit?: number
}

export const light: Weight = { base: 2 }
export const heavy: Weight = { base: 20 }
export const history: Weight = { base: 20, rowsPerUnit: 20 }

/** As the venue charges each `type` of request. */
const weightOfType = (type: string): Weight => {
  if (/^(allMids|l2Book|orderStatus|exchangeStatus|(spotC|c)learinghouseState)$/.test(type)) return light
  if (type === "userRole") return { base: 60 }
  if (type === "candleSnapshot") return { base: 20, rowsPerUnit: 60 }
  return /Fills|[hH]istor|Funding|recentTrades|delegatorRewards|validatorStats/.test(type) ? history : heavy
}

/** What the longest reply adds: 2000 rows. */
const mostForRows = 100

export interface InfoOptions {
  /** Whether the policy's `reads` schedule applies. Default true. */
  readonly retry?: boolean | undefined
  /** How many rows the reply can have, where that is known. Less of the limit is then held for it. */
  readonly rows?: number | undefined
}

export type InfoMethod<A> = (fields?: JsonObject, options?: InfoOptions) => Effect.Effect<A, InfoError>

/** The main dex is `""`, and goes unnamed. */
export const onDex = (dex: string): { readonly dex?: string } => (dex === "" ? {} : { dex })

/** What is kept for exits is spent by no heavy read, and no exit queues behind one. */
const notAsExit = <A, E>(read: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.flatMap(CurrentPriority, (priority) =>
    priority === "cancel" ? Effect.provideService(read, CurrentPriority, "check") : read,
  )

export const makeInfo = (http: Http, limiter: Limiter, endpoints: Effect.Effect<Endpoints, InfoError>) => {
  const sendOnce = (
    request: { readonly baseUrl: string; readonly body: Json },
    { base, rowsPerUnit }: Weight,
    rows: number | undefined,
  ): Effect.Effect<Json, RequestError> => {
    const send = (cost: number): Effect.Effect<Json, RequestError> => http.send({ ...request, path: [], cost })
    if (rowsPerUnit === undefined) return send(base)
    const weightOf = (count: number): number => Math.ceil(count / rowsPerUnit)
    return Effect.flatMap(CurrentPriority, (priority) =>
      limiter.metered(priority, send(0), {
        cost: base,
        mostExtra: rows === undefined ? mostForRows : weightOf(rows),
        extraOf: (reply) => (isArray(reply) ? weightOf(reply.length) : 0),
      }),
    )
  }

  const method = <A, I>(type: string, reply: Schema.Schema<A, I>): InfoMethod<A> => {
    const weight = weightOfType(type)
    const decode = decodeReply(reply)
    return (fields, { retry = true, rows } = {}) =>
      Effect.flatMap(endpoints, ({ infoUrl }) => {
        const send = sendOnce({ baseUrl: infoUrl, body: { type, ...fields } }, weight, rows)
        const once = weight.base > light.base ? notAsExit(send) : send
        return Effect.flatMap(retry ? http.retried(once) : once, decode)
      })
  }

  return {
    /** Makes a request of any other `type`. */
    method,
    allMids: method("allMids", Wire.Mids),
    frontendOpenOrders: method("frontendOpenOrders", Schema.Array(Wire.Order)),
    historicalOrders: method("historicalOrders", Schema.Array(Wire.OrderUpdate)),
    orderStatus: method("orderStatus", Wire.OrderLookup),
    userFills: method("userFills", Wire.Fills),
    userFillsByTime: method("userFillsByTime", Wire.Fills),
    userTwapSliceFills: method("userTwapSliceFills", Wire.SliceFills),
    userTwapSliceFillsByTime: method("userTwapSliceFillsByTime", Wire.SliceFills),
    clearinghouseState: method("clearinghouseState", Wire.PerpsState),
    spotClearinghouseState: method("spotClearinghouseState", Wire.SpotState),
    meta: method("meta", Wire.Meta),
    spotMeta: method("spotMeta", Wire.SpotMeta),
    perpDexs: method("perpDexs", Wire.PerpDexs),
  }
}

export type Info = ReturnType<typeof makeInfo>
