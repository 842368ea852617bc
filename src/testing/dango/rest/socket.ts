import * as Either from "effect/Either"
import type { Json } from "../../../schema/Json.js"
import { parseJson } from "../../../schema/parseJson.js"
import { jsonReply, type Reply } from "../../net/http.js"
import type { Network } from "../../net/network.js"
import type { Connection, Session, SocketHandler } from "../../net/sockets.js"
import type { Cancel } from "../../net/time.js"
import type { Block } from "../chain/block.js"
import { refusalOf } from "../chain/events.js"
import { markGasLimits, unmarkGasLimits } from "../chain/gasLimit.js"
import { readQuery } from "../chain/queries.js"
import { readTx } from "../chain/tx.js"
import { count, text } from "../chain/wire.js"
import { requireRoom } from "../limits.js"
import type { Node } from "../node.js"
import * as Read from "../perps/read.js"
import { malformed, refuse } from "../perps/refusals.js"
import type { Job } from "../routes.js"
import { type Channel, readChannel } from "./channels.js"

const maxFrameBytes = 65_536

const errorFrame = (channel: string, id: number | undefined, code: string, message: string): object => ({
  channel,
  id,
  error: { code, message },
})

/** One `/ws` socket. Its frames are handled one at a time, so a delayed request holds up those behind it. */
class NativeSession implements Session {
  private readonly backlog: Array<string> = []
  private isWaiting = false
  private isWorking = false

  constructor(
    private readonly node: Node,
    private readonly network: Network<Job>,
    private readonly connection: Connection,
  ) {}

  receive(frame: string): void {
    if (Buffer.byteLength(frame) > maxFrameBytes) {
      this.connection.drop()
      return
    }
    this.backlog.push(frame)
    this.work()
  }

  private work(): void {
    if (this.isWorking) return
    this.isWorking = true
    while (!this.isWaiting && this.connection.isOpen) {
      const frame = this.backlog.shift()
      if (frame === undefined) break
      const refusal = refusalOf(() => this.handle(frame))
      if (refusal !== undefined) this.send(errorFrame("error", undefined, "badRequest", refusal))
    }
    this.isWorking = false
  }

  private send(frame: object): void {
    this.connection.send(unmarkGasLimits(JSON.stringify(frame)))
  }

  /** Throws `ChainError` only if the frame is malformed. */
  private handle(frame: string): void {
    const json = Either.getOrElse(parseJson(markGasLimits(frame)), ({ message }) => refuse(`the message ${message}`))
    const fields = new Read.Fields(Read.object(json, "ClientMessage"), "ClientMessage")
    const method = fields.required("method", text)
    const id = (): number => fields.required("id", count)
    const { chain } = this.node
    if (method === "ping") {
      this.send({ channel: "pong", id: fields.optional("id", count) })
    } else if (method === "subscribe") {
      this.subscribe(id(), fields.required("subscription", readChannel))
    } else if (method === "unsubscribe") {
      this.unsubscribe(id())
    } else if (method === "broadcast") {
      const tx = fields.required("tx", readTx)
      this.request(method, id(), () => chain.broadcast(tx))
    } else if (method === "query") {
      const query = fields.required("query", readQuery)
      this.request(method, id(), () => query(chain))
    } else {
      malformed("ClientMessage", `unknown variant \`${method.slice(0, 80)}\``)
    }
  }

  /** A one-shot request meets the same faults as over HTTP. One that breaks the connection drops the socket. */
  private request(channel: "broadcast" | "query", id: number, answer: () => Json): void {
    if (this.connection.isSubscribed(id)) {
      this.send(errorFrame(channel, id, "badRequest", "id already in use"))
      return
    }
    const run = (): Reply => {
      let data: Json = null
      const refusal = refusalOf(() => {
        data = answer()
      })
      return jsonReply(200, refusal ? errorFrame(channel, id, `${channel}Failed`, refusal) : { channel, id, data })
    }
    this.isWaiting = true
    this.network.message({ route: channel, path: `WS ${channel}`, run }, (delivery) => {
      if (delivery.type !== "whole") this.connection.drop()
      else if (delivery.reply.status === 200) this.connection.send(unmarkGasLimits(delivery.reply.body))
      else if (delivery.reply.status === 429) this.send(errorFrame(channel, id, "tooManyRequests", "too many requests"))
      else this.send(errorFrame(channel, id, channel === "query" ? "internal" : "broadcastFailed", delivery.reply.body))
      this.isWaiting = false
      this.work()
    })
  }

  private unsubscribe(id: number): void {
    this.send(
      this.connection.unsubscribe(id)
        ? { channel: "subscriptionResponse", id, data: { method: "unsubscribe" } }
        : errorFrame("error", id, "unknownSubscription", "no such id"),
    )
  }

  private subscribe(id: number, channel: Channel): void {
    const refusal = this.refusalOfSubscription(id, channel)
    if (refusal !== undefined) {
      this.send(errorFrame(channel.name, id, ...refusal))
      return
    }
    this.send({ channel: "subscriptionResponse", id, data: { method: "subscribe", type: channel.name } })
    this.connection.subscribe(id, () => this.start(id, channel))
  }

  private refusalOfSubscription(id: number, channel: Channel): [code: string, message: string] | undefined {
    if (this.connection.isSubscribed(id)) return ["badRequest", "id already in use"]
    const full = refusalOf(() => requireRoom(this.connection))
    if (full !== undefined) return ["tooManyRequests", full]
    if (channel.kind === "query") return channel.interval === 0 ? ["badRequest", "`interval` must be >= 1"] : undefined
    const { height } = this.node.chain.tip
    const oldest = Math.max(this.node.firstInMemory.committed, height - channel.window + 1)
    // A node that has just restarted holds no block to compare `since` with.
    return channel.since !== undefined && channel.since < oldest && oldest <= height
      ? ["resync", `resync required: requested from block ${channel.since} but the oldest retained block is ${oldest}`]
      : undefined
  }

  private start(id: number, channel: Channel): Cancel {
    const { chain } = this.node
    if (channel.kind === "blocks") {
      const since = channel.since ?? chain.tip.height + 1
      const send = (block: Block): void => {
        const data = block.height >= since ? channel.view(block) : undefined
        if (data !== undefined) this.send({ channel: channel.name, id, data })
      }
      if (since >= this.node.firstInMemory.committed) {
        chain.blocks.slice(since - 1).forEach(send)
        return chain.committed.listen(send)
      }
      return chain.committed.listen(() => {
        this.send(errorFrame(channel.name, id, "resync", "subscription ended; reconnect with a newer `since`"))
        this.connection.unsubscribe(id)
      })
    }
    const ask = (): void => {
      const refusal = refusalOf(() =>
        this.send({
          channel: channel.name,
          id,
          data: { blockHeight: chain.tip.height, response: channel.query(chain) },
        }),
      )
      if (refusal === undefined) return
      this.send(errorFrame(channel.name, id, "queryFailed", refusal))
      this.connection.unsubscribe(id)
    }
    ask()
    return chain.committed.listen(({ height }) => height % channel.interval === 0 && ask())
  }
}

/** The node's own socket. */
export const nativeProtocol = (node: Node, network: Network<Job>): SocketHandler => ({
  name: undefined,
  heartbeat: { every: 20_000, patience: 60_000 },
  open: (connection) => new NativeSession(node, network, connection),
})
