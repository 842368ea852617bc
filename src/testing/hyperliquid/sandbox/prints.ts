import { max, min } from "../../engine/fixed.js"
import { intervalMillis } from "../subscription.js"
import { mul } from "./numbers.js"
import type { Trade } from "./records.js"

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
const keptCandles = 5_000

/** What one coin has traded: its latest trades and its candles, oldest first. A period with no trade has no candle. */
export class Prints {
  readonly trades: Array<Trade> = []
  private readonly series = new Map(
    [...intervalMillis].map(([name, millis]) => [name, { millis, candles: [] as Candle[] }]),
  )

  candles(interval: string): ReadonlyArray<Candle> {
    return this.series.get(interval)?.candles ?? []
  }

  add(trade: Trade): void {
    const { time, price, size } = trade
    const value = mul(size, price)
    if (this.trades.push(trade) > keptTrades) this.trades.shift()
    for (const { millis, candles } of this.series.values()) {
      const start = time - (time % millis)
      const last = candles.at(-1)
      if (last?.start === start) {
        last.high = max(last.high, price)
        last.low = min(last.low, price)
        last.close = price
        last.size += size
        last.value += value
        last.count++
      } else if (
        candles.push({ start, open: price, high: price, low: price, close: price, size, value, count: 1 }) > keptCandles
      ) {
        candles.shift()
      }
    }
  }
}
