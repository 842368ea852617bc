/** What a backtest gives: its fills, and its curves of equity and price. */
import type { BigDecimal } from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import type * as Market from "../../schema/market/Market.js"
import { max } from "../engine/fixed.js"
import type { Paper, PaperMarket } from "../paper/state.js"
import { math, toDecimal, toUnits } from "../paper/units.js"

/** An amount at a moment. */
export interface Point {
  readonly time: DateTime.Utc
  readonly value: BigDecimal
}

/** A span in which a market has no candles. */
export interface Hole {
  readonly symbol: string
  readonly from: DateTime.Utc
  readonly until: DateTime.Utc
}

interface Sample {
  readonly millis: number
  readonly units: bigint
}

interface Span {
  readonly low: Sample
  readonly high: Sample
}

const maxSpans = 20_000

const join = (a: Span, b: Span): Span => ({
  low: b.low.units < a.low.units ? b.low : a.low,
  high: b.high.units > a.high.units ? b.high : a.high,
})

/** One value for each moment. Past 20,000 it keeps the lowest and the highest of equal spans, so its size is bounded. */
class Curve {
  private spans: Array<Span> = []
  private spanLength = 1
  private count = 0
  private first: Sample | undefined
  private last: Sample | undefined

  /** A later value of the same moment replaces the earlier. `onSettled` hears of each that stays. */
  constructor(private readonly onSettled?: (units: bigint) => void) {}

  add(millis: number, units: bigint): void {
    if (this.last !== undefined && this.last.millis !== millis) this.keep(this.last)
    this.last = { millis, units }
  }

  finish(): ReadonlyArray<Point> {
    if (this.last !== undefined) this.keep(this.last)
    const samples = new Set([this.first, ...this.spans.flatMap(({ low, high }) => [low, high]), this.last])
    return [...samples]
      .filter((sample) => sample !== undefined)
      .sort((a, b) => a.millis - b.millis)
      .map(({ millis, units }) => ({ time: DateTime.unsafeMake(millis), value: toDecimal(units) }))
  }

  private keep(sample: Sample): void {
    this.first ??= sample
    this.onSettled?.(sample.units)
    if (this.count === maxSpans * this.spanLength) {
      this.spans = this.spans.flatMap((span, at, all) => (at % 2 === 0 ? [join(span, all[at + 1] ?? span)] : []))
      this.spanLength *= 2
    }
    const span = { low: sample, high: sample }
    const open = this.count++ % this.spanLength === 0 ? undefined : this.spans.pop()
    this.spans.push(open === undefined ? span : join(open, span))
  }
}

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
  /** The spans that a market's candles leave out. */
  readonly holes: ReadonlyArray<Hole>
  /** Each market's price, in the same way. */
  readonly prices: Readonly<Record<string, ReadonlyArray<Point>>>
}

export interface Tally {
  readonly addFill: (fill: Market.Fill) => void
  /** Notes the equity, and the prices of these markets. */
  readonly sample: (markets: Iterable<PaperMarket>) => void
  readonly finish: (holes?: ReadonlyArray<Hole>) => Result
}

export const makeTally = (paper: Paper): Tally => {
  const equityNow = (): bigint => paper.equity()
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
    finish: (holes = []) => {
      sample([])
      const equityCurve = curve.finish()
      return {
        fills,
        holes,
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
