/** A made-up past for one coin: candles and funding that lead up to its starting price. Each part is made when read. */
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { PCGRandom } from "effect/Utils"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { Count } from "../../../schema/dango/Scalar.js"
import { ceilTo, floorTo, max } from "../../../simulation/engine/fixed.js"
import { intervalMillis } from "../socketSubscriptions.js"
import { fundingRate } from "./blockUpkeep.js"
import { type Candle, keptCandles } from "./marketPrints.js"
import type { FundingHour, Market } from "./perpMarket.js"
import { dayMillis, div, hourMillis, mul, one, stepOf } from "./wireNumbers.js"

const minuteMillis = 60_000
/** The standard deviation of the price's logarithm over years. It keeps old prices in sight of today's. */
const longRunDeviation = 0.4
/** With these, a minute trades about as much as one of `randomWalk`. */
const tradesPerMinute = 60
const usualTradeUsd = 2_500n * one

/** One stretch of the price's path. Prices are logarithms of their ratio to the starting price. */
interface Stretch {
  start: number
  open: number
  high: number
  low: number
  readonly close: number
  trades: number
}

const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b))

/** The start of the period of this length that holds the last millisecond before `end`. */
const startBefore = (end: number, millis: number): number => Math.floor((end - 1) / millis) * millis

interface HistorySettings {
  readonly seed: number
  /** The standard deviation of one minute's move, as a share of the price. */
  readonly volatility: number
}

export class SeededHistory {
  /** The coin is as old as the daily candles that the venue keeps. */
  private readonly listedAt: number

  /** `until` is when the sandbox started. */
  constructor(
    private readonly market: Market,
    private readonly settings: HistorySettings,
    private readonly until: number,
  ) {
    this.listedAt = Math.max(0, startBefore(until, dayMillis) - (keptCandles - 1) * dayMillis)
  }

  /** Oldest first. Every interval is cut from the same path, so they agree. The last candle may still be open. */
  candles(millis: number): Array<Candle> {
    const oldest = this.oldestStart(millis)
    const periods: Array<Stretch> = []
    for (const stretch of this.pathBackTo(oldest)) {
      const start = stretch.start - (stretch.start % millis)
      const period = periods.at(-1)
      if (period?.start !== start) periods.push({ ...stretch, start })
      else {
        period.open = stretch.open
        period.high = Math.max(period.high, stretch.high)
        period.low = Math.min(period.low, stretch.low)
        period.trades += stretch.trades
      }
    }
    const tradeSize = ceilTo(div(usualTradeUsd, this.market.firstPrice), this.market.lot)
    return periods.reverse().map(({ start, trades, ...logs }) => {
      const [size, close] = [tradeSize * BigInt(trades), this.priceAt(logs.close)]
      const [open, high, low] = [this.priceAt(logs.open), this.priceAt(logs.high), this.priceAt(logs.low)]
      return { start, open, high, low, close, size, value: mul(size, close), count: trades }
    })
  }

  /** The first `most` hours from `startTime` on. */
  funding(startTime: number, most: number): Array<FundingHour> {
    const first = Math.ceil(Math.max(startTime, this.listedAt + 1) / hourMillis)
    const length = Math.min(most, Math.floor(this.until / hourMillis) - first + 1)
    return Array.from({ length }, (_, index) => {
      const hour = first + index
      // The premium drifts from one day's level to the next, so that rates come in spells, as the venue's do.
      const [day, part] = [Math.floor(hour / 24), (hour % 24) / 24]
      const level = this.noise(2 * day + 1) * (1 - part) + this.noise(2 * day + 3) * part
      const premium = BigInt(Math.round((0.0001 + 0.0008 * level + 0.0001 * this.noise(2 * hour)) * 1e10)) * stepOf(10)
      return { time: hour * hourMillis, premium, rate: fundingRate(premium) }
    })
  }

  private oldestStart(millis: number): number {
    return Math.max(this.listedAt, startBefore(this.until, millis) - (keptCandles - 1) * millis)
  }

  /** Newest first. A stretch is as long as the candles kept from its time allow, so 13 years take 40,000 of them. */
  private *pathBackTo(oldest: number): Generator<Stretch> {
    const dice = this.dice(0)
    const lengths = [...intervalMillis.values()]
    let [end, close] = [this.until, 0]
    while (end > oldest) {
      const kept = lengths.filter((millis) => this.oldestStart(millis) < end)
      const [length, eraStart] = [kept.reduce(gcd), Math.max(...kept.map((millis) => this.oldestStart(millis)))]
      while (end > eraStart) {
        const start = Math.max(eraStart, startBefore(end, length))
        const minutes = (end - start) / minuteMillis
        const deviation = this.settings.volatility * Math.sqrt(minutes)
        // Three even draws between -1 and 1 add up to nearly a bell curve, whose deviation is 1.
        const move = deviation * (2 * (dice.number() + dice.number() + dice.number()) - 3)
        const open = close * Math.exp(-((deviation / longRunDeviation) ** 2) / 2) + move
        const high = Math.max(open, close) + 0.7 * deviation * dice.number()
        const low = Math.min(open, close) - 0.7 * deviation * dice.number()
        yield { start, open, high, low, close, trades: Math.ceil(minutes * tradesPerMinute * (0.5 + dice.number())) }
        end = start
        close = open
      }
    }
  }

  private priceAt(log: number): bigint {
    const price = mul(this.market.firstPrice, BigInt(Math.round(Math.exp(log) * 1e12)) * stepOf(12))
    const tick = this.market.tickAt(price)
    return max(tick, floorTo(price, tick))
  }

  /** Between -1 and 1, and always the same for one seed, coin and index. */
  private noise(index: number): number {
    const dice = this.dice(index)
    // The first draws of neighbouring seeds are alike.
    dice.number()
    return 2 * dice.number() - 1
  }

  private dice(index: number): PCGRandom {
    return new PCGRandom(index, this.settings.seed, 0, 2 * this.market.asset + 1)
  }
}

export const HistoryArg = Schema.Union(
  Schema.Boolean,
  Schema.Struct({
    seed: Schema.optional(Count),
    volatility: Schema.optional(Schema.Number.pipe(Schema.between(0, 0.01))),
  }),
)

/** Gives each market a past that ends at `now`, if the option asks for one. */
export const seedHistory = (
  markets: ReadonlyArray<Market>,
  option: typeof HistoryArg.Type,
  now: number,
): Either.Either<void, InvalidInput> => {
  if (option === false) return Either.void
  if (now < dayMillis) {
    const reason =
      "the clock is at the start of 1970, which has no past. Call TestClock.setTime before the layer is built"
    return Either.left(new InvalidInput({ field: "history", reason }))
  }
  const { seed = 1, volatility = 0.0008 } = option === true ? {} : option
  for (const market of markets) market.seeded = new SeededHistory(market, { seed, volatility }, now)
  return Either.void
}
