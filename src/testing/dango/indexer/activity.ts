import type { Json } from "../../../schema/codec/Json.js"
import { contracts } from "../chain/addresses.js"
import type { IncludedTx } from "../chain/block.js"
import type { Step } from "../chain/events.js"
import { addressesIn, type FlatEvent } from "./flatten.js"
import type { BlockRow, Indexer } from "./indexer.js"
import { Log } from "./log.js"

/** A transaction or one run of cron, with the addresses that its committed events involve. */
export type UnitRow = {
  readonly blockHeight: number
  readonly idx: number
  readonly participants: ReadonlyArray<string>
} & ({ readonly kind: "transaction"; readonly included: IncludedTx } | { readonly kind: "cron"; readonly cron: Step })

// What every call and transaction has, and the archive leaves out. These are the server's default filters. Dango's own
// deployment also drops `cron` events, and finds participants in every type that it keeps.
const plumbing = new Set(["guest", "withhold", "authenticate"])
const systemContracts = new Set<Json>(Object.values(contracts).filter((address) => address !== contracts.bank))

const participantsOf = (event: FlatEvent): Array<string> =>
  event.type === "transfer" || event.type === "contract_event"
    ? addressesIn(event).filter((address) => !systemContracts.has(address))
    : []

const senderOf = (unit: UnitRow): Array<string> => (unit.kind === "cron" ? [] : [unit.included.tx.sender])

/** The archive's tables. They are filled when they are read, so a sandbox that has no archive user pays nothing. */
export class Activity {
  readonly units = new Log({
    hash: (unit: UnitRow) => (unit.kind === "cron" ? [] : [unit.included.hash]),
    kind: (unit: UnitRow) => [unit.kind],
    sender: senderOf,
    participant: (unit: UnitRow) => unit.participants,
    involved: (unit: UnitRow) => [...senderOf(unit), ...unit.participants],
  })
  readonly events = new Log({
    type: (event: FlatEvent) => [event.type],
    involved: participantsOf,
    contract: ({ contractEvent }: FlatEvent) => (contractEvent ? [contractEvent.contract] : []),
    name: ({ contractEvent }: FlatEvent) => (contractEvent ? [contractEvent.type] : []),
  })
  private height = 0

  constructor(private readonly indexer: Indexer) {}

  /** Takes in the blocks that the indexer has gained. */
  catchUp(): this {
    for (const row of this.indexer.blocks.rows.slice(this.height)) this.add(row)
    this.height = this.indexer.height
    return this
  }

  private add({ blockHeight, block, txs, events }: BlockRow): void {
    const keep = (unitEvents: ReadonlyArray<FlatEvent>): Array<string> => {
      const kept = unitEvents.filter((event) => event.commitmentStatus === "committed" && !plumbing.has(event.type))
      for (const event of kept) this.events.add(event)
      return kept.flatMap(participantsOf)
    }
    for (const [idx, cron] of block.crons.entries()) {
      const own = events.filter((event) => event.transactionType === 0 && event.transactionIdx === idx)
      this.units.add({ blockHeight, idx, kind: "cron", cron, participants: keep(own) })
    }
    for (const [idx, included] of txs.entries()) {
      this.units.add({ blockHeight, idx, kind: "transaction", included, participants: keep(included.events) })
    }
  }
}
