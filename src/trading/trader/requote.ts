/** Brings a market's resting orders in line with a list of quotes. */
import * as Effect from "effect/Effect"
import type * as Market from "../../schema/Market.js"
import type { Requote, TradeError } from "../Trader.js"
import { diffOrders, type Wanted } from "./diffOrders.js"
import { belowMinimum } from "./orderValue.js"
import type { LimitOrder, Venue } from "./venue.js"

/** `onSend` is told before the first change goes out. */
export const requote = Effect.fnUntraced(function* (
  venue: Venue,
  instrument: Market.Instrument,
  quotes: ReadonlyArray<LimitOrder>,
  onSend: () => void,
): Effect.fn.Return<Requote, TradeError> {
  const { account } = venue
  const placed: Array<Market.Order> = []
  const removed: Array<Market.Order> = []
  const rejected: Array<Requote["rejected"][number]> = []
  const done = new Set<string>()

  const pass = Effect.fnUntraced(function* (open: ReadonlyArray<Market.Order>, wanted: ReadonlyArray<Wanted>) {
    const resting = open.filter(({ isTrigger, orderId }) => isTrigger !== true && !done.has(orderId))
    const { kept, stale, missing } = diffOrders(resting, wanted)
    const fresh = missing.filter(({ index, quote }) => {
      const error = belowMinimum(instrument, quote)
      if (error !== undefined) rejected.push({ index, error })
      return error === undefined
    })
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
    const unmatched = new Set(missing)
    return { kept, hasSent, matched: wanted.filter((each) => !unmatched.has(each)) }
  })

  const wanted = quotes.map((quote, index) => ({ index, quote }))
  const { hasSent, matched } = yield* pass(yield* account.recentOrders(instrument), wanted)
  // An order that seemed to match may have filled just before the call. A send has brought the orders up to date.
  const recheck = hasSent || account.isWatched() ? account.recentOrders : account.orders
  const { kept } = yield* pass(yield* recheck(instrument), matched)
  return { kept, placed, removed, rejected: rejected.sort((a, b) => a.index - b.index) }
})
