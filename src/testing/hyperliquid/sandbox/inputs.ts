/** Schemas for the sandbox's options and for the arguments of its controls. */
import * as BigDecimal from "effect/BigDecimal"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { DurationArg } from "../../../schema/arguments.js"
import * as Decimal from "../../../schema/Decimal.js"
import { toUnits } from "../../../schema/decimalText.js"
import { accept, describe } from "../../../schema/input.js"
import { Count } from "../../../schema/Scalar.js"
import { abs } from "../../engine/fixed.js"
import { MillisArg, randomFaultsArg } from "../../net/faults.js"
import { routes } from "./backend.js"
import { one, places, stepOf } from "./numbers.js"

const largest = 10n ** 20n * one

const decimalWhere = (holds: (value: bigint) => boolean, rule: string): Schema.Schema<bigint, Decimal.Input> =>
  accept<bigint, Decimal.Input>(
    (input) => {
      const decimal = Either.getOrUndefined(Decimal.parse(input))
      const units = decimal && toUnits(decimal, 8)
      const value = units === undefined ? undefined : units * stepOf(8)
      return value !== undefined && value < largest && holds(value)
        ? Either.right(value)
        : Either.left(`expected a decimal of at most 20 digits and 8 places, ${rule}, got ${describe(input)}`)
    },
    (value) => BigDecimal.make(value, places),
  )

export const PriceArg = decimalWhere((value) => value > 0n, "above zero")
const AmountArg = decimalWhere((value) => value >= 0n, "zero or more")
const RateArg = decimalWhere((value) => abs(value) < one, "between -1 and 1")

export const FundsArg = Schema.Struct({
  margin: Schema.optional(AmountArg),
  spot: Schema.optional(AmountArg),
  volume: Schema.optional(AmountArg),
  unified: Schema.optional(Schema.Boolean),
})

const MarketArg = Schema.Struct({
  szDecimals: Schema.optional(Schema.Int.pipe(Schema.between(0, 6))),
  maxLeverage: Schema.optional(Schema.Int.pipe(Schema.between(1, 100))),
  onlyIsolated: Schema.optional(Schema.Boolean),
  maxOpenInterest: Schema.optional(AmountArg),
})

export const OptionsArg = Schema.Struct({
  network: Schema.optional(Schema.Literal("mainnet", "testnet")),
  blocks: Schema.optional(Schema.Union(Schema.Literal("instant", "manual"), Schema.Struct({ every: DurationArg }))),
  prices: Schema.optional(Schema.Record({ key: Schema.String, value: PriceArg })),
  markets: Schema.optional(Schema.Record({ key: Schema.String, value: MarketArg })),
  unified: Schema.optional(Schema.Boolean),
  quotes: Schema.optional(Schema.Boolean),
  fees: Schema.optional(Schema.Struct({ maker: RateArg, taker: RateArg })),
  faults: Schema.optional(randomFaultsArg(routes)),
  rateLimit: Schema.optional(Schema.Boolean),
  requestBudget: Schema.optional(Count),
  maxOpenOrders: Schema.optional(Count),
  infoLag: Schema.optional(MillisArg),
})
