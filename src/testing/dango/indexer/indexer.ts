import type { JsonObject } from "../../../schema/codec/Json.js"
import { firstIndex } from "../../../simulation/engine/sorted.js"
import { Topic } from "../../net/topic.js"
import { contracts } from "../chain/addresses.js"
import { type Block, type IncludedTx, millisOf, perpsEventsOf } from "../chain/block.js"
import { coins, mapOf } from "../chain/chainWire.js"
import type { Message } from "../chain/tx.js"
import * as Read from "../perps/read.js"
import { type FlatEvent, flatten } from "./flatten.js"
import { type Columns, Log } from "./log.js"
import { Market, type Trade } from "./market.js"
import { Users } from "./users.js"

/** A block, with what the indexer made of it. */
export interface BlockRow {
  readonly blockHeight: number
  readonly block: Block
  readonly txs: ReadonlyArray<TxRow>
  readonly events: ReadonlyArray<FlatEvent>
  readonly trades: ReadonlyArray<Trade>
}

/** A transaction and its place. */
export interface TxRow extends IncludedTx {
  readonly blockHeight: number
  readonly transactionIdx: number
  readonly events: ReadonlyArray<FlatEvent>
}

/** A message and its place. */
export interface MessageRow {
  readonly blockHeight: number
  readonly orderIdx: number
  readonly sender: string
  readonly message: Message
}

/** One coin that changed hands. */
export interface TransferRow {
  readonly blockHeight: number
  readonly idx: number
  readonly txHash: string
  readonly fromAddress: string
  readonly toAddress: string
  readonly denom: string
  readonly amount: string
}

/** A fill, liquidation or deleveraging. `txHash` is empty for cron. */
export interface PerpsEventRow {
  readonly blockHeight: number
  readonly idx: number
  readonly txHash: string
  readonly eventType: string
  readonly userAddr: string
  readonly pairId: string
  readonly data: JsonObject
}

const indexedPerpsEvents = new Set(["order_filled", "liquidated", "deleveraged"])

const readTransfer = Read.struct((fields) => ({
  sender: fields.required("sender", Read.address),
  transfers: fields.required("transfers", mapOf(Read.address, coins)),
}))

/** The node's history tables. Blocks can be written in any order, and a table lacks those that are not. */
export class Indexer {
  /** The heights below `height` that have not been written. Their rows keep their places, out of sight. */
  readonly unwritten = new Set<number>()
  /** Each block as it is written, in whatever order. */
  readonly indexed = new Topic<BlockRow>()
  readonly users = new Users(this.unwritten)
  readonly market = new Market()
  readonly blocks = this.table<BlockRow, never>({})
  readonly events = this.table<FlatEvent, never>({})
  readonly transactions = this.table({ hash: (row: TxRow) => [row.hash], sender: (row: TxRow) => [row.tx.sender] })
  readonly messages = this.table({
    methodName: (row: MessageRow) => [row.message.kind],
    sender: (row: MessageRow) => [row.sender],
    // The node never fills this column.
    contractAddr: () => [],
  })
  readonly transfers = this.table({
    from: (row: TransferRow) => [row.fromAddress],
    to: (row: TransferRow) => [row.toAddress],
    address: (row: TransferRow) => [row.fromAddress, row.toAddress],
    userIndex: (row: TransferRow) =>
      [row.fromAddress, row.toAddress].flatMap((address) => this.users.accountAt(address)?.userIndex ?? []),
  })
  readonly perpsEvents = this.table({
    userAddr: (row: PerpsEventRow) => [row.userAddr],
    eventType: (row: PerpsEventRow) => [row.eventType],
    pairId: (row: PerpsEventRow) => [row.pairId],
  })

  constructor(private readonly committed: ReadonlyArray<Block>) {}

  /** The highest block that has been written. */
  get height(): number {
    return this.blocks.rows.length
  }

  /** The time of a block, in milliseconds. */
  millisAt(height: number): number {
    const row = this.blocks.rows[height - 1]
    return row === undefined ? 0 : millisOf(row.block)
  }

  /** The height of the last block before a time, or 0. */
  heightBefore(millis: number): number {
    return firstIndex(this.blocks.rows, ({ block }) => millisOf(block) >= millis)
  }

  /** Writes one block, whether or not those before it have been. */
  write(height: number): void {
    for (const block of this.committed.slice(this.height, height)) {
      this.add(block)
      this.unwritten.add(block.height)
    }
    this.unwritten.delete(height)
    const row = this.blocks.rows[height - 1]
    if (row !== undefined) this.indexed.publish(row)
  }

  private table<Row extends { readonly blockHeight: number }, Column extends string>(
    columns: Columns<Row, Column>,
  ): Log<Row, Column> {
    return new Log(columns, this.unwritten)
  }

  private add(block: Block): void {
    const events = flatten(block)
    for (const event of events) this.events.add(event)
    this.addTransactions(block, events)
    this.addMovements(block, events)
    const txs = this.transactions.select({ fromHeight: block.height })
    this.blocks.add({ blockHeight: block.height, block, txs, events, trades: this.addPerpsEvents(block) })
  }

  private addTransactions({ height: blockHeight, txs }: Block, events: ReadonlyArray<FlatEvent>): void {
    const eventsByTx = txs.map((): Array<FlatEvent> => [])
    for (const event of events) if (event.transactionType === 1) eventsByTx[event.transactionIdx]?.push(event)
    for (const [transactionIdx, included] of txs.entries()) {
      this.transactions.add({ ...included, blockHeight, transactionIdx, events: eventsByTx[transactionIdx] ?? [] })
    }
    // The node sorts by place within a transaction, so a block's first messages all come before its second ones.
    const messages = txs.flatMap(({ tx: { sender, msgs } }) =>
      msgs.map((message, orderIdx) => ({ blockHeight, orderIdx, sender, message })),
    )
    for (const row of messages.sort((a, b) => a.orderIdx - b.orderIdx)) this.messages.add(row)
  }

  private addMovements({ height: blockHeight, txs }: Block, events: ReadonlyArray<FlatEvent>): void {
    let idx = 0
    for (const event of events) {
      if (event.commitmentStatus !== "committed") continue
      const txHash = (event.transactionType === 1 ? txs[event.transactionIdx]?.hash : undefined) ?? ""
      if (event.contractEvent?.contract === contracts.accountFactory) {
        this.users.add(blockHeight, txHash, event.contractEvent)
      }
      if (event.type !== "transfer") continue
      const { sender: fromAddress, transfers } = readTransfer(event.fields, event.type)
      for (const [toAddress, funds] of transfers) {
        for (const [denom, amount] of funds) {
          this.transfers.add({ blockHeight, idx: idx++, txHash, fromAddress, toAddress, denom, amount: `${amount}` })
        }
      }
    }
  }

  private addPerpsEvents(block: Block): Array<Trade> {
    const events = perpsEventsOf(block)
    const kept = events.filter(({ type }) => indexedPerpsEvents.has(type))
    for (const [idx, { type: eventType, txHash = "", data: json }] of kept.entries()) {
      const data = Read.object(json, eventType)
      const [userAddr, pairId] = [String(data.user), String(data.pair_id)]
      this.perpsEvents.add({ blockHeight: block.height, idx, txHash, eventType, userAddr, pairId, data })
    }
    return this.market.add(block, events)
  }
}
