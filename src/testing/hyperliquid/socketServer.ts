/** Hyperliquid's `/ws` and its limits for one IP address, in front of the sandbox or a script. */
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { isArray, isObject, Json, type JsonObject } from "../../schema/codec/Json.js"
import { Count } from "../../schema/dango/Scalar.js"
import { SlidingWindow } from "../net/network.js"
import { type Connection, type Handshake, type SocketHandler, Sockets } from "../net/sockets.js"
import type { Cancel, Time } from "../net/time.js"
import { Topic } from "../net/topic.js"
import { channelOf, echoOf, isFast, isGrouping, keyOf, paceOf, Subscription } from "./socketSubscriptions.js"

/** The `data` of a frame, for the subscriptions whose `keyOf` is `key`. A book has all of its 20 levels. */
export interface Publication {
  readonly key: string
  readonly data: Json
}

const Post = Schema.Struct({ type: Schema.Literal("info", "action"), payload: Json })
export type Post = typeof Post.Type

/** What stands behind the sockets: a script, or an exchange. */
export interface SocketVenue {
  readonly published: Topic<Publication>
  readonly lists: (coin: string) => boolean
  /** The main dex, `""`, and the builder dexes. */
  readonly dexes: () => ReadonlySet<string>
  /** The `data` that opens a subscription, if its channel has one. */
  readonly opening: (subscription: Subscription) => Json | undefined
  /** Takes a request, and calls `respond` once: with `{ type, payload }`, or with nothing to break the socket. */
  readonly post: (request: Post, respond: (response: Json | undefined) => void) => void
}

/** What the sockets of one server share. */
export interface SessionHost {
  readonly venue: SocketVenue
  readonly time: Time
  readonly ticks: boolean
  readonly sessions: Set<Session>
  readonly received: Topic<string>
  readonly changed: Topic<void>
  readonly admitsMessage: () => boolean
  readonly admitsPost: () => boolean
  /** The complaint that one more subscription, for this user or for none, would get. */
  readonly limitPassedBy: (user: Json | undefined) => string | undefined
}

const readMessage = Schema.decodeUnknownOption(
  Schema.parseJson(
    Schema.Union(
      Schema.Struct({ method: Schema.Literal("ping") }),
      Schema.Struct({ method: Schema.Literal("subscribe", "unsubscribe"), subscription: Subscription }),
      Schema.Struct({ method: Schema.Literal("post"), id: Count, request: Post }),
    ),
  ),
)

const idleMillis = 60_000
const fastLevels = 5
const policyViolation = 1008

const asFastBook = (book: Json): Json =>
  isObject(book) && isArray(book.levels)
    ? { ...book, levels: book.levels.map((side) => (isArray(side) ? side.slice(0, fastLevels) : side)), fast: true }
    : book

const idOf = (subscription: Subscription): string => `${keyOf(subscription)} ${isFast(subscription)}`

export class Session {
  /** Requests that have not been answered yet. */
  posts = 0
  private readonly subscriptions = new Map<string, { readonly echo: JsonObject; isMuted: boolean }>()
  private readonly time: Time
  private lastSentAt: number
  private cancelIdle: Cancel = () => {}

  constructor(
    private readonly host: SessionHost,
    private readonly connection: Connection,
  ) {
    host.sessions.add(this)
    this.time = connection.time ?? host.time
    this.lastSentAt = this.time.millis()
    this.closeWhenIdle()
  }

  echoes(): ReadonlyArray<JsonObject> {
    return Array.from(this.subscriptions.values(), ({ echo }) => echo)
  }

  /** The chosen subscriptions stay, and send nothing more. */
  mute(isChosen: (echo: JsonObject) => boolean): void {
    for (const each of this.subscriptions.values()) each.isMuted ||= isChosen(each.echo)
  }

  end(): void {
    this.cancelIdle()
    this.host.sessions.delete(this)
    this.host.changed.publish()
  }

  receive(text: string): void {
    this.host.received.publish(text)
    const message = Option.getOrUndefined(readMessage(text))
    if (!this.host.admitsMessage()) this.connection.close(policyViolation, "Too many messages")
    else if (message === undefined) this.send("error", `Error parsing JSON into valid websocket request: ${text}`)
    else if (message.method === "ping") this.send("pong")
    else if (message.method === "post") this.post(message.id, message.request)
    else if (message.method === "subscribe") this.subscribe(message.subscription)
    else this.unsubscribe(message.subscription)
  }

  private send(channel: string, data?: Json): void {
    this.lastSentAt = this.time.millis()
    this.connection.send(JSON.stringify({ channel, data }))
  }

  /** It is the venue's own silence that counts, so a client that only listens to a busy channel stays. */
  private closeWhenIdle(): void {
    const left = this.lastSentAt + idleMillis - this.time.millis()
    if (left <= 0) this.connection.close()
    else this.cancelIdle = this.time.after(left, () => this.closeWhenIdle())
  }

  private post(id: number, request: Post): void {
    const respond = (response: Json | undefined): void => {
      this.posts--
      if (response === undefined) this.connection.drop()
      else this.send("post", { id, response })
    }
    const isAdmitted = this.host.admitsPost()
    this.posts++
    if (isAdmitted) this.host.venue.post(request, respond)
    else respond({ type: "error", payload: "429 Too Many Requests" })
  }

  private refusal(subscription: Subscription, echo: JsonObject): string | undefined {
    if (this.subscriptions.has(idOf(subscription))) return `Already subscribed: ${JSON.stringify(echo)}`
    const isEverywhere = subscription.type === "twapStates" && subscription.dex === "ALL_DEXS"
    const hasDex = isEverywhere || !("dex" in subscription) || this.host.venue.dexes().has(subscription.dex ?? "")
    if (!hasDex || (subscription.type === "l2Book" && !isGrouping(subscription))) {
      return `Invalid subscription ${JSON.stringify(subscription)}`
    }
    return this.host.limitPassedBy(echo.user)
  }

  private subscribe(subscription: Subscription): void {
    const echo = echoOf(subscription)
    const refusal = this.refusal(subscription, echo)
    this.connection.time?.wake()
    if ("coin" in subscription && !this.host.venue.lists(subscription.coin)) this.connection.drop()
    else if (refusal !== undefined) this.send("error", refusal)
    else {
      this.send("subscriptionResponse", { method: "subscribe", subscription: echo })
      this.connection.subscribe(idOf(subscription), () => this.serve(subscription, echo))
      this.host.changed.publish()
    }
  }

  private serve(subscription: Subscription, echo: JsonObject): Cancel {
    const { venue, ticks } = this.host
    const state = { echo, isMuted: false }
    const key = keyOf(subscription)
    const pace = ticks ? paceOf(subscription) : undefined
    let cancelTick: Cancel = () => {}
    const push = (data: Json | undefined): void => {
      if (data === undefined || state.isMuted) return
      this.send(channelOf(subscription), isFast(subscription) ? asFastBook(data) : data)
    }
    const tick = (): void => {
      push(venue.opening(subscription))
      if (pace !== undefined) cancelTick = this.time.after(pace, tick)
    }
    this.subscriptions.set(idOf(subscription), state)
    const stopListening = venue.published.listen((published) => published.key === key && push(published.data))
    tick()
    return () => {
      cancelTick()
      stopListening()
      this.subscriptions.delete(idOf(subscription))
    }
  }

  private unsubscribe(subscription: Subscription): void {
    const echo = echoOf(subscription)
    if (this.connection.unsubscribe(idOf(subscription))) {
      this.send("subscriptionResponse", { method: "unsubscribe", subscription: echo })
      this.host.changed.publish()
    } else this.send("error", `Already unsubscribed: ${JSON.stringify(echo)}`)
  }
}

export interface SocketOptions {
  /** Whether the limits on sockets, new connections, messages, subscriptions and requests in flight hold. */
  readonly limits: boolean
  /** Whether each feed of state is sent again at the venue's pace, changed or not. */
  readonly ticks: boolean
}

const minute = 60_000
const maxSockets = 10
const maxSubscriptions = 1000
const maxUsers = 15
const maxPosts = 100

export class HyperliquidSockets extends Sockets implements SessionHost {
  readonly sessions = new Set<Session>()
  /** The text of each frame that a client has sent. */
  readonly received = new Topic<string>()
  /** Told when a subscription has begun or ended. */
  readonly changed = new Topic<void>()
  readonly ticks: boolean
  private readonly limits: boolean
  private readonly connections: SlidingWindow
  private readonly messages: SlidingWindow

  constructor(
    readonly venue: SocketVenue,
    readonly time: Time,
    options: SocketOptions,
  ) {
    const protocols = new Map<string, SocketHandler>()
    super(protocols)
    protocols.set("/ws", {
      name: undefined,
      open: (connection) => new Session(this, connection),
    })
    this.ticks = options.ticks
    this.limits = options.limits
    this.connections = new SlidingWindow(time, 30, minute)
    this.messages = new SlidingWindow(time, 2000, minute)
  }

  override handshake(path: string, offered: ReadonlyArray<string>): Handshake {
    if (!this.limits || (this.connections.admit() === 0 && this.open.size < maxSockets)) {
      return super.handshake(path, offered)
    }
    this.handshakes.refused++
    return { refusal: 429 }
  }

  /** The subscriptions of each socket that is open, as the venue repeats them. */
  echoes(): ReadonlyArray<ReadonlyArray<JsonObject>> {
    return Array.from(this.sessions, (session) => session.echoes())
  }

  admitsMessage(): boolean {
    return !this.limits || this.messages.admit() === 0
  }

  admitsPost(): boolean {
    return !this.limits || [...this.sessions].reduce((sum, { posts }) => sum + posts, 0) < maxPosts
  }

  limitPassedBy(user: Json | undefined): string | undefined {
    if (this.limits && this.subscriptions >= maxSubscriptions) {
      return `Cannot have more than ${maxSubscriptions} subscriptions.`
    }
    if (user === undefined) return undefined
    const tracked = this.echoes().flatMap((echoes) => echoes.flatMap((echo) => echo.user ?? []))
    return new Set([...tracked, user]).size > maxUsers ? `Cannot track more than ${maxUsers} total users.` : undefined
  }
}
