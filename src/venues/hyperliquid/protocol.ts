/** Hyperliquid's socket. Nothing on it has an id, so each frame is routed by what it holds. */
import * as Either from "effect/Either"
import { WsError } from "../../errors/WsError.js"
import { clip } from "../../schema/codec/input.js"
import { isArray, isObject, type Json, type JsonObject } from "../../schema/codec/Json.js"
import { parseJson } from "../../schema/codec/parseJson.js"
import type { Conversation, Listener, Peer, Protocol } from "../../transport/socket/protocol.js"

/** Marks a subscription that a caller wrote, which may be of any `type` and have any fields. JSON leaves it out. */
export const raw = Symbol("raw")

export type Subscription = OwnSubscription | RawSubscription

export type RawSubscription = Omit<OwnSubscription, "type"> & { readonly [raw]: true; readonly type: string }

type OwnSubscription = {
  readonly type:
    | "allMids"
    | "l2Book"
    | "bbo"
    | "trades"
    | "candle"
    | "activeAssetCtx"
    | "orderUpdates"
    | "userFills"
    | "userTwapSliceFills"
    | "twapStates"
    | "clearinghouseState"
    | "allDexsClearinghouseState"
    | "spotState"
  readonly coin?: string
  readonly interval?: string
  readonly user?: string
  readonly dex?: string
  readonly fast?: true
}

/** A subscription, a request whose listener gets its `response`, or a ping whose listener gets the next pong. */
export type Message =
  Subscription | { readonly type: "action" | "info"; readonly payload: Json } | { readonly type: "ping" }

/** Over all sockets of one IP address. */
export const maxSubscriptions = 1000

/** The channel of the frame that says a subscription has begun. */
export const acknowledged = "subscriptionResponse"

const text = (value: Json | undefined): string => (typeof value === "string" ? value : "")

/** The same for a subscription and for the venue's echo of it, which has other keys in another order. */
export const keyOf = ({ type, coin, interval, user, dex }: JsonObject): string =>
  `${text(type)} ${text(coin)} ${text(interval)} ${text(user).toLowerCase()} ${text(dex)}`

const keyOfData = (type: string, { coin, s, i, user, dex }: JsonObject): string =>
  keyOf({ type: type === "activeSpotAssetCtx" ? "activeAssetCtx" : type, coin: coin ?? s, interval: i, user, dex })

/** The channels whose frames are known to say which market, user or dex they are about. */
const selfNaming = /^(allMids|l2Book|bbo|trades|candle|openOrders|user[FHNT].*|active.*|assetCtxs|.*States?)$/

/** The channel of a subscription whose frames do not say that, and so can have only one of its kind on a socket. */
const soleChannelOf = ({ type }: JsonObject): string | undefined =>
  selfNaming.test(text(type)) ? undefined : type === "userEvents" ? "user" : text(type)

/** The message or the subscription that an error's text quotes. */
const quotedIn = (message: string): JsonObject | undefined => {
  const quoted = Either.getOrUndefined(parseJson(message.slice(Math.max(0, message.indexOf("{")))))
  if (!isObject(quoted) || quoted.method === "unsubscribe") return undefined
  return isObject(quoted.subscription) ? quoted.subscription : quoted
}

/** Subscribers get whole frames. One that has had no answer yet also gets pongs, and errors that name no request. */
const converse = (peer: Peer): Conversation<Message> => {
  const listeners = new Map<string, Set<Listener<Message>>>()
  const unanswered = new Set<Listener<Message>>()
  const requests = new Map<Json | undefined, Listener<Message>>()
  const pings = new Set<Listener<Message>>()
  let lastId = 0
  // Whose each sole channel is. After a change of user, the last one's frames may still come until the acknowledgement.
  const owners = new Map<Json | undefined, string>()

  const listenersOf = (key: string): ReadonlyArray<Listener<Message>> => [...(listeners.get(key) ?? [])]

  const deliver = (to: ReadonlyArray<Listener<Message>>, frame: Json): void => {
    for (const listener of to) {
      unanswered.delete(listener)
      listener.data(frame)
    }
  }

  const acknowledge = (subscription: JsonObject, onlyUnanswered: boolean): void => {
    const key = keyOf(subscription)
    const to = listenersOf(key).filter((listener) => !onlyUnanswered || unanswered.has(listener))
    const sole = soleChannelOf(subscription)
    if (sole && (to.length > 0 || !onlyUnanswered)) owners.set(sole, key)
    deliver(to, { channel: acknowledged })
  }

  const onError = (message: string, frame: Json): void => {
    if (message.startsWith("Already unsubscribed")) return
    const quoted = quotedIn(message)
    if (message.startsWith("Already subscribed")) acknowledge(quoted ?? {}, true)
    else if (quoted === undefined) for (const listener of [...unanswered]) listener.data(frame)
    else if (quoted.method === "post") requests.get(quoted.id)?.data(unreadable)
    else for (const listener of listenersOf(keyOf(quoted))) listener.end(refusal(message))
  }

  const onData = (channel: string, data: JsonObject, frame: Json): void => {
    if (channel === "post") requests.get(data.id)?.data(data.response ?? null)
    else if (channel !== acknowledged) {
      const to = listenersOf(keyOfData(channel, data))
      // The last frames of a fast book may follow the subscription to a deep one.
      deliver(data.fast === true ? to.filter(({ request }) => "fast" in request) : to, frame)
    } else if (data.method === "subscribe" && isObject(data.subscription)) acknowledge(data.subscription, false)
  }

  peer.ready()
  return {
    subscribe: (listener) => {
      const { request: subscription } = listener
      if (subscription.type === "action" || subscription.type === "info") {
        requests.set(++lastId, listener)
        return peer.sendRequest({ method: "post", id: lastId, request: subscription })
      }
      if (subscription.type === "ping") {
        pings.add(listener)
        return peer.sendRequest({ method: "ping" })
      }
      const key = keyOf(subscription)
      const others = listeners.get(key)
      // A newcomer needs the snapshot that only a fresh subscription brings.
      if (others !== undefined) peer.send({ method: "unsubscribe", subscription })
      listeners.set(key, (others ?? new Set()).add(listener))
      unanswered.add(listener)
      const sole = soleChannelOf(subscription)
      if (sole && !owners.has(sole)) owners.set(sole, key)
      peer.send({ method: "subscribe", subscription })
    },
    unsubscribe: (listener) => {
      if (pings.delete(listener)) return
      for (const [id, waiting] of requests) if (waiting === listener) return void requests.delete(id)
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
      const subject = isArray(data) ? data[0] : data
      if (channel === "error") onError(text(data), frame)
      else if (channel === "pong") for (const listener of [...unanswered, ...pings]) listener.data(frame)
      else if (owners.has(channel)) deliver(listenersOf(owners.get(channel) ?? ""), frame)
      else if (isObject(subject)) onData(text(channel), subject, frame)
    },
  }
}

const unreadable: Json = { type: "error", payload: "422 The request could not be read" }

const routeOf = (subscription: JsonObject): string => soleChannelOf(subscription) ?? keyOf(subscription)

/**
 * Frames cannot be relied on to say which of two such subscriptions they are for. Raw ones stay apart from ours, which
 * they could rob of the socket or feed with another grouping of a book or of fills.
 */
const clash = (one: Message, other: Message): boolean => {
  if (raw in one || raw in other) return !(raw in one && raw in other) || routeOf(one) === routeOf(other)
  return (
    (one.type === "orderUpdates" && other.type === "orderUpdates" && one.user !== other.user) ||
    (one.type === "l2Book" && other.type === "l2Book" && one.coin === other.coin && one.fast !== other.fast)
  )
}

export const refusal = (said: string): WsError =>
  new WsError({ reason: "Subscription", message: `Hyperliquid refused the subscription: ${clip(said, 300)}` })

export const protocol = (url: string): Protocol<Message> => ({
  url,
  ping: { method: "ping" },
  isPong: (frame) => isObject(frame) && frame.channel === "pong",
  maxSubscriptions,
  maxSockets: 10,
  canShare: (one, other) => !clash(one, other),
  // Such as its greeting. Text that opens like an object is a frame that broke, and may have held a fill.
  ignores: (text) => !text.trimStart().startsWith("{"),
  open: converse,
})
