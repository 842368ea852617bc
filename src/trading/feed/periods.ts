/** The periods of candles: when one ends, and what stands for one with no trade. Times are in milliseconds. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import type { Candle, Interval } from "../../schema/market/Market.js"

const hour = 3_600_000
const day = 24 * hour
const units: Readonly<Record<string, number>> = { s: 1_000, m: 60_000, h: hour, d: day, w: 7 * day, M: 28 * day }
const zero = BigDecimal.make(0n, 0)

export interface Periods {
  /** For calendar months, the shortest. */
  readonly shortest: number
  readonly longest: number
  /** Every period ends on a multiple of this, whichever day a venue's weeks and months start on. */
  readonly step: number
  /** The end of a candle's period, which is the next one's start. */
  readonly endOf: (candle: Candle) => number
  /** A flat candle at the close of `last` for each later period that ends after `from`, and no later than `until`. */
  readonly quietAfter: (last: Candle, from: number, until: number) => Array<Candle>
}

/** `monthMillis` is for a venue whose months are all as long. */
export const periodsOf = (interval: Interval, monthMillis?: number): Periods => {
  const isCalendar = interval === "1M" && monthMillis === undefined
  const usual = Number.parseInt(interval, 10) * (units[interval.slice(-1)] ?? 0)
  const length = interval === "1M" ? (monthMillis ?? usual) : usual
  const after = (start: number): number =>
    isCalendar ? DateTime.add(DateTime.unsafeMake(start), { months: 1 }).epochMillis : start + length

  return {
    shortest: length,
    longest: isCalendar ? 31 * day : length,
    step: Math.min(length, day),
    endOf: ({ openTime }) => after(openTime.epochMillis),
    quietAfter: ({ openTime, close }, from, until) => {
      const quiet: Array<Candle> = []
      let start = after(openTime.epochMillis)
      if (!isCalendar && from > start) start += Math.floor((from - start) / length) * length
      for (let end = after(start); end <= until; start = end, end = after(start)) {
        if (end <= from) continue
        const openTime = DateTime.unsafeMake(start)
        quiet.push({ openTime, open: close, high: close, low: close, close, volume: zero, closed: true })
      }
      return quiet
    },
  }
}
