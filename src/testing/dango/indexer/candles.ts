import { firstIndex } from "../../engine/firstIndex.js"
import { max, min } from "../perps/fixed.js"

const minute = 60_000
const day = 1_440 * minute

/** The length of each candle interval, in milliseconds. */
export const intervals = {
  ONE_SECOND: 1_000,
  ONE_MINUTE: minute,
  FIVE_MINUTES: 5 * minute,
  FIFTEEN_MINUTES: 15 * minute,
  ONE_HOUR: 60 * minute,
  FOUR_HOURS: 240 * minute,
  ONE_DAY: day,
  ONE_WEEK: 7 * day,
}

/** The name of a candle interval. */
export type Interval = keyof typeof intervals

/** One period's trading. `start` is in milliseconds, and the rest are scaled by 10^6. */
export interface Candle {
  readonly start: number
  readonly open: bigint
  readonly high: bigint
  readonly low: bigint
  readonly close: bigint
  readonly volume: bigint
  readonly volumeUsd: bigint
}

// The Unix epoch fell on a Thursday, and weeks start on Sunday.
const firstSunday = 3 * day

const flatCandle = (start: number, price: bigint): Candle => ({
  start,
  open: price,
  high: price,
  low: price,
  close: price,
  volume: 0n,
  volumeUsd: 0n,
})

/** One pair's candles at one interval. Only periods with trades are stored; quiet ones are made when read. */
export class CandleSeries {
  private readonly traded: Array<Candle> = []

  constructor(readonly length: number) {}

  /** The start of the period that holds a time. */
  startOf(millis: number): number {
    return Math.floor((millis - firstSunday) / this.length) * this.length + firstSunday
  }

  add(millis: number, price: bigint, size: bigint, sizeUsd: bigint): void {
    const start = this.startOf(millis)
    const candle = this.at(start) ?? flatCandle(start, price)
    if (this.traded.at(-1)?.start === start) this.traded.pop()
    this.traded.push({
      ...candle,
      high: max(candle.high, price),
      low: min(candle.low, price),
      close: price,
      volume: candle.volume + size,
      volumeUsd: candle.volumeUsd + sizeUsd,
    })
  }

  /** The candles that start at or before `latest`, newest first, back to the first trade. */
  *backFrom(latest: number): Generator<Candle, void> {
    for (let candle = this.at(this.startOf(latest)); candle; candle = this.at(candle.start - this.length)) yield candle
  }

  private at(start: number): Candle | undefined {
    const last = this.traded[firstIndex(this.traded, (candle) => candle.start > start) - 1]
    return last === undefined || last.start === start ? last : flatCandle(start, last.close)
  }
}
