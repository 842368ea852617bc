/** Arithmetic that is done for each candle. Effect's own works out a power of ten whenever two scales differ. */
import type { BigDecimal } from "effect/BigDecimal"
import { ReadableDecimal, tenTo } from "../../schema/codec/decimalText.js"

/** The digits at a scale that is no smaller than the amount's own. */
const digitsAt = ({ value, scale }: BigDecimal, wanted: number): bigint =>
  scale === wanted ? value : value * tenTo(wanted - scale)

export const isAtMost = (a: BigDecimal, b: BigDecimal): boolean => {
  const scale = Math.max(a.scale, b.scale)
  return digitsAt(a, scale) <= digitsAt(b, scale)
}

export const sumOf = (a: BigDecimal, b: BigDecimal): BigDecimal => {
  if (a.value === 0n || b.value === 0n) return b.value === 0n ? a : b
  const scale = Math.max(a.scale, b.scale)
  return new ReadableDecimal(digitsAt(a, scale) + digitsAt(b, scale), scale)
}
