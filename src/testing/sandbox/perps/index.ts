import type { Json, JsonObject } from "../../../schema/Json.js"
import type { Contract, MutableContext } from "../contract.js"
import type { Journal } from "../journal.js"

/** Changes to the development parameters, in wire form. */
export interface PerpsGenesis {
  readonly param?: JsonObject | undefined
  /** By pair id. A new id adds a pair, with the values of `perp/ethusd` as its base. */
  readonly pairs?: Readonly<Record<string, JsonObject>> | undefined
}

/** The perps contract, with the controls that the chain and its owner have over it. */
export interface PerpsContract extends Contract {
  readonly configure: (changes: PerpsGenesis) => void
  readonly beginBlock: (context: MutableContext, oraclePrices: ReadonlyMap<string, bigint>) => void
  readonly cron: (context: MutableContext) => void
  readonly pairIds: () => ReadonlyArray<string>
  readonly setFeeRateOverride: (user: string, rates: readonly [maker: string, taker: string] | undefined) => void
  readonly setCommissionRateOverride: (userIndex: number, rate: string | undefined) => void
}

export declare const makePerps: (journal: Journal, genesis: PerpsGenesis, now: bigint) => PerpsContract
export declare const txPriority: (perpsMsgs: ReadonlyArray<Json>) => 0 | 1 | 2
