/** What one coin has traded: its latest trades and its candles. */
import { max, min } from "../../../simulation/engine/fixed.js"
import { intervalMillis } from "../socketSubscriptions.js"
import type { Trade } from "./exchangeState.js"
import { mul } from "./wireNumbers.js"

export interface Candle {
  readonly start: number
  readonly open: bigint
  high: bigint
  low: bigint
  close: bigint
  size: bigint
  value: bigint
  count: number
}

const keptTrades = 30
export const keptCandles = 5_000

/** Adds a candle to the end of a series, or to its last candle if they are of one period. */
const append = (candles: Array<Candle>, next: Candle): void => {
  const last = candles.at(-1)
  if (last?.start === next.start) {
    last.high = max(last.high, next.high)
    last.low = min(last.low, next.low)
    last.close = next.close
    last.size += next.size
    last.value += next.value
    last.count += next.count
  } else if (candles.push(next) > keptCandles) candles.shift()
}

/** Trades and candles are oldest first. A period with no trade has no candle. */
export class Prints {
  readonly trades: Array<Trade> = []
  private readonly series = new Map(
    [...intervalMillis].map(([name, millis]) => [name, { millis, candles: [] as Candle[], hasPast: false }]),
  )

  /** `past` gives an interval's candles from before the first trade. It is asked when that interval is first read. */
  constructor(private readonly past: (millis: number) => Array<Candle>) {}

  candles(interval: string): ReadonlyArray<Candle> {
    const series = this.series.get(interval)
    if (series?.hasPast === false) {
      const live = series.candles
      series.candles = this.past(series.millis)
      series.hasPast = true
      for (const candle of live) append(series.candles, candle)
    }
    return series?.candles ?? []
  }

  add(trade: Trade): void {
    const { time, price, size } = trade
    const value = mul(size, price)
    if (this.trades.push(trade) > keptTrades) this.trades.shift()
    for (const { millis, candles } of this.series.values()) {
      const start = time - (time % millis)
      append(candles, { start, open: price, high: price, low: price, close: price, size, value, count: 1 })
    }
  }
}
