/** A scripted Hyperliquid in your process. It opens no port and follows `Clock`, so `TestClock` drives it. */
import * as PlatformClient from "@effect/platform/HttpClient"
import * as Socket from "@effect/platform/Socket"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import * as Feed from "../Feed.js"
import { checkInput, passedOn } from "../schema/codec/input.js"
import type { Json, JsonObject } from "../schema/codec/Json.js"
import { weightLimit } from "./hyperliquid/requestWeights.js"
import type * as Script from "./hyperliquid/scripted/script.js"
import { Rest, wsUrl } from "./hyperliquid/scripted/scriptedRest.js"
import { type Options, Venue } from "./hyperliquid/scripted/scriptedVenue.js"
import { HyperliquidSockets, type SocketVenue } from "./hyperliquid/socketServer.js"
import { MemorySocket } from "./net/inProcess.js"
import type { Connection } from "./net/sockets.js"
import { scopedTime } from "./net/time.js"

export type {
  BalanceInput,
  BookInput,
  CandleInput,
  FillInput,
  OrderInput,
  PositionInput,
  TradeInput,
} from "./hyperliquid/scripted/script.js"
export type { Options } from "./hyperliquid/scripted/scriptedVenue.js"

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
    /** Adds fills, oldest first, in one frame. Those with a `twapId` go in a frame of TWAP slices. */
    readonly addFills: (user: string, fills: ReadonlyArray<Script.FillInput>) => Effect.Effect<void>
    /** Places or changes orders, in one frame. */
    readonly updateOrders: (user: string, orders: ReadonlyArray<Script.OrderInput>) => Effect.Effect<void>
    readonly setPositions: (user: string, positions: ReadonlyArray<Script.PositionInput>) => Effect.Effect<void>
    readonly setBalances: (user: string, balances: ReadonlyArray<Script.BalanceInput>) => Effect.Effect<void>
    /** Lists or removes a perpetual. Subscribing to a coin that is not listed drops the socket. */
    readonly setListed: (coin: string, listed: boolean) => Effect.Effect<void>
    /** Sends a frame of your own to every socket. A string goes as it is. */
    readonly send: (frame: Json) => Effect.Effect<void>
    /** Fixes the reply to one `type` of request or action, or to `"providers"`. `undefined` ends that. */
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

/** More of the script. Both layers give it beside `HyperliquidServer`. */
export class Controls extends Context.Tag("effect-dango/HyperliquidServer/Controls")<
  Controls,
  {
    /** Adds public trades, oldest first, in one frame. A subscription opens with the last 30. */
    readonly addTrades: (coin: string, trades: ReadonlyArray<Script.TradeInput>) => Effect.Effect<void>
    /** Silences the present subscriptions with these fields, while their sockets go on. New ones work. */
    readonly muteSubscriptions: (fields: JsonObject) => Effect.Effect<void>
  }
>() {}

const hasFields =
  ({ user, ...fields }: JsonObject) =>
  (subscription: JsonObject): boolean =>
    Object.entries(typeof user === "string" ? { ...fields, user: user.toLowerCase() } : fields).every(
      ([name, value]) => subscription[name] === value,
    )

const checkOptions = checkInput(
  Schema.Struct({
    perps: Schema.optional(Schema.Array(Schema.String)),
    spot: Schema.optional(Schema.Record({ key: Schema.String, value: Schema.String })),
    snapshotFills: Schema.optional(Schema.NonNegative),
    keptFills: Schema.optional(Schema.NonNegative),
    pageSize: Schema.optional(Schema.Positive),
    paced: Schema.optional(Schema.Boolean),
    limits: Schema.optional(Schema.Boolean),
    ...passedOn("dexes", "socket"),
  }),
  "options",
)

const make = Effect.fnUntraced(function* (options: Options) {
  const { limits = true, paced = false } = yield* checkOptions(options)
  const time = yield* scopedTime
  const venue = new Venue(options, time.millis)
  const rest = new Rest(venue, limits ? weightLimit(time) : undefined)
  const behindSockets: SocketVenue = {
    published: venue.published,
    lists: (coin) => venue.lists(coin),
    dexes: () => venue.dexes(),
    opening: (subscription) => venue.opening(subscription),
    post: (request, respond) => respond(rest.post(request)),
  }
  const sockets = new HyperliquidSockets(behindSockets, time, { limits, ticks: paced })
  const connections: Array<string> = []
  const frames: Array<string> = []
  sockets.received.listen((text) => frames.push(text))

  const connect = (url: string): WebSocket => {
    connections.push(url)
    return new MemorySocket(wsUrl, [], sockets)
  }

  const eachSocket = (act: (connection: Connection) => void): Effect.Effect<void> =>
    Effect.sync(() => sockets.open.forEach(act))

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
    setReply: (type, reply) => Effect.sync(() => void rest.fixed.set(type, reply)),
    dropSockets: Effect.sync(() => sockets.dropAll()),
    stallSockets: eachSocket((connection) => connection.stall()),
    setOnline: (online) =>
      Effect.sync(() => {
        if (online) sockets.toRefuse = 0
        else sockets.shutDown()
      }),
    awaitSubscription: (fields) =>
      Effect.async((resume) => {
        const check = (): void => {
          if (!sockets.echoes().flat().some(hasFields(fields))) return
          stop()
          resume(Effect.void)
        }
        const stop = sockets.changed.listen(check)
        check()
        return Effect.sync(stop)
      }),
    traffic: Effect.sync(() => ({
      connections: [...connections],
      sockets: sockets.echoes(),
      frames: [...frames],
      requests: [...rest.requests],
    })),
  })

  const controls = Controls.of({
    addTrades: (coin, trades) => Effect.sync(() => venue.addTrades(coin, trades)),
    muteSubscriptions: (fields) =>
      Effect.sync(() => {
        for (const session of sockets.sessions) session.mute(hasFields(fields))
      }),
  })

  yield* Effect.addFinalizer(() => server.setOnline(false))
  return Context.make(HyperliquidServer, server).pipe(
    Context.add(Controls, controls),
    Context.add(PlatformClient.HttpClient, rest.client),
    Context.add(Socket.WebSocketConstructor, connect),
  )
})

/** The two platform services, backed by the server. It answers for every host, so nothing reaches the network. */
export const layer = (
  options: Options = {},
): Layer.Layer<HyperliquidServer | Controls | PlatformClient.HttpClient | Socket.WebSocketConstructor, InvalidInput> =>
  Layer.scopedContext(make(options))

/** The `"hyperliquid"` provider on the server. It keeps the platform services to itself, so it merges with a sandbox. */
export const layerClient = (
  options: Options & Pick<Feed.HyperliquidOptions, "dexes" | "socket"> = {},
): Layer.Layer<HyperliquidServer | Controls | Feed.Installed<"hyperliquid">, InvalidInput> =>
  Layer.provide(
    Layer.mergeAll(
      Feed.layerHyperliquid({ wsUrl, dexes: options.dexes, socket: options.socket, rateLimit: options.limits }),
      Layer.service(HyperliquidServer),
      Layer.service(Controls),
    ),
    layer(options),
  )
