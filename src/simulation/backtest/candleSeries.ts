/** One market's closed candles in a backtest: those of the data, and the longer ones that are built from them. */
import * as DateTime from "effect/DateTime"
import type * as Stream from "effect/Stream"
import type { Mutable } from "effect/Types"
import type { FeedError } from "../../errors/FeedError.js"
import * as Market from "../../schema/market/Market.js"
import { type Periods, periodsOf } from "../../trading/feed/periods.js"
import { maxCandleCount } from "../../trading/feed/provider.js"
import { Topic } from "../paper/topic.js"
import { isAtMost, sumOf } from "../recording/amounts.js"
import { closeTimeOf, lengthOf } from "../recording/candleSpacing.js"

export const closeMillisOf = (openMillis: number, interval: Market.Interval): number =>
  interval === "1M"
    ? closeTimeOf(DateTime.unsafeMake(openMillis), interval).epochMillis
    : openMillis + lengthOf(interval)

const firstMonday = 4 * lengthOf("1d")

/** The open of the period that holds a time. Periods are in UTC, and a week starts on Monday. */
export const periodStart = (millis: number, interval: Market.Interval): number => {
  if (interval === "1M") return DateTime.startOf(DateTime.unsafeMake(millis), "month").epochMillis
  const origin = interval === "1w" ? firstMonday : 0
  const length = lengthOf(interval)
  return origin + Math.floor((millis - origin) / length) * length
}

const divides = (shorter: Market.Interval, longer: Market.Interval): boolean =>
  shorter !== longer && lengthOf(longer === "1M" ? "1d" : longer) % lengthOf(shorter) === 0

// One more than a read may ask for, to tell that nothing of its range is missing. They are dropped in batches.
const kept = maxCandleCount + 1
const dropped = 256

class CandleSeries {
  readonly topic = new Topic<Market.Candle, FeedError>("events")
  /** The same, with a flat candle for each period that the data lacks. */
  readonly everyPeriod = new Topic<Market.Candle, FeedError>("events")
  /** The latest ones, oldest first. */
  readonly past: Array<Market.Candle> = []
  isCut = false
  /** Those that are built from this one. */
  readonly longer: Array<CandleSeries> = []
  isBuilt = false
  /** When the candle that is being built closes, or infinity. */
  private closeMillis = Number.POSITIVE_INFINITY
  private forming: Mutable<Market.Candle> | undefined
  private lastOpenMillis = Number.NEGATIVE_INFINITY
  private firstPartMillis: number | undefined

  private isEveryPeriodRead = false
  private readonly periods: Periods

  constructor(readonly interval: Market.Interval) {
    this.periods = periodsOf(interval)
  }

  /** `everyPeriod`, after the last `count` periods. */
  withHistory(count: number, nowMillis: () => number): Stream.Stream<Market.Candle, FeedError> {
    return this.everyPeriod.after(() => {
      const now = nowMillis()
      const earliest = now - (count + 2) * this.periods.longest
      const history = this.past
        .slice(-count - 1)
        .flatMap((candle, at, all) => [
          candle,
          ...this.periods.quietAfter(candle, earliest, all[at + 1]?.openTime.epochMillis ?? now),
        ])
      this.everyPeriod.latest = history.at(-1)
      this.isEveryPeriodRead = true
      return history.slice(Math.max(0, history.length - count))
    })
  }

  /** When a candle closes if the data has no more of them, or infinity. */
  get nextClose(): number {
    const last = this.everyPeriod.latest
    return last === undefined
      ? this.closeMillis
      : Math.min(this.closeMillis, closeMillisOf(this.periods.endOf(last), this.interval))
  }

  /** Closes the periods that end by a time, though the data lacks their last parts, or all of them. */
  closeUntil(millis: number): void {
    if (this.closeMillis <= millis) this.close()
    this.fillUntil(millis)
  }

  /** Publishes a closed candle, unless its period has had one. */
  add(candle: Market.Candle, closeMillis: number): void {
    const openMillis = candle.openTime.epochMillis
    if (openMillis <= this.lastOpenMillis) return
    this.lastOpenMillis = openMillis
    if (this.past.push(candle) > kept + dropped) {
      this.past.splice(0, dropped)
      this.isCut = true
    }
    this.topic.publish(candle)
    if (this.isEveryPeriodRead && openMillis > (this.everyPeriod.latest?.openTime.epochMillis ?? -Infinity)) {
      this.fillUntil(openMillis)
      this.everyPeriod.publish(candle)
    }
    for (const series of this.longer) series.addPart(candle, closeMillis)
  }

  private fillUntil(millis: number): void {
    const last = this.everyPeriod.latest
    if (last === undefined || this.periods.endOf(last) >= millis) return
    for (const quiet of this.periods.quietAfter(last, -Infinity, millis)) this.everyPeriod.publish(quiet)
  }

  private close(): void {
    const { forming, closeMillis, firstPartMillis = 0 } = this
    this.forming = undefined
    this.closeMillis = Number.POSITIVE_INFINITY
    // The period in which the data begins is not whole.
    if (forming !== undefined && forming.openTime.epochMillis >= firstPartMillis) this.add(forming, closeMillis)
  }

  private addPart(part: Market.Candle, partCloseMillis: number): void {
    if (partCloseMillis > this.closeMillis) this.close()
    const { forming } = this
    if (forming === undefined) {
      const { open, high, low, close, volume } = part
      const openMillis = periodStart(partCloseMillis - 1, this.interval)
      const openTime = openMillis === part.openTime.epochMillis ? part.openTime : DateTime.unsafeMake(openMillis)
      this.forming = { openTime, open, high, low, close, volume, closed: true }
      this.closeMillis = closeMillisOf(openMillis, this.interval)
      this.firstPartMillis ??= part.openTime.epochMillis
    } else {
      if (!isAtMost(part.high, forming.high)) forming.high = part.high
      if (!isAtMost(forming.low, part.low)) forming.low = part.low
      forming.close = part.close
      forming.volume = sumOf(forming.volume, part.volume)
    }
    if (partCloseMillis === this.closeMillis) this.close()
  }
}

export class MarketCandles {
  private readonly all = new Map<Market.Interval, CandleSeries>()
  private readonly given = new Set<Market.Interval>()

  series(interval: Market.Interval): CandleSeries {
    let series = this.all.get(interval)
    if (series === undefined) {
      series = new CandleSeries(interval)
      this.all.set(interval, series)
    }
    return series
  }

  /** Adds a candle of the data. */
  add(interval: Market.Interval, candle: Market.Candle, closeMillis: number): void {
    if (!this.given.has(interval)) this.buildFrom(interval)
    this.series(interval).add(candle.closed === true ? candle : { ...candle, closed: true }, closeMillis)
  }

  get nextClose(): number {
    return Math.min(...[...this.all.values()].map(({ nextClose }) => nextClose))
  }

  /** The shortest first, since the longer ones are built from them. */
  closeUntil(millis: number): void {
    for (const interval of Market.Interval.literals) this.all.get(interval)?.closeUntil(millis)
  }

  /** Each interval is built from the longest that divides it, so all of them together cost under three joins a candle. */
  private buildFrom(given: Market.Interval): void {
    this.given.add(given)
    const sources = [given]
    for (const interval of Market.Interval.literals) {
      const source = sources.findLast((each) => divides(each, interval))
      if (source === undefined) continue
      sources.push(interval)
      const series = this.series(interval)
      if (!series.isBuilt) this.series(source).longer.push(series)
      series.isBuilt = true
    }
  }
}

/** The intervals that can be had from those of the data. */
export const intervalsFrom = (given: ReadonlySet<Market.Interval>): ReadonlyArray<Market.Interval> =>
  Market.Interval.literals.filter((interval) => [...given].some((each) => each === interval || divides(each, interval)))
