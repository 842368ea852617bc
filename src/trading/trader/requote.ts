/** Brings a market's resting orders in line with a list of quotes. */

import type { BigDecimal } from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import { format } from "../../schema/market/Decimal.js"
import type * as Market from "../../schema/market/Market.js"
import type { Requote, TradeError } from "../Trader.js"
import type { Limits } from "./riskLimits.js"
import type { LimitOrder, Venue } from "./venue.js"

/** A quote, with its place in the caller's list. */
interface Wanted {
  readonly index: number
  readonly quote: LimitOrder
}

interface Diff {
  readonly kept: ReadonlyArray<Market.Order>
  readonly stale: ReadonlyArray<Market.Order>
  /** The quotes that no order matches. */
  readonly missing: ReadonlyArray<Wanted>
}

const nameOf = (side: Market.Side, price: BigDecimal, size: BigDecimal, reduceOnly = false): string =>
  `${side} ${format(price)} ${format(size)} ${reduceOnly}`

/** An order matches a quote by side, price, what is left of it, and whether it only reduces. The oldest match stays. */
const diffOrders = (
  resting: ReadonlyArray<Market.Order>,
  quotes: ReadonlyArray<Wanted>,
  isDoomed: (order: Market.Order) => boolean = () => false,
): Diff => {
  const candidates = new Map<string, Array<Market.Order>>()
  for (const order of resting.toSorted((a, b) => a.createdAt.epochMillis - b.createdAt.epochMillis).reverse()) {
    if (order.price === undefined || isDoomed(order)) continue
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

/** One round of comparing and sending. `matched` are the quotes of the orders in `kept`. */
type Pass = Effect.Effect<
  Pick<Diff, "kept"> & { readonly hasSent: boolean; readonly matched: ReadonlyArray<Wanted> },
  TradeError
>

/** A quote that the limits refuse does not stand, and an order that `isDoomed` is not kept. `onSend` is told before the first change goes out. */
export const requote = Effect.fnUntraced(function* (
  venue: Venue,
  instrument: Market.Instrument,
  quotes: ReadonlyArray<LimitOrder>,
  readLimits: Effect.Effect<Limits, TradeError> | undefined,
  isDoomed: (order: Market.Order) => boolean,
  onSend: () => void,
): Effect.fn.Return<Requote, TradeError> {
  const { account } = venue
  const placed: Array<Market.Order> = []
  const removed: Array<Market.Order> = []
  const rejected: Array<Requote["rejected"][number]> = []
  const done = new Set<string>()

  const isReplaceable = ({ isTrigger, orderId }: Market.Order): boolean => isTrigger !== true && !done.has(orderId)

  const send = Effect.fnUntraced(function* (stale: ReadonlyArray<Market.Order>, fresh: ReadonlyArray<Wanted>) {
    onSend()
    const { results, removed: gone } = yield* venue.replace(
      instrument,
      stale,
      fresh.map(({ quote }) => quote),
    )
    for (const [at, { index }] of fresh.entries()) {
      const result = results[at]
      if (result?._tag === "Right") placed.push(result.right)
      if (result?._tag === "Left") rejected.push({ index, error: result.left })
    }
    removed.push(...gone)
    for (const { orderId } of [...placed, ...stale]) done.add(orderId)
  })

  const pass = (open: ReadonlyArray<Market.Order>, asked: ReadonlyArray<Wanted>, isFirst: boolean): Pass =>
    Effect.gen(function* () {
      const resting = open.filter(isReplaceable)
      let wanted = asked
      let diff = diffOrders(resting, wanted, isDoomed)
      if (readLimits !== undefined && (isFirst || diff.missing.length > 0)) {
        const limits = yield* readLimits
        const judge = limits(open.filter((order) => !isReplaceable(order)))
        wanted = asked.filter(({ index, quote }) => {
          const error = judge(quote)
          if (error !== undefined) rejected.push({ index, error })
          return error === undefined
        })
        diff = diffOrders(resting, wanted, isDoomed)
        // An old order can fill on the way to its cancel. If the new ones would then not fit, they wait for that.
        const judgeBesideOld = limits(open)
        if (diff.stale.length > 0 && diff.missing.some(({ quote }) => judgeBesideOld(quote))) {
          yield* send(diff.stale, [])
          return { ...(yield* pass(yield* account.recentOrders(instrument), wanted, false)), hasSent: true }
        }
      }
      const { kept, stale, missing } = diff
      const hasSent = stale.length + missing.length > 0
      if (hasSent) yield* send(stale, missing)
      const unmatched = new Set(missing)
      return { kept, hasSent, matched: wanted.filter((each) => !unmatched.has(each)) }
    })

  const wanted = quotes.map((quote, index) => ({ index, quote }))
  const { hasSent, matched } = yield* pass(yield* account.recentOrders(instrument), wanted, true)
  // An order that seemed to match may have filled just before the call. A send has brought the orders up to date.
  const recheck = hasSent || account.isWatched() ? account.recentOrders : account.orders
  const { kept } = yield* pass(yield* recheck(instrument), matched, false)
  return { kept, placed, removed, rejected: rejected.sort((a, b) => a.index - b.index) }
})
