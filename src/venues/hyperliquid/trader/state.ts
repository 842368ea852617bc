/** An account's money and positions over its dexes, as the venue gives them. */
import * as BigDecimal from "effect/BigDecimal"
import * as Schema from "effect/Schema"
import type * as Market from "../../../schema/Market.js"
import type { Account } from "../../../trading/Trader.js"
import { AccountState } from "../reads/requests.js"
import { toAccountState } from "../reads/state.js"
import { Millis } from "../wire.js"

export const DexState = Schema.Struct({ ...AccountState.fields, time: Millis })
export type DexState = typeof DexState.Type

export interface State {
  /** The main dex is `""`. */
  readonly dexes: ReadonlyMap<string, DexState>
  /** Of a unified account, whose spot balance backs every dex. */
  readonly balances: ReadonlyArray<Market.SpotBalance> | undefined
}

/** The signed size of each position. */
export type Sizes = ReadonlyMap<string, BigDecimal.BigDecimal>

export const sizesOf = ({ dexes }: State): Sizes =>
  new Map(
    [...dexes.values()]
      .flatMap(({ assetPositions }) => assetPositions)
      .flatMap(({ position: { coin, szi } }) => (BigDecimal.isZero(szi) ? [] : [[coin, szi] as const])),
  )

export const sameSizes = (one: Sizes, other: Sizes): boolean =>
  one.size === other.size &&
  [...one].every(([coin, size]) => {
    const theirs = other.get(coin)
    return theirs !== undefined && BigDecimal.equals(size, theirs)
  })

/** The venue's time of its oldest part. */
export const timeOf = ({ dexes }: State): number => Math.min(...[...dexes.values()].map(({ time }) => time))

export const toAccount = ({ dexes, balances }: State, orders: Iterable<Market.Order>): Account => {
  const each = [...dexes.values()].map((state) => toAccountState(state, balances))
  const funded = balances === undefined ? each : each.slice(0, 1)
  return {
    equity: BigDecimal.sumAll(funded.map(({ equity }) => equity)),
    availableMargin: BigDecimal.sumAll(funded.map(({ availableMargin }) => availableMargin)),
    positions: each.flatMap(({ positions }) => positions),
    openOrders: [...orders].sort((a, b) => Number(a.orderId) - Number(b.orderId)),
  }
}
