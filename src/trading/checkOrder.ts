/** Holds an order to its market's rules before anything is signed. Nothing is rounded for the caller. */
import * as BigDecimal from "effect/BigDecimal"
import * as Either from "effect/Either"
import { InvalidInput } from "../errors/InvalidInput.js"
import * as Decimal from "../schema/market/Decimal.js"
import * as Market from "../schema/market/Market.js"

type Check = (
  instrument: Market.Instrument,
  input: Decimal.Input,
  field?: string,
) => Either.Either<BigDecimal.BigDecimal, InvalidInput>

// Far above any real order. A venue that cannot read an amount refuses its whole request, and names no cause.
const tooLarge = BigDecimal.fromBigInt(10n ** 18n)

const onStep =
  (name: string, step: string, round: typeof Market.roundPrice): Check =>
  (instrument, input, field = name) =>
    Either.flatMap(Decimal.parse(input, field), (value) => {
      const refuse = (reason: string) => Either.left(new InvalidInput({ field, reason }))
      if (!BigDecimal.isPositive(value)) return refuse("must be above zero")
      if (BigDecimal.greaterThanOrEqualTo(value, tooLarge)) return refuse("must be below 1e18")
      return Either.flatMap(round(instrument, value, "floor"), (below) => {
        if (BigDecimal.equals(below, value)) return Either.right(value)
        return Either.flatMap(round(instrument, value, "ceil"), (above) => {
          const nearest = [below, above].filter(BigDecimal.isPositive).map(Decimal.format).join(" or ")
          return refuse(
            `${Decimal.format(value)} is off the ${step} of ${instrument.asset.displaySymbol}; use ${nearest}`,
          )
        })
      })
    })

export const checkPrice: Check = onStep("price", "tick size", Market.roundPrice)
export const checkSize: Check = onStep("size", "lot size", Market.roundSize)

interface Bracket {
  readonly side: Market.Side
  readonly price?: BigDecimal.BigDecimal | undefined
  readonly takeProfit?: BigDecimal.BigDecimal | undefined
  readonly stopLoss?: BigDecimal.BigDecimal | undefined
}

/** A stop on the wrong side of the entry would fire at once. It is nearly always two fields swapped. */
export const checkStops = ({ side, price, takeProfit, stopLoss }: Bracket): Either.Either<void, InvalidInput> => {
  const refuse = (field: string, reason: string) => Either.left(new InvalidInput({ field, reason }))
  const [better, worse] = side === "BUY" ? ["above", "below"] : ["below", "above"]
  const isWrong = (loss?: BigDecimal.BigDecimal, gain?: BigDecimal.BigDecimal): boolean =>
    loss !== undefined && gain !== undefined && BigDecimal.Order(gain, loss) !== (side === "BUY" ? 1 : -1)
  if (isWrong(stopLoss, price ?? takeProfit))
    return refuse("stopLoss", `of a ${side} must be ${worse} its ${price ? "price" : "takeProfit"}`)
  return isWrong(price, takeProfit) ? refuse("takeProfit", `of a ${side} must be ${better} its price`) : Either.void
}
