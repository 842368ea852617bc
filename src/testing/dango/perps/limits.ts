import { mul, ONE, print } from "./fixed.js"
import { refuse } from "./refusals.js"
import type { Pair } from "./store.js"

/** A range of prices, both ends included. */
export interface Band {
  readonly lowest: bigint
  readonly highest: bigint
}

/** The prices within a fraction of a centre. */
export const bandAround = (center: bigint, deviation: bigint): Band => ({
  lowest: mul(center, ONE - deviation),
  highest: mul(center, ONE + deviation),
})

/** Whether a band holds a price. */
export const isWithin = (band: Band, price: bigint): boolean => price >= band.lowest && price <= band.highest

/** Refuses a limit price too far from the oracle's. */
export const checkLimitPrice = (pair: Pair, price: bigint): void => {
  const band = bandAround(pair.oraclePrice, pair.param.max_limit_price_deviation)
  if (isWithin(band, price)) return
  refuse(
    `limit price ${print(price)} deviates too far from oracle price ${print(pair.oraclePrice)}: ` +
      `it must be from ${print(band.lowest)} to ${print(band.highest)}`,
  )
}

/** Refuses a slippage that the pair does not allow. */
export const checkSlippage = (pair: Pair, slippage: bigint): void => {
  const cap = pair.param.max_market_slippage
  if (slippage < 0n) refuse(`max slippage can't be negative: ${print(slippage)}`)
  if (slippage >= ONE) refuse(`max slippage must be less than 1, got ${print(slippage)}`)
  if (slippage > cap) refuse(`max slippage ${print(slippage)} exceeds the pair cap ${print(cap)}`)
}
