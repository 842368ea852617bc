import type { JsonObject } from "../../../schema/codec/Json.js"
import { printTimestamp } from "../perps/fixed.js"
import { contracts } from "./addresses.js"
import { hashOf } from "./canonical.js"
import type { BlockInfo } from "./chainState.js"
import { nanosPerMilli } from "./chainWire.js"
import { type ContractEvent, contractEventsIn, type Step } from "./events.js"
import { type Outcome, printOutcome, printStage } from "./transaction.js"
import { printTx, type Tx } from "./tx.js"

/** A transaction on its way into a block. `setup` and `executeAs` come from the controls, unsigned. */
export interface PendingTx {
  readonly tx: Tx
  readonly hash: string
  readonly origin: "mempool" | "executeAs" | "setup"
}

/** A transaction in a block. */
export interface IncludedTx extends PendingTx {
  readonly outcome: Outcome
}

/** A block and its outcome. */
export interface Block extends BlockInfo {
  readonly txs: ReadonlyArray<IncludedTx>
  readonly crons: ReadonlyArray<Step>
}

/** A block's time, in milliseconds. */
export const millisOf = (block: BlockInfo): number => Number(block.now / nanosPerMilli)

/** The sandbox has no Merkle tree, so this commits to the block alone. */
export const appHashOf = (block: BlockInfo): string => hashOf(block.hash)

const perpsEventsIn = (steps: ReadonlyArray<Step>): Array<ContractEvent> =>
  contractEventsIn(steps).filter((event) => event.contract === contracts.perps)

/** The perps events of a transaction. One that failed has none. */
export const perpsEventsOfTx = ({ outcome }: IncludedTx): Array<ContractEvent> =>
  outcome.error === undefined ? perpsEventsIn(outcome.msgs ?? []) : []

/** A block's committed perps events, in the order in which they happened. Cron's have no `txHash`. */
export const perpsEventsOf = (block: Block): Array<ContractEvent & { readonly txHash: string | undefined }> => [
  ...block.txs.flatMap((tx) => perpsEventsOfTx(tx).map((event) => ({ ...event, txHash: tx.hash }))),
  ...perpsEventsIn(block.crons).map((event) => ({ ...event, txHash: undefined })),
]

/** A block's height, time and hash. */
export const printBlockInfo = ({ height, now, hash }: BlockInfo): JsonObject => ({
  height,
  timestamp: printTimestamp(now),
  hash,
})

/** A block without its outcome. */
export const printBlock = (block: Block): JsonObject => ({
  info: printBlockInfo(block),
  txs: block.txs.map(({ tx, hash }) => [printTx(tx), hash]),
})

/** The outcome of one run of cron. */
export const printCron = (cron: Step): JsonObject => ({ gas_limit: null, gas_used: 0, cron_event: printStage(cron) })

/** A block's outcome. */
export const printBlockOutcome = (block: Block): JsonObject => ({
  height: block.height,
  app_hash: appHashOf(block),
  cron_outcomes: block.crons.map(printCron),
  tx_outcomes: block.txs.map(({ outcome }) => printOutcome(outcome, "block")),
})

/** A block with its outcome. */
export const printFullBlock = (block: Block): JsonObject => ({
  block: printBlock(block),
  outcome: printBlockOutcome(block),
})
