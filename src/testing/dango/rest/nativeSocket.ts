/** The node's own socket, /ws, and its channels. */

import * as Either from "effect/Either"
import type { Json, JsonObject } from "../../../schema/codec/Json.js"
import { parseJson } from "../../../schema/codec/parseJson.js"
import { jsonReply, type Network, type Reply } from "../../net/network.js"
import type { Connection, Session, SocketHandler } from "../../net/sockets.js"
import type { Cancel } from "../../net/time.js"
import { contracts } from "../chain/addresses.js"
import { type Block, millisOf, perpsEventsOf, printBlock, printBlockInfo, printFullBlock } from "../chain/block.js"
import { type Query, querySmart, readQuery } from "../chain/chainQueries.js"
import { count, isoTime, text } from "../chain/chainWire.js"
import { refusalOf } from "../chain/events.js"
import { markGasLimits, unmarkGasLimits } from "../chain/gasLimit.js"
import { readTx } from "../chain/tx.js"
import type { Node } from "../node.js"
import * as Read from "../perps/read.js"
import { malformed, refuse } from "../perps/refusals.js"
import { type Job, requireRoom } from "../routes.js"

/** What a `/ws` subscription asks for: something of each block, or a query that is run again and again. */
type Channel = { readonly name: string } & (
  | {
      readonly kind: "blocks"
      readonly since: number | undefined
      /** How many blocks the node keeps for it. */
      readonly window: number
      /** Gives `undefined` for a block with nothing to send. */
      readonly view: (block: Block) => Json | undefined
    }
  | { readonly kind: "query"; readonly interval: number; readonly query: Query }
)

const filterFields = {
  eventTypes: "eventType",
  pairIds: "pairId",
  users: "user",
  orderIds: "orderId",
  clientOrderIds: "clientOrderId",
}

const printPerpsEvents = (block: Block): Array<JsonObject> =>
  perpsEventsOf(block).map(({ type, data }, idx) => {
    const { user = null, pair_id = null, order_id = null, client_order_id = null } = Read.object(data, type)
    return { idx, eventType: type, user, pairId: pair_id, orderId: order_id, clientOrderId: client_order_id, data }
  })

/** An absent filter matches everything, and an empty one nothing. */
const perpsEventsView = (fields: Read.Fields): ((block: Block) => Json | undefined) => {
  const filters = Object.entries(filterFields).flatMap(([filter, field]) => {
    const allowed = fields.optional(filter, Read.array(text))
    return allowed === undefined ? [] : [{ field, allowed: new Set<unknown>(allowed) }]
  })
  return (block) => {
    const events = printPerpsEvents(block).filter((event) =>
      filters.every(({ field, allowed }) => allowed.has(event[field])),
    )
    return events.length === 0 ? undefined : { blockHeight: block.height, createdAt: isoTime(millisOf(block)), events }
  }
}

const blockViews = new Map([
  ["blockInfo", printBlockInfo],
  ["block", printBlock],
  ["fullBlock", printFullBlock],
])

/** Each alias's query to the perps contract, and the fields without which its frame is malformed. */
const perpsAliases = new Map<string, readonly [query: string, required: Record<string, Read.Reader<unknown>>]>([
  ["perpsPairState", ["pair_state", { pair_id: Read.pairId }]],
  ["perpsUserState", ["user_state_extended", { user: Read.address }]],
  ["perpsOrdersByUser", ["orders_by_user", { user: Read.address }]],
  ["perpsLiquidityDepth", ["liquidity_depth", { pair_id: Read.pairId, bucket_size: Read.decimal }]],
])

/** Reads the `subscription` of a `subscribe` frame. */
const readChannel: Read.Reader<Channel> = (json, path) => {
  const fields = new Read.Fields(Read.object(json, path), path)
  const name = fields.required("type", text)
  const view = name === "perpsEvents" ? perpsEventsView(fields) : blockViews.get(name)
  if (view !== undefined) {
    const window = name === "perpsEvents" ? 1_000 : 100
    return { name, kind: "blocks", since: fields.optional("since", count), window, view }
  }
  const interval = fields.defaulted("interval", count, 10)
  if (name === "query") return { name, kind: "query", interval, query: fields.required("query", readQuery) }
  const [query, required] = perpsAliases.get(name) ?? malformed(path, `unknown variant \`${name.slice(0, 80)}\``)
  for (const [field, read] of Object.entries(required)) fields.required(field, read)
  return { name, kind: "query", interval, query: (chain) => querySmart(chain, contracts.perps, { [query]: json }) }
}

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
