/** Whether one `batchModify` can turn the stale orders into the fresh ones. */
import * as BigDecimal from "effect/BigDecimal"
import type * as Market from "../../../schema/Market.js"
import type { LimitOrder } from "../../../trading/trader/venue.js"

export interface Pair {
  readonly old: Market.Order
  readonly order: LimitOrder
  /** The order's place among the fresh ones. */
  readonly at: number
}

/** Whether a new order would meet an old one that is replaced only after it. */
const meetsOwn = (pairs: ReadonlyArray<Pair>): boolean => {
  const best: { BUY?: BigDecimal.BigDecimal; SELL?: BigDecimal.BigDecimal } = {}
  return pairs.toReversed().some(({ old: { side, price }, order }) => {
    const [bid, ask] = order.side === "BUY" ? [order.price, best.SELL] : [best.BUY, order.price]
    if (price !== undefined) best[side] = (side === "BUY" ? BigDecimal.max : BigDecimal.min)(best[side] ?? price, price)
    return bid !== undefined && ask !== undefined && BigDecimal.greaterThanOrEqualTo(bid, ask)
  })
}

/** The venue runs the pairs in turn, so the side that the market moved toward has to go first. */
export const pairUp = (
  stale: ReadonlyArray<Market.Order>,
  fresh: ReadonlyArray<LimitOrder>,
): ReadonlyArray<Pair> | undefined => {
  if (stale.length !== fresh.length) return undefined
  const startingWith = (first: Market.Side): ReadonlyArray<Pair> => {
    const rank = ({ side }: { readonly side: Market.Side }): number => (side === first ? 0 : 1)
    const olds = stale.toSorted((a, b) => rank(a) - rank(b))
    return [...fresh.entries()]
      .sort(([, a], [, b]) => rank(a) - rank(b))
      .flatMap(([at, order], place) => (olds[place] === undefined ? [] : [{ old: olds[place], order, at }]))
  }
  return [startingWith("BUY"), startingWith("SELL")].find((pairs) => !meetsOwn(pairs))
}
