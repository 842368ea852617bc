/** The rows of the spot exchange, which nodes served up to v0.19. */

import * as Schema from "effect/Schema"
import { type Named, omittable, openEnum } from "../../schema/codec/combinators.js"
import { CandleInterval } from "../../schema/dango/Indexed.js"
import { Address, Count, Denom, IsoTime } from "../../schema/dango/Scalar.js"
import { FromText as Dec } from "../../schema/market/Decimal.js"

export const pair = { baseDenom: Denom, quoteDenom: Denom }
export const pairTypes = { baseDenom: "String!", quoteDenom: "String!" }

/** Which spot market. */
export interface SpotPair {
  readonly baseDenom: string
  readonly quoteDenom: string
}

/** Spot prices over one interval. */
export const SpotCandle = Schema.Struct({
  ...pair,
  interval: CandleInterval,
  timeStart: IsoTime,
  timeEnd: IsoTime,
  minBlockHeight: Count,
  maxBlockHeight: Count,
  open: Dec,
  high: Dec,
  low: Dec,
  close: Dec,
  volumeBase: Dec,
  volumeQuote: Dec,
})
export type SpotCandle = Named<typeof SpotCandle.Type>

/** One spot order's fill in a block. */
export const SpotTrade = Schema.Struct({
  ...pair,
  blockHeight: Count,
  createdAt: IsoTime,
  addr: Address,
  direction: openEnum("bid", "ask"),
  timeInForce: openEnum("GTC", "IOC"),
  filledBase: Dec,
  filledQuote: Dec,
  refundBase: Dec,
  refundQuote: Dec,
  feeBase: Dec,
  feeQuote: Dec,
  clearingPrice: Dec,
})
export type SpotTrade = Named<typeof SpotTrade.Type>

/** The last 24 hours of a spot market. */
export const SpotPairStats = Schema.Struct({
  ...pair,
  currentPrice: omittable(Dec),
  price24HAgo: omittable(Dec),
  volume24H: Dec,
  priceChange24H: omittable(Dec),
})
export type SpotPairStats = Named<typeof SpotPairStats.Type>

export const selectionOf = (row: { readonly fields: object }): string => Object.keys(row.fields).join(" ")
