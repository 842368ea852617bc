/** Hyperliquid's `POST /info`, within its limit on weight. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { FeedError } from "../../errors/FeedError.js"
import type { RequestError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { makeGate } from "../../internal/gate.js"
import { CurrentPriority } from "../../internal/priority.js"
import { isArray, type Json, type JsonObject } from "../../schema/Json.js"
import type { Http } from "../../transport/http/client.js"
import type { Limiter } from "../../transport/limiter/limiter.js"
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
const candleHistory: Weight = { base: 20, rowsPerUnit: 60 }

export interface InfoOptions {
  /** Whether the policy's `reads` schedule applies. Default true. */
  readonly retry?: boolean | undefined
  /** How many rows the reply can have, where that is known. They are then paid for with the request. */
  readonly rows?: number | undefined
}

export type InfoMethod<A> = (fields?: JsonObject, options?: InfoOptions) => Effect.Effect<A, InfoError>

/** The main dex is `""`, and goes unnamed. */
export const onDex = (dex: string): { readonly dex?: string } => (dex === "" ? {} : { dex })

export const makeInfo = (http: Http, limiter: Limiter, endpoints: Effect.Effect<Endpoints, InfoError>) => {
  // Rows add up to 100, and reads leave 120 of the limit free. So a lane has one request of unknown weight at a time.
  const gates = { read: makeGate(1), write: makeGate(1), sync: makeGate(1), cancel: makeGate(1) }

  const sendOnce = (
    request: { readonly baseUrl: string; readonly body: Json },
    { base, rowsPerUnit }: Weight,
    rows: number | undefined,
  ): Effect.Effect<Json, RequestError> => {
    if (rowsPerUnit === undefined) return http.send({ ...request, path: [], cost: base })
    const paid = Math.ceil((rows ?? 0) / rowsPerUnit)
    const send = Effect.tap(http.send({ ...request, path: [], cost: base + paid }), (reply) =>
      Effect.ignoreLogged(limiter.charge(isArray(reply) ? Math.ceil(reply.length / rowsPerUnit) - paid : 0)),
    )
    return rows === undefined ? Effect.flatMap(CurrentPriority, (lane) => gates[lane](send)) : send
  }

  const method = <A, I>(type: string, reply: Schema.Schema<A, I>, weight: Weight): InfoMethod<A> => {
    const decode = decodeReply(reply)
    return (fields, { retry = true, rows } = {}) =>
      Effect.flatMap(endpoints, ({ infoUrl }) => {
        const send = sendOnce({ baseUrl: infoUrl, body: { type, ...fields } }, weight, rows)
        return Effect.flatMap(retry ? http.retried(send) : send, decode)
      })
  }

  return {
    /** Makes a request of any other `type`. */
    method,
    allMids: method("allMids", Wire.Mids, light),
    l2Book: method("l2Book", Schema.NullOr(Wire.Book), light),
    candleSnapshot: method("candleSnapshot", Schema.Array(Wire.Candle), candleHistory),
    frontendOpenOrders: method("frontendOpenOrders", Schema.Array(Wire.Order), heavy),
    historicalOrders: method("historicalOrders", Schema.Array(Wire.OrderUpdate), history),
    orderStatus: method("orderStatus", Wire.OrderLookup, light),
    userFills: method("userFills", Wire.Fills, history),
    userFillsByTime: method("userFillsByTime", Wire.Fills, history),
    userTwapSliceFills: method("userTwapSliceFills", Wire.SliceFills, history),
    userTwapSliceFillsByTime: method("userTwapSliceFillsByTime", Wire.SliceFills, history),
    clearinghouseState: method("clearinghouseState", Wire.PerpsState, light),
    spotClearinghouseState: method("spotClearinghouseState", Wire.SpotState, light),
    meta: method("meta", Wire.Meta, heavy),
    spotMeta: method("spotMeta", Wire.SpotMeta, heavy),
    perpDexs: method("perpDexs", Wire.PerpDexs, heavy),
  }
}

export type Info = ReturnType<typeof makeInfo>
