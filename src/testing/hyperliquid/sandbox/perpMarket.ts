/** One perpetual: its terms, prices and past. */
import { max } from "../../../simulation/engine/fixed.js"
import { Prints } from "./marketPrints.js"
import type { SeededHistory } from "./seededHistory.js"
import { mul, one, places, stepOf } from "./wireNumbers.js"

/** The funding of the hour that ended at `time`. */
export interface FundingHour {
  readonly time: number
  readonly rate: bigint
  readonly premium: bigint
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
  readonly prints = new Prints((millis) => this.seeded?.candles(millis) ?? [])
  readonly fundingHistory: Array<FundingHour> = []
  /** What came before the sandbox started. */
  seeded: SeededHistory | undefined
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
