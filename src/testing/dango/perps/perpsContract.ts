import type { Order, Side } from "../../../simulation/engine/book.js"
import type { Journal } from "../../../simulation/engine/rollback.js"
import type { Contract, MutableContext } from "../contract.js"
import { execute } from "./execute.js"
import { readMessage } from "./messages.js"
import {
  changeParam,
  configure,
  developmentPairs,
  developmentParam,
  type PairParam,
  type PerpsGenesis,
  setCommissionRateOverride,
  setFeeRateOverride,
} from "./params.js"
import { query } from "./perpsQueries.js"
import { accrueFunding, refreshPrices, refreshQuotes } from "./prices.js"
import { unlessRefused } from "./refusals.js"
import { Store } from "./store.js"
import { fireTriggers } from "./submit.js"
import { releaseUnlocks, snapshotVault } from "./vault.js"

export { txPriority } from "./messages.js"
export type { PerpsGenesis } from "./params.js"

/**
 * The perps contract, with the controls that the chain and its owner have over it. A control that is
 * given a value outside the chain's bounds throws `ChainError` and changes nothing.
 */
export interface PerpsContract extends Contract {
  /** Changes parameters, such as `trading_enabled`, or lists new pairs. */
  readonly configure: (changes: PerpsGenesis) => void
  /**
   * Refreshes prices, then the vault's quotes. Prices are scaled by 10^6, by pair id. A pair that is
   * left out, or whose price is not a positive decimal, has no feed: its index drifts toward the book.
   */
  readonly beginBlock: (context: MutableContext, oraclePrices: ReadonlyMap<string, bigint>) => void
  /** Runs unlocks, funding, take-profits and stop-losses, and the daily vault snapshot. Due every 60 s. */
  readonly cron: (context: MutableContext) => void
  /** The listed pairs, in order. */
  readonly pairIds: () => ReadonlyArray<string>
  readonly pairParam: (pairId: string) => PairParam
  /** The resting orders of one side, best first. */
  readonly orders: (side: Side) => Iterable<Order>
  readonly setFeeRateOverride: (user: string, rates: readonly [maker: string, taker: string] | undefined) => void
  readonly setCommissionRateOverride: (userIndex: number, rate: string | undefined) => void
}

/** Makes the contract, with its state on `journal`. `now` is the genesis time, in nanoseconds. */
export const makePerps = (journal: Journal, genesis: PerpsGenesis, now: bigint): PerpsContract => {
  const store = new Store(journal, changeParam(developmentParam, {}), now)
  configure(store, { pairs: developmentPairs })
  configure(store, genesis)

  // The chain's own upkeep can fail too, on a price that overflows. It is undone, and the block goes on.
  const upkeep = (step: () => void): void => unlessRefused(() => journal.atomically(step))

  return {
    execute: (context, msg) => journal.atomically(() => execute(store, context, readMessage(msg))),
    query: (context, msg) => query(store, context, msg),
    configure: (changes) => journal.atomically(() => configure(store, changes)),
    beginBlock: (context, oraclePrices) => {
      if (!store.param.trading_enabled) return
      upkeep(() => refreshPrices(store, context.now, oraclePrices))
      upkeep(() => refreshQuotes(store, context))
    },
    cron: (context) =>
      upkeep(() => {
        releaseUnlocks(store, context)
        accrueFunding(store, context)
        fireTriggers(store, context)
        upkeep(() => snapshotVault(store, context))
      }),
    pairIds: () => store.pairs().map((pair) => pair.id),
    pairParam: (pairId) => store.pair(pairId).param,
    orders: (side) => store.book.orders(side),
    setFeeRateOverride: (user, rates) => journal.atomically(() => setFeeRateOverride(store, user, rates)),
    setCommissionRateOverride: (userIndex, rate) => setCommissionRateOverride(store, userIndex, rate),
  }
}
