/** What a paper account takes, on a live feed and in a backtest. */
import * as BigDecimal from "effect/BigDecimal"
import * as Either from "effect/Either"
import { identity } from "effect/Function"
import * as Schema from "effect/Schema"
import { accept } from "../../schema/codec/input.js"
import * as Decimal from "../../schema/market/Decimal.js"
import type * as Market from "../../schema/market/Market.js"
import type * as Trader from "../../trading/Trader.js"
import { Amount, optionFields } from "../../trading/trader/inputs.js"

/** A market's rules, as in `Market.Instrument`. */
export interface Rules {
  readonly tickSize?: Decimal.Input | undefined
  readonly significantFigures?: number | undefined
  readonly lotSize?: Decimal.Input | undefined
  readonly minOrderValue?: Decimal.Input | undefined
  /** Default 20. Opening takes the position's value over this as margin, and keeping it takes half as much. */
  readonly maxLeverage?: number | undefined
}

export interface AccountOptions extends Trader.Options {
  /** The margin to start with, in the quote currency. */
  readonly balance: Decimal.Input
  /** As a fraction of a fill's value, and negative for a rebate. Default 0.00015. */
  readonly makerFee?: Decimal.Input | undefined
  /** Default 0.00045. */
  readonly takerFee?: Decimal.Input | undefined
  /** What a long pays each hour, as a fraction of its value, where the data has no rate. A short receives it. */
  readonly fundingRate?: Decimal.Input | undefined
  /** The fraction of the price that each taker loses where there is no book, as on candles. Default 0. */
  readonly slippage?: Decimal.Input | undefined
  /** By symbol. Each rule replaces the venue's. */
  readonly instruments?: Readonly<Record<string, Rules>> | undefined
}

const Fraction = accept<BigDecimal.BigDecimal, Decimal.Input>(
  (input) =>
    Either.filterOrLeft(
      Either.mapLeft(Decimal.parse(input), ({ reason }) => reason),
      (share) => BigDecimal.lessThanOrEqualTo(BigDecimal.abs(share), BigDecimal.make(1n, 1)),
      () => "must be a fraction within ±0.1, such as 0.0005 for 0.05%",
    ),
  identity,
)

const Rules = Schema.Struct({
  tickSize: Schema.optional(Amount),
  significantFigures: Schema.optional(Schema.Int.pipe(Schema.positive())),
  lotSize: Schema.optional(Amount),
  minOrderValue: Schema.optional(Amount),
  maxLeverage: Schema.optional(Schema.Number.pipe(Schema.between(1, 1_000))),
})

export const accountFields = {
  ...optionFields,
  balance: Amount,
  makerFee: Schema.optionalWith(Fraction, { default: () => BigDecimal.make(15n, 5) }),
  takerFee: Schema.optionalWith(Fraction, { default: () => BigDecimal.make(45n, 5) }),
  fundingRate: Schema.optional(Fraction),
  slippage: Schema.optional(
    Fraction.pipe(Schema.filter((share) => !BigDecimal.isNegative(share) || "must not be negative")),
  ),
  instruments: Schema.optional(Schema.Record({ key: Schema.String, value: Rules })),
}

export type CheckedAccount = Schema.Struct.Type<typeof accountFields>

/** A market that takes any price and size. */
export const withNoRules = (symbol: string): Market.Instrument => ({
  asset: { assetId: symbol, market: "perp", displaySymbol: symbol },
})

export const withRules = (instrument: Market.Instrument, { instruments = {} }: CheckedAccount): Market.Instrument => {
  const { displaySymbol, assetId } = instrument.asset
  const given = Object.entries(instruments[displaySymbol] ?? instruments[assetId] ?? {})
  return { ...instrument, ...Object.fromEntries(given.filter(([, rule]) => rule !== undefined)) }
}
