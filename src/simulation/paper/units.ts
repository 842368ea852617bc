/** Decimals as the engine's fixed-point counts, and back. */
import * as BigDecimal from "effect/BigDecimal"
import * as Schema from "effect/Schema"
import { ReadableDecimal, toUnits as toPlaces } from "../../schema/codec/decimalText.js"
import { refine } from "../../schema/codec/input.js"
import { FromText } from "../../schema/market/Decimal.js"
import { fixedPoint } from "../engine/fixed.js"

// The spare places take up what an average entry price loses to division, so that a total which is exact shows so.
const shownPlaces = 24
const places = 40

export const math = fixedPoint(places)

const powers = Array.from({ length: places + 1 }, (_, exponent) => 10n ** BigInt(exponent))
const tenTo = (exponent: number): bigint => powers[exponent] ?? 10n ** BigInt(exponent)

/** Digits past the 24th place are dropped. */
export const toUnits = (decimal: BigDecimal.BigDecimal): bigint => {
  const { value, scale } = decimal.scale > shownPlaces ? BigDecimal.scale(decimal, shownPlaces) : decimal
  return value * tenTo(places - scale)
}

const zero = new ReadableDecimal(0n, 0)

const spare = tenTo(places - shownPlaces)

const halfSpare = spare / 2n

const shownDigits = (units: bigint): bigint => (units < 0n ? units - halfSpare : units + halfSpare) / spare

/** To the nearest 24th place, so that what is booked is what `toDecimal` shows. */
export const asShown = (units: bigint): bigint => shownDigits(units) * spare

// A double counts exactly up to this many digits.
const tailDigits = 15

/** Drops the zeros that end a decimal's places. They are counted in a double, since each step on a bigint makes a new one. */
const trimmed = (digits: bigint, scale: number): BigDecimal.BigDecimal => {
  const most = Math.min(scale, tailDigits)
  let zeros = 0
  for (let tail = Number(digits % tenTo(most)); zeros < most && tail % 10 === 0; tail /= 10) zeros++
  const value = zeros === 0 ? digits : digits / tenTo(zeros)
  return zeros === tailDigits ? trimmed(value, scale - zeros) : new ReadableDecimal(value, scale - zeros)
}

/** `asShown` of the product with one factor, for many products. Without the factor's trailing zeros, it takes one short division. */
export const shownTimes = (factor: bigint): ((units: bigint) => bigint) => {
  const { value, scale } = trimmed(factor, places)
  const step = spare * tenTo(scale)
  const half = step / 2n
  return (units) => {
    const product = value * units
    return ((product < 0n ? product - half : product + half) / step) * spare
  }
}

// Nearly every price, size and fee has no more places than this.
const usualPlaces = 10
const usualStep = tenTo(places - usualPlaces)

/** To the nearest 24th place, with no trailing zeros. */
export const toDecimal = (units: bigint): BigDecimal.BigDecimal => {
  if (units === 0n) return zero
  const steps = units / usualStep
  if (steps * usualStep === units) return trimmed(steps, usualPlaces)
  const value = shownDigits(units)
  return value === 0n ? zero : trimmed(value, shownPlaces)
}

/** Saves a count as decimal text, with all its places. */
export const Units: Schema.Schema<bigint, string> = refine(FromText, Schema.BigIntFromSelf, {
  expected: `a decimal of at most ${places} places`,
  decode: (decimal) => toPlaces(decimal, places),
  encode: (units) => BigDecimal.make(units, places),
})
