/** A scripted Hyperliquid in your process. It opens no port and follows `Clock`, so `TestClock` drives it. */
import * as PlatformClient from "@effect/platform/HttpClient"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Socket from "@effect/platform/Socket"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Layer from "effect/Layer"
import type { InvalidInput } from "../errors/InvalidInput.js"
import * as Feed from "../Feed.js"
import { isObject, type Json, type JsonObject } from "../schema/Json.js"
import { parseJson } from "../schema/parseJson.js"
import { answerInfo } from "./hyperliquid/info.js"
import type * as Script from "./hyperliquid/script.js"
import { type Host, Session } from "./hyperliquid/session.js"
import { type Options, Venue } from "./hyperliquid/venue.js"
import { MemorySocket } from "./net/memorySocket.js"
import { type Connection, type Protocol, Sockets } from "./net/sockets.js"
import { scopedTime } from "./net/time.js"
import { Topic } from "./net/topic.js"

export type {
  BalanceInput,
  BookInput,
  CandleInput,
  FillInput,
  OrderInput,
  PositionInput,
} from "./hyperliquid/script.js"
export type { Options } from "./hyperliquid/venue.js"

/** What clients have done so far. */
export interface Traffic {
  /** The URL of each try to connect. */
  readonly connections: ReadonlyArray<string>
  /** The subscriptions of each socket that is open. */
  readonly sockets: ReadonlyArray<ReadonlyArray<JsonObject>>
  /** The text of each frame received. */
  readonly frames: ReadonlyArray<string>
  readonly requests: ReadonlyArray<{ readonly url: string; readonly body: Json }>
}

/** The script. Each change goes to the sockets that subscribe to it, and into the snapshots and REST replies. */
export class HyperliquidServer extends Context.Tag("effect-dango/HyperliquidServer")<
  HyperliquidServer,
  {
    /** Sets these mids and keeps the others. */
    readonly setMids: (mids: Readonly<Record<string, string>>) => Effect.Effect<void>
    readonly setBook: (coin: string, book: Script.BookInput) => Effect.Effect<void>
    readonly setCandle: (coin: string, interval: string, candle: Script.CandleInput) => Effect.Effect<void>
    /** Adds fills, oldest first, in one frame. */
    readonly addFills: (user: string, fills: ReadonlyArray<Script.FillInput>) => Effect.Effect<void>
    /** Places or changes orders, in one frame. */
    readonly updateOrders: (user: string, orders: ReadonlyArray<Script.OrderInput>) => Effect.Effect<void>
    readonly setPositions: (user: string, positions: ReadonlyArray<Script.PositionInput>) => Effect.Effect<void>
    readonly setBalances: (user: string, balances: ReadonlyArray<Script.BalanceInput>) => Effect.Effect<void>
    /** Lists or removes a perpetual. Subscribing to a coin that is not listed drops the socket. */
    readonly setListed: (coin: string, listed: boolean) => Effect.Effect<void>
    /** Sends a frame of your own to every socket. A string goes as it is. */
    readonly send: (frame: Json) => Effect.Effect<void>
    /** Fixes the reply to one `type` of request, or to `"providers"`. `undefined` ends that. */
    readonly setReply: (type: string, reply: { status?: number; body: Json } | undefined) => Effect.Effect<void>
    /** Cuts every socket. */
    readonly dropSockets: Effect.Effect<void>
    /** Leaves the present sockets open, but silent and deaf. */
    readonly stallSockets: Effect.Effect<void>
    /** While offline, every socket is cut or refused. REST still answers. */
    readonly setOnline: (online: boolean) => Effect.Effect<void>
    /** Waits until some socket has a subscription with these fields, such as `{ type: "userFills" }`. */
    readonly awaitSubscription: (fields: JsonObject) => Effect.Effect<void>
    readonly traffic: Effect.Effect<Traffic>
  }
>() {}

const wsUrl = "wss://hyperliquid.test/ws"
const providers = { providers: [{ key: "hyperliquid", name: "Hyperliquid", active: true, wsUrl }] }

const make = Effect.fnUntraced(function* (options: Options) {
  const time = yield* scopedTime
  const venue = new Venue(options, time.millis)
  const changes = new Topic<void>()
  const sessions = new Set<Session>()
  const host: Host = { venue, time, sessions, received: [], changed: () => changes.publish() }
  const connections: Array<string> = []
  const requests: Array<Traffic["requests"][number]> = []
  const replies = new Map<unknown, { status?: number; body: Json } | undefined>()
  const protocols = new Map<string, Protocol>()
  const network = new Sockets(protocols)
  const protocol: Protocol = {
    name: undefined,
    heartbeat: { every: Number.POSITIVE_INFINITY, patience: Number.POSITIVE_INFINITY },
    open: (connection) => new Session(host, connection),
  }

  const connect = (url: string): WebSocket => {
    connections.push(url)
    protocols.set(new URL(url).pathname, protocol)
    return new MemorySocket(url, [], network)
  }

  const respond = (method: string, url: URL, text: string): Response => {
    const body = Either.getOrNull(parseJson(text))
    requests.push({ url: url.href, body })
    const isDiscovery = method === "GET" && url.pathname.endsWith("/providers")
    if (!isDiscovery && !(method === "POST" && url.pathname.endsWith("/info"))) return new Response("", { status: 404 })
    const fixed = replies.get(isDiscovery ? "providers" : isObject(body) && body.type)
    const answer = fixed !== undefined ? fixed.body : isDiscovery ? providers : answerInfo(venue, body)
    if (answer === undefined) return new Response("The request could not be read", { status: 422 })
    return new Response(JSON.stringify(answer), { status: fixed?.status ?? 200 })
  }

  const http = PlatformClient.make((request, url) =>
    Effect.sync(() => {
      const text = request.body._tag === "Uint8Array" ? new TextDecoder().decode(request.body.body) : ""
      return HttpClientResponse.fromWeb(request, respond(request.method, url, text))
    }),
  )

  const eachSocket = (act: (connection: Connection) => void): Effect.Effect<void> =>
    Effect.sync(() => network.open.forEach(act))
  const sockets = (): Traffic["sockets"] => [...sessions].map(({ subscriptions }) => [...subscriptions.values()])
  const hasSubscription = ({ user, ...fields }: JsonObject): boolean => {
    const wanted = Object.entries(typeof user === "string" ? { ...fields, user: user.toLowerCase() } : fields)
    return sockets().some((all) => all.some((each) => wanted.every(([name, value]) => each[name] === value)))
  }

  const server = HyperliquidServer.of({
    setMids: (mids) => Effect.sync(() => venue.setMids(mids)),
    setBook: (coin, book) => Effect.sync(() => venue.setBook(coin, book)),
    setCandle: (coin, interval, candle) => Effect.sync(() => venue.setCandle(coin, interval, candle)),
    addFills: (user, fills) => Effect.sync(() => venue.addFills(user.toLowerCase(), fills)),
    updateOrders: (user, orders) => Effect.sync(() => venue.updateOrders(user.toLowerCase(), orders)),
    setPositions: (user, positions) => Effect.sync(() => venue.setPositions(user.toLowerCase(), positions)),
    setBalances: (user, balances) => Effect.sync(() => venue.setBalances(user.toLowerCase(), balances)),
    setListed: (coin, listed) => Effect.sync(() => void (listed ? venue.perps.add(coin) : venue.perps.delete(coin))),
    send: (frame) => eachSocket((each) => each.send(typeof frame === "string" ? frame : JSON.stringify(frame))),
    setReply: (type, reply) => Effect.sync(() => void replies.set(type, reply)),
    dropSockets: Effect.sync(() => network.dropAll()),
    stallSockets: eachSocket((connection) => connection.stall()),
    setOnline: (online) =>
      Effect.sync(() => {
        network.toRefuse = online ? 0 : Number.POSITIVE_INFINITY
        if (!online) network.dropAll()
      }),
    awaitSubscription: (fields) =>
      Effect.async((resume) => {
        const check = (): void => {
          if (!hasSubscription(fields)) return
          stop()
          resume(Effect.void)
        }
        const stop = changes.listen(check)
        check()
        return Effect.sync(stop)
      }),
    traffic: Effect.sync(() => ({
      connections: [...connections],
      sockets: sockets(),
      frames: [...host.received],
      requests: [...requests],
    })),
  })

  yield* Effect.addFinalizer(() => server.setOnline(false))
  return Context.make(HyperliquidServer, server).pipe(
    Context.add(PlatformClient.HttpClient, http),
    Context.add(Socket.WebSocketConstructor, connect),
  )
})

/** The two platform services, backed by the server. It answers for every host, so nothing reaches the network. */
export const layer = (
  options: Options = {},
): Layer.Layer<HyperliquidServer | PlatformClient.HttpClient | Socket.WebSocketConstructor> =>
  Layer.scopedContext(make(options))

/** The `"hyperliquid"` provider on the server. It keeps the platform services to itself, so it merges with a sandbox. */
export const layerClient = (
  options: Options & Pick<Feed.HyperliquidOptions, "dexes" | "socket"> = {},
): Layer.Layer<HyperliquidServer | Feed.Installed<"hyperliquid">, InvalidInput> =>
  Layer.provide(
    Layer.merge(
      Feed.layerHyperliquid({ wsUrl, dexes: options.dexes, socket: options.socket }),
      Layer.service(HyperliquidServer),
    ),
    layer(options),
  )
