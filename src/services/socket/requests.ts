/** Queries and broadcasts over an open `/ws` socket. Nothing is ever queued for a socket that is not open. */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { type RequestError, ServerError } from "../../errors/request.js"
import { WsError } from "../../errors/WsError.js"
import type { Json, JsonObject } from "../../schema/Json.js"
import type { Connection } from "../../transport/socket/connection.js"
import type { Slot } from "../../transport/socket/pool.js"
import { makeGraphQL } from "../nodeApi/graphql.js"
import { type Operations, refusal } from "../nodeApi/operations.js"
import { makeRest } from "../nodeApi/rest.js"
import type { NodeHttp } from "../nodeHttp.js"
import { fitsFrame, Refusal } from "./nativeWs.js"

type Reply = Effect.Effect<Json, RequestError>

const asRequestError = (cause: WsError): RequestError => {
  if (!(cause.cause instanceof Refusal)) return new ServerError({ reason: "Network", message: cause.message, cause })
  return cause.cause.code === "queryFailed"
    ? refusal("queryApp", cause.cause.message)
    : new ServerError({ reason: "Status", status: 500, message: cause.message, cause })
}

const ask = (connection: Connection<JsonObject>, request: JsonObject, timeout: Duration.Duration): Reply =>
  Effect.mapError(connection.request(request, timeout), (error) => {
    if (error._tag === "WsError") return asRequestError(error)
    // The node takes a socket's requests one at a time, so later ones would only wait behind this one.
    if (error._tag === "ServerError" && error.reason === "Timeout") {
      connection.drop(new WsError({ reason: "Transport", message: error.message }))
    }
    return error
  })

export const operationsOverSocket = (
  http: NodeHttp,
  slot: Slot<JsonObject>,
  options: {
    readonly api: Operations["api"]
    readonly archiveUrl: string | undefined
    readonly timeout: Duration.Duration
  },
): Operations => {
  const send = (request: JsonObject, overHttp: () => Reply, recover?: (reply: Reply) => Reply): Reply =>
    Effect.suspend(() => {
      const connection = slot.current()
      if (connection === undefined || !fitsFrame(request)) return overHttp()
      const reply = ask(connection, request, options.timeout)
      return recover?.(reply) ?? reply
    })

  const base = options.api === "rest" ? makeRest(http, options.archiveUrl) : makeGraphQL(http)

  return {
    ...base,
    broadcast: (tx) => send({ method: "broadcast", tx }, () => base.broadcast(tx)),
    query: (query) => {
      const overHttp = (): Reply => base.query(query)
      return send({ method: "query", query }, overHttp, Effect.catchTag("ServerError", overHttp))
    },
  }
}
