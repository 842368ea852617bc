import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { BaseUnitsArg, NonNegativeDecimalArg, PositiveDecimalArg } from "../../schema/arguments.js"
import type * as Decimal from "../../schema/Decimal.js"
import { Json } from "../../schema/Json.js"
import { ChainError } from "./contract.js"
import { parse, print } from "./perps/fixed.js"

const scaled = (text: Schema.Schema<string, Decimal.Input>): Schema.Schema<bigint, Decimal.Input> =>
  Schema.transform(text, Schema.BigIntFromSelf, { decode: parse, encode: print })

/** A price, scaled by 10^6. */
export const PriceArg = scaled(PositiveDecimalArg)

/** USD or a rate, zero or more, scaled by 10^6. */
export const AmountArg = scaled(NonNegativeDecimalArg)

/** Base units, zero or more. */
export const UnitsArg = Schema.compose(BaseUnitsArg, Schema.BigInt)

const WireObject = Schema.Record({ key: Schema.String, value: Schema.UndefinedOr(Json) })

/** Changes to the perps contract's parameters. */
export const PerpsChangesArg = Schema.Struct({
  param: Schema.optional(WireObject),
  pairs: Schema.optional(Schema.Record({ key: Schema.String, value: WireObject })),
})

/** Runs a change, and blames `field` if the chain refuses it. */
export const attempt = <A>(field: string, change: () => A): Effect.Effect<A, InvalidInput> =>
  Effect.suspend(() => {
    try {
      return Either.right(change())
    } catch (error) {
      if (error instanceof ChainError) return Either.left(new InvalidInput({ field, reason: error.message }))
      throw error
    }
  })
