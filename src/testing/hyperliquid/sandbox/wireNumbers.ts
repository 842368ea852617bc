import * as BigDecimal from "effect/BigDecimal"
import { printTrimmed } from "../../../schema/codec/decimalText.js"
import { fixedPoint } from "../../../simulation/engine/fixed.js"

/** Enough for the product of a price and a size, each of 8 places, to be exact. */
export const places = 18

/** The sandbox's arithmetic. Every price, size, rate and USD value is a bigint scaled by 10^18. */
export const math = fixedPoint(places)

export const { one, mul, div } = math

/** The smallest step of a number with this many places. */
export const stepOf = (decimals: number): bigint => 10n ** BigInt(places - decimals)

/** Reads digits with an optional sign and point, and at most 18 places after it. */
export const parse = (text: string): bigint => {
  const [whole = "", fraction = ""] = text.split(".")
  return BigInt(whole + fraction.padEnd(places, "0"))
}

/** Drops the places past these, toward zero. */
export const truncate = (value: bigint, decimals: number): bigint => value - (value % stepOf(decimals))

/** As an action is signed: `"100"`, `"0.5"`. */
export const printSigned = (value: bigint): string => printTrimmed(BigDecimal.make(value, places))

/** As the venue answers: `"100.0"`, `"0.5"`. */
export const print = (value: bigint, decimals = 8): string => {
  const text = printSigned(truncate(value, decimals))
  return text.includes(".") ? text : `${text}.0`
}

/** USDC has six places. */
export const printUsd = (value: bigint): string => print(value, 6)

export const hourMillis = 3_600_000
export const dayMillis = 86_400_000
