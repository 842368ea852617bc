import * as BigDecimal from "effect/BigDecimal"

interface PriceRules {
  readonly tickSize?: BigDecimal.BigDecimal
  readonly significantFigures?: number
}

/** The step between prices near `price`. A limit on figures widens it as prices grow, but never past 1. */
export const tickAt = (
  { tickSize, significantFigures }: PriceRules,
  price: BigDecimal.BigDecimal,
): BigDecimal.BigDecimal | undefined => {
  if (significantFigures === undefined) return tickSize
  const wholeDigits = BigDecimal.abs(price).value.toString().length - price.scale
  const lastFigure = BigDecimal.make(1n, Math.max(0, significantFigures - wholeDigits))
  return tickSize === undefined ? lastFigure : BigDecimal.max(tickSize, lastFigure)
}
