/** What a run is measured by. */
import type { BigDecimal } from "effect/BigDecimal"
import type * as Market from "../../schema/Market.js"
import { max } from "../engine/fixed.js"
import { equity } from "../engine/margin.js"
import { type Paper, type PaperMarket, user } from "../paper/state.js"
import { math, toDecimal, toUnits } from "../paper/units.js"
import { Curve, type Point } from "./curve.js"

/** How a strategy did. Amounts are in the quote currency. */
export interface Result {
  /** Oldest first. */
  readonly fills: ReadonlyArray<Market.Fill>
  /** The starting balance. */
  readonly balance: BigDecimal
  /** With open positions at the last prices. */
  readonly finalEquity: BigDecimal
  /** Less rebates. */
  readonly fees: BigDecimal
  /** The largest fall of equity from an earlier peak. */
  readonly maxDrawdown: BigDecimal
  /** The largest such fall as a fraction of its peak. */
  readonly maxDrawdownShare: BigDecimal
  /** Equity at the start and after each event. A run of over 20,000 keeps the lows and the highs of equal spans. */
  readonly equityCurve: ReadonlyArray<Point>
  /** Each market's price, in the same way. */
  readonly prices: Readonly<Record<string, ReadonlyArray<Point>>>
}

export interface Tally {
  readonly addFill: (fill: Market.Fill) => void
  /** Notes the equity, and the prices of these markets. */
  readonly sample: (markets: Iterable<PaperMarket>) => void
  readonly finish: () => Result
}

export const makeTally = (paper: Paper): Tally => {
  const equityNow = (): bigint => equity(paper.margin, paper.accounts.get(user))
  const balance = equityNow()
  const fills: Array<Market.Fill> = []
  const prices = new Map<string, Curve>()
  let [peak, fall, share] = [balance, 0n, 0n]
  const curve = new Curve((units) => {
    peak = max(peak, units)
    fall = max(fall, peak - units)
    share = max(share, math.div(peak - units, peak))
  })

  const sample: Tally["sample"] = (markets) => {
    const millis = paper.host.nowMillis()
    curve.add(millis, equityNow())
    for (const { pairId, mark } of markets) {
      if (mark === undefined) continue
      const price = prices.get(pairId) ?? new Curve()
      prices.set(pairId, price)
      price.add(millis, mark)
    }
  }
  sample([])

  return {
    addFill: (fill) => void fills.push(fill),
    sample,
    finish: () => {
      sample([])
      const equityCurve = curve.finish()
      return {
        fills,
        balance: toDecimal(balance),
        finalEquity: toDecimal(equityNow()),
        fees: toDecimal(fills.reduce((sum, { fee }) => sum + toUnits(fee), 0n)),
        maxDrawdown: toDecimal(fall),
        maxDrawdownShare: toDecimal(share),
        equityCurve,
        prices: Object.fromEntries([...prices].map(([symbol, price]) => [symbol, price.finish()])),
      }
    },
  }
}
