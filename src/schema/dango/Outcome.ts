/** What became of transactions and blocks. */
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { type Named, readOnly, snakeStruct } from "../codec/combinators.js"
import { decoder } from "../codec/decoder.js"
import { Json } from "../codec/Json.js"
import { BlockInfo } from "./Chain.js"
import { committedEvents } from "./eventTree.js"
import type * as PerpsEvent from "./PerpsEvent.js"
import { BlockTx, ChainErrorText, Gas } from "./replyFields.js"
import { Address, Count, Hash, type OrderId } from "./Scalar.js"
import type { Tx } from "./Tx.js"

/** An event as its contract wrote it. */
export const ContractEvent = Schema.Struct({ contract: Address, type: Schema.String, data: Json })
export type ContractEvent = Named<typeof ContractEvent.Type>

const readEvents = decoder(Schema.Array(ContractEvent))

/** The result of running a transaction, in a simulation or in a block. */
export interface TxOutcome {
  readonly gasLimit: number
  readonly gasUsed: number
  /** The chain's text if it failed; absent if it succeeded. */
  readonly error?: string
  /** The contract events that were not undone, in order. */
  readonly contractEvents: ReadonlyArray<ContractEvent>
  /** The node's whole tree of events, as it came. */
  readonly rawEvents: Json
}

export const TxOutcome = readOnly(
  snakeStruct({
    gasLimit: Gas,
    gasUsed: Gas,
    result: Schema.Union(Schema.Struct({ Err: ChainErrorText }), Schema.Struct({ Ok: Schema.Null })),
    events: Json,
  }),
  ({ gasLimit, gasUsed, result, events }) =>
    Either.map(
      readEvents(committedEvents(events)),
      (contractEvents): TxOutcome => ({
        gasLimit,
        gasUsed,
        ...("Err" in result && { error: result.Err }),
        contractEvents,
        rawEvents: events,
      }),
    ),
)

/** The result of a contract's scheduled run. Take-profits and stop-losses fill here. */
export interface CronOutcome {
  readonly gasUsed: number
  /** The contract events that were not undone, in order. */
  readonly contractEvents: ReadonlyArray<ContractEvent>
  /** The node's whole tree of events, as it came. */
  readonly rawEvents: Json
}

export const CronOutcome = readOnly(snakeStruct({ gasUsed: Gas, cronEvent: Json }), ({ gasUsed, cronEvent }) =>
  Either.map(
    readEvents(committedEvents(cronEvent)),
    (contractEvents): CronOutcome => ({ gasUsed, contractEvents, rawEvents: cronEvent }),
  ),
)

/** A block and its transactions. Messages, `data` and `credential` stay in wire form. */
export const Block = Schema.Struct({
  info: BlockInfo,
  txs: Schema.Array(readOnly(Schema.Tuple(BlockTx, Hash), ([tx, hash]) => Either.right({ hash, ...tx }))),
})
export type Block = Named<typeof Block.Type>

/** What a block did. `txOutcomes` is in the order of the block's `txs`. */
export const BlockOutcome = snakeStruct({
  height: Count,
  appHash: Hash,
  cronOutcomes: Schema.Array(CronOutcome),
  txOutcomes: Schema.Array(TxOutcome),
})
export type BlockOutcome = Named<typeof BlockOutcome.Type>

/** A block with its outcome. */
export const FullBlock = Schema.Struct({ block: Block, outcome: BlockOutcome })
export type FullBlock = Named<typeof FullBlock.Type>

/** A signed transaction with its hash. From a broadcast it means that the mempool took it, not yet a block. */
export interface Sent {
  readonly txHash: Hash
  readonly tx: Tx
}

/** A transaction that is in a block, whether it succeeded or failed there. */
export interface TxRecord {
  readonly txHash: Hash
  readonly height: number
  /** Its place in the block. */
  readonly index: number
  readonly sender: Address
  readonly outcome: TxOutcome
}

/** A transaction that succeeded in a block. */
export interface Receipt {
  readonly txHash: Hash
  readonly height: number
  readonly gasUsed: number
  /** The ids of the orders that it placed, in order, whether they filled or rested. */
  readonly orderIds: ReadonlyArray<OrderId>
  /** The sender's side of each match. */
  readonly fills: ReadonlyArray<PerpsEvent.OrderFilled>
  /** Every perps event, those of the counterparties too. */
  readonly events: ReadonlyArray<PerpsEvent.PerpsEvent>
  /** The events of every contract, not decoded. */
  readonly contractEvents: ReadonlyArray<ContractEvent>
}
