/** Hyperliquid's socket. Nothing on it has an id, so each frame is routed by what it holds. */
import * as Either from "effect/Either"
import { WsError } from "../../../errors/WsError.js"
import { clip } from "../../../schema/input.js"
import { isObject, type Json, type JsonObject } from "../../../schema/Json.js"
import { parseJson } from "../../../schema/parseJson.js"
import type { Conversation, Listener, Peer, Protocol } from "../../../transport/socket/protocol.js"

export type Subscription = {
  readonly type: "allMids" | "l2Book" | "candle" | "orderUpdates" | "userFills" | "clearinghouseState" | "spotState"
  readonly coin?: string
  readonly interval?: string
  readonly user?: string
  readonly dex?: string
}

/** The channel of the frame that says a subscription has begun. */
export const acknowledged = "subscriptionResponse"

const text = (value: Json | undefined): string => (typeof value === "string" ? value : "")

/** The same for a subscription and for the venue's echo of it, which has other keys in another order. */
export const keyOf = ({ type, coin, interval, user, dex }: JsonObject): string =>
  [text(type), text(coin), text(interval), text(user).toLowerCase(), text(dex)].join(" ")

const keyOfData = (type: string, { coin, s, i, user, dex }: JsonObject): string =>
  keyOf({ type, coin: coin ?? s, interval: i, user, dex })

/** The subscription that an error's text quotes. */
const quotedIn = (message: string): JsonObject | undefined => {
  const quoted = Either.getOrUndefined(parseJson(message.slice(Math.max(0, message.indexOf("{")))))
  if (!isObject(quoted) || quoted.method === "unsubscribe") return undefined
  return isObject(quoted.subscription) ? quoted.subscription : quoted
}

/** Listeners get whole frames. One that has had no answer yet also gets pongs, and errors that name no request. */
const converse = (peer: Peer): Conversation<Subscription> => {
  const listeners = new Map<string, Set<Listener<Subscription>>>()
  const unanswered = new Set<Listener<Subscription>>()
  // Order updates name no user. After a change of user, the last one's may still come until the acknowledgement.
  let orderOwner: string | undefined

  const listenersOf = (key: string): ReadonlyArray<Listener<Subscription>> => [...(listeners.get(key) ?? [])]

  const deliver = (to: ReadonlyArray<Listener<Subscription>>, frame: Json): void => {
    for (const listener of to) {
      unanswered.delete(listener)
      listener.data(frame)
    }
  }

  const acknowledge = (subscription: JsonObject, onlyUnanswered: boolean): void => {
    const key = keyOf(subscription)
    const to = listenersOf(key).filter((listener) => !onlyUnanswered || unanswered.has(listener))
    if (subscription.type === "orderUpdates" && (to.length > 0 || !onlyUnanswered)) orderOwner = key
    deliver(to, { channel: acknowledged })
  }

  const onError = (message: string, frame: Json): void => {
    if (message.startsWith("Already unsubscribed")) return
    const subscription = quotedIn(message)
    if (message.startsWith("Already subscribed")) acknowledge(subscription ?? {}, true)
    else if (subscription === undefined) for (const listener of [...unanswered]) listener.data(frame)
    else for (const listener of listenersOf(keyOf(subscription))) listener.end(refusal(message))
  }

  peer.ready()
  return {
    subscribe: (listener) => {
      const { request: subscription } = listener
      const key = keyOf(subscription)
      const others = listeners.get(key)
      // A newcomer needs the snapshot that only a fresh subscription brings.
      if (others !== undefined) peer.send({ method: "unsubscribe", subscription })
      listeners.set(key, (others ?? new Set()).add(listener))
      unanswered.add(listener)
      if (subscription.type === "orderUpdates") orderOwner ??= key
      peer.send({ method: "subscribe", subscription })
    },
    unsubscribe: (listener) => {
      const key = keyOf(listener.request)
      unanswered.delete(listener)
      listeners.get(key)?.delete(listener)
      if (listeners.get(key)?.size !== 0) return
      listeners.delete(key)
      peer.send({ method: "unsubscribe", subscription: listener.request })
    },
    receive: (frame) => {
      if (!isObject(frame)) return
      const { channel, data } = frame
      if (channel === "error") onError(text(data), frame)
      else if (channel === "pong") for (const listener of [...unanswered]) listener.data(frame)
      else if (channel === "orderUpdates") deliver(listenersOf(orderOwner ?? ""), frame)
      else if (!isObject(data)) return
      else if (channel !== acknowledged) deliver(listenersOf(keyOfData(text(channel), data)), frame)
      else if (data.method === "subscribe" && isObject(data.subscription)) acknowledge(data.subscription, false)
    },
  }
}

export const refusal = (said: string): WsError =>
  new WsError({ reason: "Subscription", message: `Hyperliquid refused the subscription: ${clip(said, 300)}` })

export const protocol = (url: string): Protocol<Subscription> => ({
  url,
  ping: { method: "ping" },
  maxSubscriptions: 1000,
  maxSockets: 10,
  canShare: (one, other) => one.type !== "orderUpdates" || other.type !== "orderUpdates" || one.user === other.user,
  // Such as its greeting. Text that opens like an object is a frame that broke, and may have held a fill.
  ignores: (text) => !text.trimStart().startsWith("{"),
  open: converse,
})
