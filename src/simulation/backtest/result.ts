/** What a backtest gives: its fills and round trips, its figures, and its curves of equity and price. */
import { type BigDecimal, unsafeToNumber } from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import type * as Market from "../../schema/market/Market.js"
import { max } from "../engine/fixed.js"
import type { Paper, PaperMarket } from "../paper/state.js"
import { math, toDecimal } from "../paper/units.js"
import { accountView } from "../paper/views.js"
import { type RoundTrip, tripsOf } from "./roundTrips.js"
import { type Stats, statsOf } from "./stats.js"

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

/** How a strategy did. Amounts are in the quote currency. */
export interface Result {
  /** Oldest first. */
  readonly fills: ReadonlyArray<Market.Fill>
  /** The round trips, in the order in which they closed. */
  readonly trades: ReadonlyArray<RoundTrip>
  /** What is open at the end, at the last prices. */
  readonly positions: ReadonlyArray<Market.Position>
  /** The starting balance. */
  readonly balance: BigDecimal
  /** `balance + realized - fees - funding`, with the `unrealizedPnl` of `positions`. */
  readonly finalEquity: BigDecimal
  /** Before fees and funding. */
  readonly realized: BigDecimal
  /** Less rebates. */
  readonly fees: BigDecimal
  /** What was paid: positive for a cost, negative if more was received. `trader.pnl` gives the opposite sign. */
  readonly funding: BigDecimal
  /** The markets whose funding is left out for some hour, since neither the data nor `fundingRate` had a rate. */
  readonly missingFunding: ReadonlyArray<string>
  /** The spans that a market's candles leave out. */
  readonly holes: ReadonlyArray<Hole>
  readonly stats: Stats
  /** The largest fall of equity from an earlier peak. It counts the end of a candle that hurts. */
  readonly maxDrawdown: BigDecimal
  /** The largest such fall as a fraction of its peak. */
  readonly maxDrawdownShare: BigDecimal
  /** When that fraction was reached. */
  readonly maxDrawdownTime: DateTime.Utc
  /** Equity at the start and after each event. A run of over 20,000 keeps the lows and the highs of equal spans. */
  readonly equityCurve: ReadonlyArray<Point>
  /** Each market's price, in the same way. */
  readonly prices: Readonly<Record<string, ReadonlyArray<Point>>>
}

/** A class, which leaves less in the old heap than a literal: the first thousands all live on, and later ones seldom do. */
class Sample {
  constructor(
    readonly time: DateTime.Utc,
    readonly units: bigint,
  ) {}
}

const maxPoints = 20_000

const lower = (a: Sample, b: Sample = a): Sample => (b.units < a.units ? b : a)
const higher = (a: Sample, b: Sample = a): Sample => (b.units > a.units ? b : a)

/** One sample of each two. */
const halved = (samples: ReadonlyArray<Sample>, pick: typeof lower): Array<Sample> =>
  samples.filter((_, at) => at % 2 === 0).map((sample, at) => pick(sample, samples[2 * at + 1]))

/** One value for each moment. Past 20,000 it keeps the lowest and the highest of equal spans, so its size is bounded. */
class Curve {
  /** Of each span. */
  private lows: Array<Sample> = []
  private highs: Array<Sample> = []
  private spanLength = 1
  private count = 0
  private last: Sample

  /** A later value of the same moment replaces the earlier. `onSettled` hears of each that stays. */
  constructor(
    private first: Sample,
    private readonly onSettled?: (sample: Sample) => void,
  ) {
    this.last = first
  }

  add(time: DateTime.Utc, units: bigint): void {
    if (this.last.time.epochMillis !== time.epochMillis) this.keep(this.last)
    this.last = new Sample(time, units)
  }

  finish(): ReadonlyArray<Point> {
    this.keep(this.last)
    const points: Array<Point> = []
    let previous: Sample | undefined
    const put = (sample: Sample): void => {
      if (sample !== previous) points.push({ time: sample.time, value: toDecimal(sample.units) })
      previous = sample
    }
    put(this.first)
    for (const [at, low] of this.lows.entries()) {
      const high = this.highs[at] ?? low
      const isRising = low.time.epochMillis < high.time.epochMillis
      put(isRising ? low : high)
      put(isRising ? high : low)
    }
    put(this.last)
    return points
  }

  private keep(sample: Sample): void {
    if (this.count === 0) this.first = sample
    this.onSettled?.(sample)
    // A span gives two points, unless it is one sample long.
    while (this.count === Math.max(maxPoints, (maxPoints / 2) * this.spanLength)) {
      this.lows = halved(this.lows, lower)
      this.highs = halved(this.highs, higher)
      this.spanLength *= 2
    }
    const at = Math.floor(this.count++ / this.spanLength)
    this.lows[at] = lower(this.lows[at] ?? sample, sample)
    this.highs[at] = higher(this.highs[at] ?? sample, sample)
  }
}

/** The largest falls from a peak. */
class Drawdown {
  amount = 0n
  share = 0n
  /** The lowest since the peak. Only a new one costs a division. */
  private trough: bigint

  constructor(
    private peak: bigint,
    public time: DateTime.Utc,
  ) {
    this.trough = peak
  }

  fallTo(units: bigint, time: DateTime.Utc): void {
    if (units >= this.trough) return
    this.trough = units
    this.amount = max(this.amount, this.peak - units)
    const share = math.div(this.peak - units, this.peak)
    if (share > this.share) [this.share, this.time] = [share, time]
  }

  settleAt({ units, time }: Sample): void {
    if (units > this.peak) this.peak = this.trough = units
    else this.fallTo(units, time)
  }
}

export interface Tally {
  /** Notes the equity, the lowest that it passed through, and the prices of these markets. */
  readonly sample: (markets: Iterable<PaperMarket>) => void
  readonly finish: (holes?: ReadonlyArray<Hole>) => Result
}

const day = 86_400_000

const numberOf = (point: Point | undefined): number => (point === undefined ? 0 : unsafeToNumber(point.value))

export const makeTally = (paper: Paper): Tally => {
  const start = new Sample(paper.now(), paper.equity())
  const prices = new Map<string, Curve>()
  const drawdown = new Drawdown(start.units, start.time)
  const dayEnds = [Number(start.units)]
  let midnight = (Math.floor(start.time.epochMillis / day) + 1) * day
  let settled = start.units
  const curve = new Curve(start, (sample) => {
    for (; midnight < sample.time.epochMillis; midnight += day) dayEnds.push(Number(settled))
    settled = sample.units
    drawdown.settleAt(sample)
  })

  const sample: Tally["sample"] = (markets) => {
    const time = paper.now()
    curve.add(time, paper.equity())
    // An account loses no more than it has, however far a price jumps.
    if (paper.lowEquity !== undefined) drawdown.fallTo(max(0n, paper.lowEquity), time)
    paper.lowEquity = undefined
    for (const { pairId, mark } of markets) {
      if (mark === undefined) continue
      const price = prices.get(pairId)
      if (price === undefined) prices.set(pairId, new Curve(new Sample(time, mark)))
      else price.add(time, mark)
    }
  }

  const finish: Tally["finish"] = (holes = []) => {
    sample([])
    const endMillis = paper.host.nowMillis()
    const equityCurve = curve.finish()
    const curves = [...prices].map(([symbol, price]) => [symbol, price.finish()] as const)
    const fills = paper.ledger.flatMap(({ fill }) => fill ?? [])
    const { closed: trades, heldMillis, realized, fees, funding } = tripsOf(paper.ledger, endMillis)
    const traded = new Set(fills.map(({ asset }) => asset.assetId))
    const held = curves
      .filter(([symbol]) => traded.size === 0 || traded.has(symbol))
      .map(([, points]) => [numberOf(points[0]), numberOf(points.at(-1))] as const)
    const runMillis = endMillis - start.time.epochMillis
    return {
      fills,
      trades,
      positions: accountView(paper).positions,
      balance: toDecimal(start.units),
      finalEquity: toDecimal(settled),
      realized: toDecimal(realized),
      fees: toDecimal(fees),
      funding: toDecimal(funding),
      missingFunding: [...paper.missingFunding].sort(),
      holes,
      stats: statsOf({ trades, dayEnds: [...dayEnds, Number(settled)], heldMillis, runMillis, held }),
      maxDrawdown: toDecimal(drawdown.amount),
      maxDrawdownShare: toDecimal(drawdown.share),
      maxDrawdownTime: drawdown.time,
      equityCurve,
      prices: Object.fromEntries(curves),
    }
  }

  return { sample, finish }
}
