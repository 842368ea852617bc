/** Brings a market's resting orders in line with a list of quotes. */

import type { BigDecimal } from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import type { OrderRejected } from "../../errors/order.js"
import { format } from "../../schema/market/Decimal.js"
import type * as Market from "../../schema/market/Market.js"
import type { Requote, TradeError } from "../Trader.js"
import type { LimitOrder, Venue } from "./venue.js"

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

const nameOf = (side: Market.Side, price: BigDecimal, size: BigDecimal, reduceOnly = false): string =>
  `${side} ${format(price)} ${format(size)} ${reduceOnly}`

/** An order matches a quote by side, price, what is left of it, and whether it only reduces. The oldest match stays. */
export const diffOrders = (resting: ReadonlyArray<Market.Order>, quotes: ReadonlyArray<Wanted>): Diff => {
  const candidates = new Map<string, Array<Market.Order>>()
  for (const order of resting.toSorted((a, b) => a.createdAt.epochMillis - b.createdAt.epochMillis).reverse()) {
    if (order.price === undefined) continue
    const name = nameOf(order.side, order.price, order.remainingSize, order.reduceOnly)
    const alike = candidates.get(name) ?? []
    candidates.set(name, alike)
    alike.push(order)
  }
  const kept = new Set<Market.Order>()
  const missing = quotes.filter(({ quote }) => {
    const match = candidates.get(nameOf(quote.side, quote.price, quote.size, quote.reduceOnly))?.pop()
    if (match !== undefined) kept.add(match)
    return match === undefined
  })
  return { kept: [...kept], stale: resting.filter((order) => !kept.has(order)), missing }
}

/** A quote that `refusalOf` refuses does not stand. `onSend` is told before the first change goes out. */
export const requote = Effect.fnUntraced(function* (
  venue: Venue,
  instrument: Market.Instrument,
  quotes: ReadonlyArray<LimitOrder>,
  refusalOf: (quote: LimitOrder) => OrderRejected | undefined,
  onSend: () => void,
): Effect.fn.Return<Requote, TradeError> {
  const { account } = venue
  const placed: Array<Market.Order> = []
  const removed: Array<Market.Order> = []
  const rejected: Array<Requote["rejected"][number]> = []
  const done = new Set<string>()

  const pass = Effect.fnUntraced(function* (open: ReadonlyArray<Market.Order>, wanted: ReadonlyArray<Wanted>) {
    const resting = open.filter(({ isTrigger, orderId }) => isTrigger !== true && !done.has(orderId))
    const { kept, stale, missing: fresh } = diffOrders(resting, wanted)
    const hasSent = stale.length + fresh.length > 0
    if (hasSent) onSend()
    const { results, removed: gone } = hasSent
      ? yield* venue.replace(
          instrument,
          stale,
          fresh.map(({ quote }) => quote),
        )
      : { results: [], removed: [] }
    for (const [at, { index }] of fresh.entries()) {
      const result = results[at]
      if (result?._tag === "Right") placed.push(result.right)
      if (result?._tag === "Left") rejected.push({ index, error: result.left })
    }
    removed.push(...gone)
    for (const { orderId } of [...placed, ...stale]) done.add(orderId)
    const unmatched = new Set(fresh)
    return { kept, hasSent, matched: wanted.filter((each) => !unmatched.has(each)) }
  })

  const wanted = quotes.flatMap((quote, index) => {
    const error = refusalOf(quote)
    if (error !== undefined) rejected.push({ index, error })
    return error === undefined ? [{ index, quote }] : []
  })
  const { hasSent, matched } = yield* pass(yield* account.recentOrders(instrument), wanted)
  // An order that seemed to match may have filled just before the call. A send has brought the orders up to date.
  const recheck = hasSent || account.isWatched() ? account.recentOrders : account.orders
  const { kept } = yield* pass(yield* recheck(instrument), matched)
  return { kept, placed, removed, rejected: rejected.sort((a, b) => a.index - b.index) }
})
