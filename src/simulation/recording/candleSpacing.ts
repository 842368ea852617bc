/** Works out the interval of candles from their times. */
import * as DateTime from "effect/DateTime"
import * as Market from "../../schema/market/Market.js"
import type { CandleTable } from "./candleTable.js"
import { Problem } from "./dataFile.js"

const minute = 60_000
const hour = 60 * minute
const day = 24 * hour
const units: Readonly<Record<string, number>> = { s: 1_000, m: minute, h: hour, d: day, w: 7 * day, M: 28 * day }

const lengths = new Map(
  Market.Interval.literals.map((name) => [name, Number.parseInt(name, 10) * (units[name.slice(-1)] ?? 0)]),
)

/** In milliseconds. For a month, the shortest, and `NaN` for what is no interval. */
export const lengthOf = (interval: Market.Interval): number => lengths.get(interval) ?? Number.NaN

export const closeMillisOf = (openTime: DateTime.Utc, interval: Market.Interval): number =>
  interval === "1M" ? DateTime.add(openTime, { months: 1 }).epochMillis : openTime.epochMillis + lengthOf(interval)

export const closeTimeOf = (openTime: DateTime.Utc, interval: Market.Interval): DateTime.Utc =>
  DateTime.unsafeMake(closeMillisOf(openTime, interval))

/** Daylight saving makes one day an hour short, and another an hour long. */
export const slackOf = (interval: Market.Interval): number => (lengthOf(interval) >= day ? hour : 0)

const fits = (gap: number, interval: Market.Interval): boolean => {
  const length = lengthOf(interval)
  if (interval === "1M") return gap >= length - hour
  return Math.abs(gap - Math.max(1, Math.round(gap / length)) * length) <= slackOf(interval)
}

/** From the row before to this one, in milliseconds. `NaN` for the first, and past the last. */
const gapBefore = (table: CandleTable, row: number): number => table.time(row) - table.time(row - 1)

/** Whether a row is the first, or the first after a break, and ends early to bring the next one onto the clock. */
const opensLate = (table: CandleTable, row: number, length: number): boolean =>
  gapBefore(table, row + 1) < length &&
  (row === 0 || gapBefore(table, row) > length) &&
  table.time(row) % minute === 0 &&
  table.time(row + 1) % Math.min(length, hour) === 0

/** Whether a row comes after a break, and starts a session that need not be in step with the last one. */
const opensSession = (table: CandleTable, row: number, length: number): boolean => {
  const next = gapBefore(table, row + 1)
  const gap = gapBefore(table, row)
  return gap > length && gap % minute === 0 && (next <= length || (Number.isNaN(next) && gap > 2 * length))
}

const usualInterval = (table: CandleTable): Market.Interval => {
  const counts = new Map<number, number>()
  // Nearly every gap is the same as the last, so they are counted in runs.
  for (let row = 1, from = 1; row < table.count; row++) {
    const gap = gapBefore(table, row)
    if (gap === gapBefore(table, row + 1)) continue
    counts.set(gap, (counts.get(gap) ?? 0) + row + 1 - from)
    from = row + 1
  }
  const [usual] = [...counts].sort(([a, one], [b, other]) => other - one || a - b)[0] ?? []
  if (usual === undefined) throw new Problem("one candle does not show its length; pass interval")
  // A thin market skips periods, so the usual gap may be several of them.
  let shortest = usual
  for (let row = 1; counts.size > 1 && row < table.count; row++) {
    const gap = gapBefore(table, row)
    if (gap < shortest && usual % gap === 0 && !opensLate(table, row - 1, usual)) shortest = gap
  }
  const isSpanOf = (span: number) => (interval: Market.Interval) =>
    fits(span, interval) && span < lengthOf(interval) * 1.2
  const found = Market.Interval.literals.find(isSpanOf(shortest)) ?? Market.Interval.literals.find(isSpanOf(usual))
  if (found !== undefined) return found
  throw new Problem(
    `its candles are ${usual / 1000} s apart, which is none of ${Market.Interval.literals.join(", ")}; if periods are missing, pass interval`,
  )
}

/** The interval that was given, or else the one that the times show. Throws at a time that does not fit it. */
export const intervalOf = (table: CandleTable, given: Market.Interval | undefined): Market.Interval => {
  const interval = given ?? usualInterval(table)
  const length = lengthOf(interval)
  for (let row = 1; row < table.count; row++) {
    const gap = gapBefore(table, row)
    if (gap === length || fits(gap, interval) || opensSession(table, row, length) || opensLate(table, row - 1, length))
      continue
    const line = Math.max(table.line(row), table.line(row - 1))
    throw new Problem(`this time is ${gap / 1000} s from the last, which does not fit ${interval} candles`, line)
  }
  return interval
}
