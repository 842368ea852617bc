import type { Request } from "./network.js"
import type { PausingTime } from "./pausingTime.js"
import type { Cancel } from "./time.js"

const maxHeldFrames = 100_000

/** The client's end of a socket, in process or on a port. */
export interface Peer {
  readonly send: (text: string) => void
  readonly close: (code?: number, reason?: string) => void
  /** Breaks the connection with no close frame. */
  readonly drop: () => void
  /** Present if the client watches this socket by that time. */
  readonly time?: PausingTime | undefined
}

/** What a protocol does with one socket. */
export interface Session {
  readonly receive: (text: string) => void
  readonly end?: () => void
}

/** One of the venue's socket protocols, from the server's side. */
export interface SocketHandler {
  /** The subprotocol that a client must ask for, if any. */
  readonly name: string | undefined
  /** On a port, a venue that has one sends frame-level pings and drops a peer that stays silent. In milliseconds. */
  readonly heartbeat?: { readonly every: number; readonly patience: number }
  readonly open: (connection: Connection, request: Pick<Request, "headers" | "remoteIp">) => Session
}

/** The venue's end of a socket, with its subscriptions. */
export class Connection implements Peer {
  private readonly subscriptions = new Map<string | number, Cancel>()
  private readonly session: Session
  /** While the socket is stalled, what each side has said and the other has not heard. */
  private held: Array<() => void> | undefined
  private endStall: Cancel | undefined
  private ended = false

  constructor(
    private readonly sockets: Sockets,
    private readonly peer: Peer,
    open: (connection: Connection) => Session,
  ) {
    this.session = open(this)
  }

  get isOpen(): boolean {
    return !this.ended
  }

  /** The time for this socket's repeats and idle limit, if it is not the venue's own. */
  get time(): PausingTime | undefined {
    return this.peer.time
  }

  receive(text: string): void {
    this.pass(() => this.isOpen && this.session.receive(text))
  }

  send(text: string): void {
    if (this.isOpen) this.pass(() => this.peer.send(text))
  }

  close(code?: number, reason?: string): void {
    if (!this.isOpen) return
    this.endSession()
    this.pass(() => this.peer.close(code, reason))
  }

  drop(): void {
    this.closed()
    this.peer.drop()
  }

  /** The transport has gone. */
  closed(): void {
    this.takeHeld()
    this.endSession()
    this.sockets.open.delete(this)
  }

  stall(): void {
    this.held ??= []
    this.endStall ??= this.time?.keepAwake()
  }

  resume(): void {
    for (const step of this.takeHeld()) this.pass(step)
  }

  isSubscribed(id: string | number): boolean {
    return this.subscriptions.has(id)
  }

  /** How many subscriptions this socket has, and all sockets together. */
  get subscriptionCounts(): { readonly own: number; readonly all: number } {
    return { own: this.subscriptions.size, all: this.sockets.subscriptions }
  }

  /** Starts a subscription. `start` may end it before it returns. */
  subscribe(id: string | number, start: () => Cancel): void {
    this.subscriptions.set(id, () => {})
    this.sockets.subscriptions++
    const cancel = start()
    if (this.subscriptions.has(id)) this.subscriptions.set(id, cancel)
    else cancel()
  }

  /** Ends a subscription, and tells whether there was one. */
  unsubscribe(id: string | number): boolean {
    this.subscriptions.get(id)?.()
    const existed = this.subscriptions.delete(id)
    if (existed) this.sockets.subscriptions--
    return existed
  }

  private takeHeld(): ReadonlyArray<() => void> {
    const held = this.held ?? []
    this.endStall?.()
    this.held = this.endStall = undefined
    return held
  }

  private pass(step: () => void): void {
    if (this.held === undefined) this.sockets.carry(step)
    else if (this.held.push(step) > maxHeldFrames) this.drop()
  }

  private endSession(): void {
    if (this.ended) return
    this.ended = true
    for (const id of this.subscriptions.keys()) this.unsubscribe(id)
    this.session.end?.()
  }
}

/** The answer to a handshake: the protocol that takes the socket, or an HTTP status. */
export type Handshake = SocketHandler | { readonly refusal: number }

/** Every open socket, and the door that new ones come through. */
export class Sockets {
  readonly open = new Set<Connection>()
  subscriptions = 0
  /** Handshakes so far, by how they ended. */
  readonly handshakes = { accepted: 0, refused: 0 }
  /** How many more handshakes to refuse. */
  toRefuse = 0
  /** What an in-process socket lends its client. The venue wakes it whenever something happens. */
  pausing: PausingTime | undefined
  /** Takes a frame across the network, either way. */
  carry = (step: () => void): void => step()

  constructor(private readonly protocols: ReadonlyMap<string, SocketHandler>) {}

  handshake(path: string, offered: ReadonlyArray<string>): Handshake {
    const answer = this.answer(path, offered)
    this.handshakes["refusal" in answer ? "refused" : "accepted"]++
    return answer
  }

  attach(protocol: SocketHandler, peer: Peer, request: Pick<Request, "headers" | "remoteIp">): Connection {
    peer.time?.wake()
    const connection = new Connection(this, peer, (opened) => protocol.open(opened, request))
    this.open.add(connection)
    return connection
  }

  dropAll(): void {
    for (const connection of this.open) connection.drop()
  }

  /** Drops every socket and refuses new ones. */
  shutDown(): void {
    this.toRefuse = Number.POSITIVE_INFINITY
    this.dropAll()
  }

  private answer(path: string, offered: ReadonlyArray<string>): Handshake {
    if (this.toRefuse > 0) {
      this.toRefuse--
      return { refusal: 503 }
    }
    const protocol = this.protocols.get(path)
    if (protocol === undefined) return { refusal: 404 }
    return protocol.name === undefined || offered.includes(protocol.name) ? protocol : { refusal: 400 }
  }
}
