/** `graphql-transport-ws`. A request is the payload of a `subscribe`, and each payload handed over is its `data`. */
import * as Either from "effect/Either"
import { WsError } from "../../errors/WsError.js"
import { isObject, type Json, type JsonObject } from "../../schema/codec/Json.js"
import type { Listener, Protocol } from "../../transport/socket/protocol.js"
import { readEnvelope } from "../graphqlEnvelope.js"

const failureOf = (envelope: Json): WsError => {
  const cause = Either.getOrUndefined(Either.flip(readEnvelope(envelope)))
  return cause?._tag === "GraphQLError"
    ? new WsError({ reason: "Subscription", message: `The server ended the subscription: ${cause.message}`, cause })
    : new WsError({ reason: "Decode", message: "A frame's payload is not a GraphQL result." })
}

export const graphqlWs = (url: string, maxSubscriptions: number): Protocol<JsonObject> => ({
  url,
  subprotocol: "graphql-transport-ws",
  ping: { type: "ping" },
  isPong: (frame) => isObject(frame) && frame.type === "pong",
  maxSubscriptions,
  open: (peer) => {
    const listeners = new Map<Json | undefined, Listener<JsonObject>>()
    const ids = new Map<Listener<JsonObject>, string>()
    // No id is used twice, so a frame that was on its way cannot reach a later subscription.
    let lastId = 0
    peer.send({ type: "connection_init" })

    return {
      subscribe: (listener) => {
        const id = String(++lastId)
        listeners.set(id, listener)
        ids.set(listener, id)
        peer.send({ type: "subscribe", id, payload: listener.request })
      },
      unsubscribe: (listener) => {
        const id = ids.get(listener)
        ids.delete(listener)
        if (listeners.delete(id)) peer.send({ type: "complete", id })
      },
      receive: (frame) => {
        if (!isObject(frame)) throw new TypeError("A frame must be an object")
        const { type, id, payload = null } = frame
        const listener = listeners.get(id)
        if (type === "next") {
          // A Dango node reports a failure here, and never in an `error` frame.
          const result = isObject(payload) && payload.errors === undefined ? payload.data : undefined
          const data = result ?? Either.getOrUndefined(readEnvelope(payload))
          if (data === undefined) listener?.end(failureOf(payload))
          else listener?.data(data)
        } else if (type === "error" || type === "complete") {
          listeners.delete(id)
          listener?.end(type === "error" ? failureOf({ errors: payload }) : undefined)
        } else if (type === "ping") peer.send({ type: "pong" })
        else if (type === "connection_ack") peer.ready()
      },
    }
  },
})
