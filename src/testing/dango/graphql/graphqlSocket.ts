import * as Either from "effect/Either"
import * as Record from "effect/Record"
import { isObject } from "../../../schema/codec/Json.js"
import { parseJson } from "../../../schema/codec/parseJson.js"
import type { Request } from "../../net/network.js"
import type { Connection, Session, SocketHandler } from "../../net/sockets.js"
import type { Cancel, Time } from "../../net/time.js"
import { markGasLimits, unmarkGasLimits } from "../chain/gasLimit.js"
import { requireRoom } from "../routes.js"
import { type Engine, type Operation, type Payload, type Result, readPayload } from "./engine.js"
import { type Feed, feeds } from "./feeds.js"

const keepAliveMillis = 30_000

/** One `graphql-transport-ws` socket. Like the node, it never sends an `error` frame. */
class GraphQLSession implements Session {
  private isInitialised = false
  private readonly time: Time
  private lastHeard: number
  private cancelTimeout: Cancel

  constructor(
    private readonly engine: Engine,
    private readonly connection: Connection,
    private readonly caller: Pick<Request, "headers" | "remoteIp">,
  ) {
    this.time = connection.time ?? engine.node.time
    this.lastHeard = this.time.millis()
    this.cancelTimeout = this.time.after(keepAliveMillis, () => this.checkAlive())
  }

  receive(text: string): void {
    this.lastHeard = this.time.millis()
    const frame = Either.getOrUndefined(parseJson(markGasLimits(text)))
    const { type, id, payload: json } = isObject(frame) ? frame : {}
    const payload = readPayload(json)

    if (type === "ping") this.send({ type: "pong" })
    else if (type === "connection_init") this.initialise()
    else if (type === "subscribe" && typeof id === "string" && payload !== undefined) this.subscribe(id, payload)
    else if (type === "complete" && typeof id === "string") this.complete(id)
    else if (type !== "pong") this.connection.close(1002, "unparsable message")
  }

  end(): void {
    this.cancelTimeout()
  }

  private send(frame: object): void {
    this.connection.send(unmarkGasLimits(JSON.stringify(frame)))
  }

  /** Only the client's JSON messages keep the socket alive. */
  private checkAlive(): void {
    const { time } = this
    const left = this.lastHeard + keepAliveMillis - time.millis()
    if (left <= 0) this.connection.close(3008, "timeout")
    else this.cancelTimeout = time.after(left, () => this.checkAlive())
  }

  private initialise(): void {
    if (this.isInitialised) this.connection.close(4429, "Too many initialisation requests.")
    else this.send({ type: "connection_ack" })
    this.isInitialised = true
  }

  private complete(id: string): void {
    if (this.connection.unsubscribe(id)) this.send({ type: "complete", id })
  }

  private subscribe(id: string, payload: Payload): void {
    if (!this.isInitialised) {
      this.connection.close(1011, "The handshake is not completed.")
      return
    }
    // An id that is in use replaces its stream.
    this.connection.unsubscribe(id)
    const next = (result: Result): void => this.send({ type: "next", id, payload: result })
    const opened = Either.flatMap(this.engine.prepare(payload), (operation) => this.open(operation))
    if (Either.isLeft(opened)) {
      next(opened.left)
      this.send({ type: "complete", id })
      return
    }
    const { operation, field, feed } = opened.right
    this.connection.subscribe(id, () =>
      feed((value) => next(this.engine.run(operation, this.caller, { [field]: value }))),
    )
  }

  /** Starts a feed, or gives the one answer of a query, a mutation or a subscription that is refused. */
  private open(operation: Operation): Either.Either<{ operation: Operation; field: string; feed: Feed }, Result> {
    if (!operation.isSubscription) return Either.left(this.engine.run(operation, this.caller))
    // This run only hands the field its arguments, and gives a refusal its path. It has no value to show.
    const opened: Array<{ field: string; feed: Feed }> = []
    const openers = Record.map(feeds(this.engine.node, this.engine.views), (open, field) => (args: never) => {
      requireRoom(this.connection)
      opened.push({ field, feed: open(args) })
    })
    const result = this.engine.run(operation, this.caller, openers)
    return opened[0] === undefined ? Either.left(result) : Either.right({ operation, ...opened[0] })
  }
}

/** GraphQL over a socket. */
export const graphqlProtocol = (engine: Engine): SocketHandler => ({
  name: "graphql-transport-ws",
  heartbeat: { every: 5_000, patience: 10_000 },
  open: (connection, caller) => new GraphQLSession(engine, connection, caller),
})
