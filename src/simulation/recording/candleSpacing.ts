/** Works out the direction and the interval of candles from their times. */
import * as DateTime from "effect/DateTime"
import * as Market from "../../schema/market/Market.js"
import { Problem } from "./dataFile.js"

const hour = 3_600_000
const day = 24 * hour
const units: Readonly<Record<string, number>> = { s: 1_000, m: 60_000, h: hour, d: day, w: 7 * day, M: 28 * day }

/** In milliseconds. For a month, the shortest. */
export const lengthOf = (interval: Market.Interval): number =>
  Number.parseInt(interval, 10) * (units[interval.slice(-1)] ?? 0)

export const closeTimeOf = (openTime: DateTime.Utc, interval: Market.Interval): DateTime.Utc =>
  interval === "1M"
    ? DateTime.add(openTime, { months: 1 })
    : DateTime.unsafeMake(openTime.epochMillis + lengthOf(interval))

// Daylight saving makes one day an hour short, and another an hour long.
const slack = (interval: Market.Interval): number => (lengthOf(interval) >= day ? hour : 0)

const fits = (gap: number, interval: Market.Interval): boolean => {
  const length = lengthOf(interval)
  if (interval === "1M") return gap >= length - hour
  return Math.abs(gap - Math.max(1, Math.round(gap / length)) * length) <= slack(interval)
}

export interface Spacing {
  readonly add: (millis: number, line: number) => void
  readonly isNewestFirst: () => boolean
  readonly interval: (given: Market.Interval | undefined) => Market.Interval
}

export const makeSpacing = (): Spacing => {
  const gaps = new Map<number, { readonly line: number; count: number }>()
  let last: number | undefined
  let direction = 0

  const usual = (): Market.Interval => {
    const [gap] = [...gaps].sort(([a, one], [b, other]) => other.count - one.count || a - b)[0] ?? []
    if (gap === undefined) throw new Problem("one candle does not show its length; pass interval")
    // A thin market skips periods, so the usual gap may be several of them.
    const shortest = Math.min(...[...gaps.keys()].filter((each) => gap % each === 0))
    const isSpanOf = (span: number) => (interval: Market.Interval) =>
      fits(span, interval) && span < lengthOf(interval) * 1.2
    const found = Market.Interval.literals.find(isSpanOf(shortest)) ?? Market.Interval.literals.find(isSpanOf(gap))
    if (found !== undefined) return found
    throw new Problem(
      `its candles are ${gap / 1000} s apart, which is none of ${Market.Interval.literals.join(", ")}; if periods are missing, pass interval`,
    )
  }

  return {
    add: (millis, line) => {
      const step = millis - (last ?? millis)
      last = millis
      if (step === 0) return
      if (step * direction < 0) throw new Problem("this time is out of order; sort the rows by time", line)
      direction = Math.sign(step)
      const gap = gaps.get(Math.abs(step)) ?? { line, count: 0 }
      gaps.set(Math.abs(step), gap)
      gap.count++
    },
    isNewestFirst: () => direction < 0,
    interval: (given) => {
      const interval = given ?? usual()
      for (const [gap, { line }] of gaps) {
        if (!fits(gap, interval))
          throw new Problem(`this time is ${gap / 1000} s from the last, which does not fit ${interval} candles`, line)
      }
      return interval
    },
  }
}
