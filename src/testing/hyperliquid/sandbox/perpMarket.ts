/** One perpetual: its terms, prices, trades and candles. */
import { max, min } from "../../../simulation/engine/fixed.js"
import { intervalMillis } from "../socketSubscriptions.js"
import type { Trade } from "./exchangeState.js"
import { mul, one, places, stepOf } from "./wireNumbers.js"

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

/** From this notional up, a position has at most this leverage. */
export interface Tier {
  readonly lowerBound: bigint
  readonly maxLeverage: number
}

/** The terms of a perpetual. */
export interface Listing {
  readonly szDecimals: number
  readonly maxLeverage: number
  /** Those above the first, in rising order. */
  readonly tiers?: ReadonlyArray<Tier> | undefined
  readonly onlyIsolated?: boolean | undefined
  readonly maxOpenInterest?: bigint | undefined
}

const tierAt = (millions: bigint, maxLeverage: number): Tier => ({
  lowerBound: millions * 1_000_000n * one,
  maxLeverage,
})

/** The coins that are always listed, at the prices of Dango's sandbox. */
export const defaultListings = (): Record<string, Listing & { readonly price: bigint }> => ({
  BTC: { price: 60_000n * one, szDecimals: 5, maxLeverage: 40, tiers: [tierAt(150n, 20)] },
  ETH: { price: 2_000n * one, szDecimals: 4, maxLeverage: 25, tiers: [tierAt(100n, 15)] },
  SOL: { price: 100n * one, szDecimals: 2, maxLeverage: 20, tiers: [tierAt(70n, 10)] },
})

const maintenanceRateOf = ({ maxLeverage }: Tier): bigint => one / BigInt(2 * maxLeverage)

/** A listed perpetual: its rules and its live prices. */
export class Market {
  readonly tiers: readonly [Tier, ...Array<Tier>]
  readonly lot: bigint
  /** The step of a price that has the most places allowed. */
  readonly finestTick: bigint
  readonly prints = new Prints()
  readonly fundingHistory: Array<{ readonly time: number; readonly rate: bigint; readonly premium: bigint }> = []
  markPrice: bigint
  oraclePrice: bigint
  fundingPerUnit = 0n
  /** The premium as it stands, since when, and its sum over the hour's earlier milliseconds. */
  premium = { value: 0n, since: 0, sum: 0n }

  constructor(
    readonly coin: string,
    readonly asset: number,
    readonly listing: Listing,
    readonly firstPrice: bigint,
  ) {
    this.tiers = [{ lowerBound: 0n, maxLeverage: listing.maxLeverage }, ...(listing.tiers ?? [])]
    this.lot = stepOf(listing.szDecimals)
    this.finestTick = stepOf(6 - listing.szDecimals)
    this.markPrice = firstPrice
    this.oraclePrice = firstPrice
  }

  /** The price step near a price: five significant figures, or any whole number. */
  tickAt(price: bigint): bigint {
    const fifthFigure = Math.min(places, Math.max(0, price.toString().length - 5))
    return max(this.finestTick, 10n ** BigInt(fifthFigure))
  }

  isOnTick(price: bigint): boolean {
    return price > 0n && price % this.tickAt(price) === 0n
  }

  tierOf(notional: bigint): Tier {
    return this.tiers.findLast(({ lowerBound }) => notional >= lowerBound) ?? this.tiers[0]
  }

  maintenanceRate(notional: bigint): bigint {
    return maintenanceRateOf(this.tierOf(notional))
  }

  /** Each tier's rate applies to the part of the notional that lies in it, which keeps the sum continuous. */
  maintenanceMargin(notional: bigint): bigint {
    let sum = 0n
    let rate = 0n
    for (const tier of this.tiers) {
      sum += mul(max(0n, notional - tier.lowerBound), maintenanceRateOf(tier) - rate)
      rate = maintenanceRateOf(tier)
    }
    return sum
  }
}
