/** Hyperliquid's side of one socket. */
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type { Json, JsonObject } from "../../schema/Json.js"
import { Address } from "../../schema/Scalar.js"
import type { Connection } from "../net/sockets.js"
import type { Cancel, Time } from "../net/time.js"
import { IntervalName } from "./info.js"
import { keyOf, type Venue } from "./venue.js"

const dex = Schema.optional(Schema.String)

const Subscription = Schema.Union(
  Schema.Struct({ type: Schema.Literal("allMids"), dex }),
  Schema.Struct({ type: Schema.Literal("l2Book"), coin: Schema.String }),
  Schema.Struct({ type: Schema.Literal("candle"), interval: IntervalName, coin: Schema.String }),
  Schema.Struct({ type: Schema.Literal("orderUpdates", "userFills", "spotState"), user: Address }),
  Schema.Struct({ type: Schema.Literal("clearinghouseState"), user: Address, dex }),
)
type Subscription = typeof Subscription.Type

const readMessage = Schema.decodeUnknownOption(
  Schema.parseJson(
    Schema.Union(
      Schema.Struct({ method: Schema.Literal("ping") }),
      Schema.Struct({ method: Schema.Literal("subscribe", "unsubscribe"), subscription: Subscription }),
    ),
  ),
)

const partsOf = (subscription: Subscription): ReadonlyArray<string> => {
  switch (subscription.type) {
    case "allMids":
      return [subscription.dex ?? ""]
    case "l2Book":
      return [subscription.coin]
    case "candle":
      return [subscription.coin, subscription.interval]
    case "clearinghouseState":
      return [subscription.user, subscription.dex ?? ""]
    default:
      return [subscription.user]
  }
}

/** The venue echoes a subscription with these filled in. */
const defaults: Partial<Record<Subscription["type"], JsonObject>> = {
  l2Book: { nSigFigs: null, mantissa: null, fast: false },
  userFills: { aggregateByTime: false },
  clearinghouseState: { dex: "" },
  spotState: { ignorePortfolioMargin: false },
}

const idleMillis = 60_000
const maxUsers = 15

/** What the sockets of one server share. */
export interface Host {
  readonly venue: Venue
  readonly time: Time
  readonly sessions: Set<Session>
  readonly received: Array<string>
  /** Called when a subscription has begun or ended. */
  readonly changed: () => void
}

export class Session {
  readonly subscriptions = new Map<string, JsonObject>()
  private cancelIdle: Cancel = () => {}
  private readonly stopListening: Cancel

  constructor(
    private readonly host: Host,
    private readonly connection: Connection,
  ) {
    host.sessions.add(this)
    this.stopListening = host.venue.published.listen(({ key, channel, data }) => {
      if (this.subscriptions.has(key)) this.send(channel, data)
    })
    connection.send("Websocket connection established.")
    this.resetIdle()
  }

  end(): void {
    this.cancelIdle()
    this.stopListening()
    this.host.sessions.delete(this)
    this.host.changed()
  }

  receive(text: string): void {
    this.host.received.push(text)
    this.resetIdle()
    const message = Option.getOrUndefined(readMessage(text))
    if (message === undefined) this.send("error", `Error parsing JSON into valid websocket request: ${text}`)
    else if (message.method === "ping") this.send("pong")
    else if (message.method === "subscribe") this.subscribe(message.subscription)
    else this.unsubscribe(message.subscription)
  }

  private send(channel: string, data?: Json): void {
    this.connection.send(JSON.stringify({ channel, data }))
  }

  private resetIdle(): void {
    this.cancelIdle()
    this.cancelIdle = this.host.time.after(idleMillis, () => this.connection.close())
  }

  private refusal(subscription: Subscription, key: string, echo: JsonObject): string | undefined {
    const { venue, sessions } = this.host
    if (this.subscriptions.has(key)) return `Already subscribed: ${JSON.stringify(echo)}`
    if ("dex" in subscription && !venue.dexes().has(subscription.dex ?? "")) {
      return `Invalid subscription ${JSON.stringify(subscription)}`
    }
    if (!("user" in subscription)) return undefined
    const tracked = [...sessions].flatMap((each) => [...each.subscriptions.values()].flatMap(({ user }) => user ?? []))
    const isTooMany = new Set([...tracked, subscription.user]).size > maxUsers
    return isTooMany ? `Cannot track more than ${maxUsers} total users.` : undefined
  }

  private subscribe(subscription: Subscription): void {
    const { venue, changed } = this.host
    const parts = partsOf(subscription)
    const key = keyOf(subscription.type, ...parts)
    const echo = { ...defaults[subscription.type], ...subscription }
    const refusal = this.refusal(subscription, key, echo)
    if ("coin" in subscription && !venue.lists(subscription.coin)) this.connection.drop()
    else if (refusal !== undefined) this.send("error", refusal)
    else {
      this.subscriptions.set(key, echo)
      this.send("subscriptionResponse", { method: "subscribe", subscription: echo })
      const opening = venue.opening(subscription.type, parts)
      if (opening !== undefined) this.send(subscription.type, opening)
      changed()
    }
  }

  private unsubscribe(subscription: Subscription): void {
    const echo = { ...defaults[subscription.type], ...subscription }
    if (this.subscriptions.delete(keyOf(subscription.type, ...partsOf(subscription)))) {
      this.send("subscriptionResponse", { method: "unsubscribe", subscription: echo })
      this.host.changed()
    } else this.send("error", `Already unsubscribed: ${JSON.stringify(echo)}`)
  }
}
