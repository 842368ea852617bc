import { isObject } from "../../schema/Json.js"
import { Address, Hash } from "../../schema/Scalar.js"
import { trafficOf } from "../net/controls.js"
import type { Ledger, LedgerEvent, LedgerTx } from "./api.js"
import type { Backend } from "./backend.js"
import { type Block, type IncludedTx, perpsEventsOf, perpsEventsOfTx } from "./chain/block.js"
import type { ContractEvent } from "./chain/events.js"
import { printMessage } from "./chain/tx.js"
import * as Read from "./perps/read.js"

const noRequests = { broadcast: 0, simulate: 0, query: 0, status: 0, transactions: 0, blocks: 0, history: 0, other: 0 }

const ledgerEvent = (height: number, txHash: Hash | undefined, { type, data }: ContractEvent): LedgerEvent => ({
  height,
  txHash,
  type,
  data: Read.object(data, type),
})

/** A transaction as the ledger shows it. */
export const ledgerTx = (height: number, included: IncludedTx): LedgerTx => {
  const { tx, outcome } = included
  const hash = Hash.to.make(included.hash)
  return {
    hash,
    height,
    sender: Address.to.make(tx.sender),
    nonce: isObject(tx.data) && typeof tx.data.nonce === "number" ? tx.data.nonce : undefined,
    success: outcome.error === undefined,
    error: outcome.error,
    messages: tx.msgs.map(printMessage),
    perpsEvents: perpsEventsOfTx(included).map((event) => ledgerEvent(height, hash, event)),
  }
}

/** Gives a reader of the ledger. Each read takes in only the blocks that are new to it. */
export const ledgerReader = ({ node: { chain }, network }: Backend): (() => Ledger) => {
  const transactions: Array<LedgerTx> = []
  const perpsEvents: Array<LedgerEvent> = []
  let height = 0

  const takeIn = (block: Block): void => {
    for (const included of block.txs) {
      if (included.origin === "setup") continue
      const entry = ledgerTx(block.height, included)
      transactions.push(entry)
      for (const event of entry.perpsEvents) perpsEvents.push(event)
    }
    for (const event of perpsEventsOf({ ...block, txs: [] }))
      perpsEvents.push(ledgerEvent(block.height, undefined, event))
  }

  return () => {
    chain.blocks.slice(height).forEach(takeIn)
    height = chain.tip.height
    return {
      height,
      transactions: [...transactions],
      perpsEvents: [...perpsEvents],
      pending: chain.pending,
      ...trafficOf(network, noRequests),
    }
  }
}
