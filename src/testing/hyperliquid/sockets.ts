/** Hyperliquid's `/ws` and its limits for one IP address, in front of any venue. */
import type { Json, JsonObject } from "../../schema/Json.js"
import { SlidingWindow } from "../net/slidingWindow.js"
import { type Handshake, type SocketHandler, Sockets } from "../net/sockets.js"
import type { Time } from "../net/time.js"
import { Topic } from "../net/topic.js"
import { Session, type SessionHost, type SocketVenue } from "./session.js"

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
