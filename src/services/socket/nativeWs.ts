/** Dango's own `/ws`: its protocol, and the queries and broadcasts that go over it. */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { type RequestError, ServerError } from "../../errors/request.js"
import { WsError } from "../../errors/WsError.js"
import { clip } from "../../schema/codec/input.js"
import { isObject, type Json, type JsonObject } from "../../schema/codec/Json.js"
import type { Connection } from "../../transport/socket/connection.js"
import type { Slot } from "../../transport/socket/pool.js"
import type { Listener, Protocol } from "../../transport/socket/protocol.js"
import { makeGraphQL } from "../nodeApi/graphql.js"
import { type Operations, refusal } from "../nodeApi/operations.js"
import { makeRest } from "../nodeApi/rest.js"
import type { NodeHttp } from "../nodeHttp.js"

/** The `cause` of an error that the node sent. */
export class Refusal {
  constructor(
    readonly code: string,
    readonly message: string,
  ) {}
}

const failureOf = (error: Json): WsError => {
  const { code, message } = isObject(error) ? error : { code: undefined, message: error }
  const text = (value: Json | undefined): string => clip(typeof value === "string" ? value : "unknown", 4_000)
  const cause = new Refusal(text(code), text(message))
  return new WsError({ reason: "Subscription", message: `The server said ${cause.code}: ${cause.message}`, cause })
}

// A node drops the socket at a frame above 64 KiB. The rest is room for the id.
const maxRequestBytes = 65_536 - 32

const fitsFrame = (request: JsonObject): boolean =>
  new TextEncoder().encode(JSON.stringify(request)).length <= maxRequestBytes

const tooLarge = (): WsError =>
  new WsError({ reason: "Subscription", message: "The subscription is above the 64 KiB that /ws takes. Split it." })

/** A request is a client message without its id: a `subscribe`, a `query` or a `broadcast`. */
export const nativeWs = (url: string, maxSubscriptions: number): Protocol<JsonObject> => ({
  url,
  ping: { method: "ping" },
  isPong: (frame) => isObject(frame) && frame.channel === "pong",
  maxSubscriptions,
  open: (peer) => {
    const listeners = new Map<Json | undefined, Listener<JsonObject>>()
    const ids = new Map<Listener<JsonObject>, number>()
    // The node answers in order and gives no id when it cannot parse a message, so that one is the oldest here.
    const unanswered = new Set<Json | undefined>()
    let lastId = 0
    peer.ready()

    return {
      subscribe: (listener) => {
        if (listener.request.method === "subscribe" && !fitsFrame(listener.request)) return listener.end(tooLarge())
        const id = ++lastId
        listeners.set(id, listener)
        ids.set(listener, id)
        unanswered.add(id)
        peer.send({ ...listener.request, id })
      },
      unsubscribe: (listener) => {
        const id = ids.get(listener)
        ids.delete(listener)
        if (listeners.delete(id) && listener.request.method === "subscribe") peer.send({ method: "unsubscribe", id })
      },
      receive: (frame) => {
        if (!isObject(frame)) throw new TypeError("A frame must be an object")
        const { channel, data, error } = frame
        const [id] = channel === "error" && frame.id === undefined ? unanswered : [frame.id]
        const listener = listeners.get(id)
        unanswered.delete(id)
        if (error !== undefined && error !== null) {
          listeners.delete(id)
          listener?.end(failureOf(error))
        } else if (channel !== "subscriptionResponse" && channel !== "pong") listener?.data(data ?? null)
      },
    }
  },
})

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

/** Nothing is ever queued for a socket that is not open. */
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

  // A second copy is sent because the first has no reply, so it takes the other way.
  const unanswered = new WeakSet<object>()

  return {
    ...base,
    broadcast: (tx) =>
      Effect.suspend(() => {
        if (unanswered.has(tx)) return base.broadcast(tx)
        unanswered.add(tx)
        const reply = send({ method: "broadcast", tx }, () => base.broadcast(tx))
        return Effect.ensuring(
          reply,
          Effect.sync(() => unanswered.delete(tx)),
        )
      }),
    query: (query) => {
      const overHttp = (): Reply => base.query(query)
      return send({ method: "query", query }, overHttp, Effect.catchTag("ServerError", overHttp))
    },
  }
}
