/** A backtest's ratios. They are no amounts, so they are plain numbers. */
import * as BigDecimal from "effect/BigDecimal"
import { sumAll } from "effect/Number"
import type { RoundTrip } from "./roundTrips.js"

/** Fractions, not percentages. One that the run gives no ground for is `undefined`. */
export interface Stats {
  /** The share of round trips with a profit, after fees and funding. */
  readonly winRate: number | undefined
  /** What the winning round trips made, over what the losing ones lost. `undefined` if none lost. */
  readonly profitFactor: number | undefined
  /** The mean of the UTC days' returns over their sample deviation, times √365, with no risk-free rate. */
  readonly sharpe: number | undefined
  /** The share of the run's time in which a position was open. */
  readonly exposure: number
  /** The return from first price to last, with no costs, on equal parts of the traded markets, or of all if none was. */
  readonly buyAndHold: number | undefined
}

/** What the ratios are taken from. */
interface Run {
  readonly trades: ReadonlyArray<RoundTrip>
  /** Equity at the start, and at the end of each UTC day. */
  readonly dayEnds: ReadonlyArray<number>
  readonly heldMillis: number
  readonly runMillis: number
  /** The first and the last price of each market that buy-and-hold takes. */
  readonly held: ReadonlyArray<readonly [first: number, last: number]>
}

const ratio = (part: number, whole: number): number | undefined => (whole > 0 ? part / whole : undefined)

const sharpeOf = (dayEnds: ReadonlyArray<number>): number | undefined => {
  const returns = dayEnds.slice(1).map((end, day) => (ratio(end, dayEnds[day] ?? 0) ?? 1) - 1)
  if (returns.length < 2) return undefined
  const mean = sumAll(returns) / returns.length
  const variance = sumAll(returns.map((each) => (each - mean) ** 2)) / (returns.length - 1)
  // Equal returns leave a variance of rounding alone.
  return variance < 1e-30 ? undefined : mean * Math.sqrt(365 / variance)
}

export const statsOf = ({ trades, dayEnds, heldMillis, runMillis, held }: Run): Stats => {
  const profits = trades.map(({ profit }) => profit)
  const [wins, losses] = [profits.filter(BigDecimal.isPositive), profits.filter(BigDecimal.isNegative)]
  const sizeOf = (amounts: typeof profits): number => Math.abs(BigDecimal.unsafeToNumber(BigDecimal.sumAll(amounts)))
  return {
    winRate: ratio(wins.length, trades.length),
    profitFactor: ratio(sizeOf(wins), sizeOf(losses)),
    sharpe: sharpeOf(dayEnds),
    exposure: ratio(heldMillis, runMillis) ?? 0,
    buyAndHold: ratio(sumAll(held.map(([first, last]) => ratio(last - first, first) ?? 0)), held.length),
  }
}
