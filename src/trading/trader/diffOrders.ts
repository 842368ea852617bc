import type { BigDecimal } from "effect/BigDecimal"
import { format } from "../../schema/Decimal.js"
import type * as Market from "../../schema/Market.js"
import type { LimitOrder } from "./venue.js"

/** A quote, with its place in the caller's list. */
export interface Wanted {
  readonly index: number
  readonly quote: LimitOrder
}

export interface Diff {
  readonly kept: ReadonlyArray<Market.Order>
  readonly stale: ReadonlyArray<Market.Order>
  /** The quotes that no order matches. */
  readonly missing: ReadonlyArray<Wanted>
}

const nameOf = (side: Market.Side, price: BigDecimal, size: BigDecimal): string =>
  `${side} ${format(price)} ${format(size)}`

/** An order matches a quote by side, price and what is left of it. Of several alike, the oldest stays. */
export const diffOrders = (resting: ReadonlyArray<Market.Order>, quotes: ReadonlyArray<Wanted>): Diff => {
  const candidates = new Map<string, Array<Market.Order>>()
  for (const order of resting.toSorted((a, b) => a.createdAt.epochMillis - b.createdAt.epochMillis).reverse()) {
    // A reduce-only order can shrink or go with the position, as no quote would.
    if (order.price === undefined || order.reduceOnly === true) continue
    const name = nameOf(order.side, order.price, order.remainingSize)
    const alike = candidates.get(name) ?? []
    candidates.set(name, alike)
    alike.push(order)
  }
  const kept = new Set<Market.Order>()
  const missing = quotes.filter(({ quote }) => {
    const match = candidates.get(nameOf(quote.side, quote.price, quote.size))?.pop()
    if (match !== undefined) kept.add(match)
    return match === undefined
  })
  return { kept: [...kept], stale: resting.filter((order) => !kept.has(order)), missing }
}
