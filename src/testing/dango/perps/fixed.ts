import { type Arithmetic, abs } from "../../../simulation/engine/fixed.js"
import { refuse } from "./refusals.js"

export { abs, ceilTo, clamp, compare, floorTo, max, min } from "../../../simulation/engine/fixed.js"

/** One, as the chain holds a decimal: an i128 scaled by 10^6. Every price, size and USD value is such a bigint. */
export const ONE = 1_000_000n

/** The largest decimal. */
export const MAX = 170141183460469231731687303715884105727n

/** The smallest decimal. */
const MIN = -170141183460469231731687303715884105728n

/** The largest coin amount, share count or time. */
export const MAX_U128 = 340282366920938463463374607431768211455n

/** One second, in nanoseconds. */
export const SECOND = 1_000_000_000n

/** One day, in nanoseconds. */
export const DAY = 86_400_000_000_000n

/** Passes a decimal through, or fails as the chain does when it is out of range. */
export const checked = (value: bigint): bigint => {
  if (value > MAX || value < MIN) refuse("arithmetic overflow: the result does not fit in a decimal")
  return value
}

/** Multiplies left to right, truncating toward zero after each step. */
export const mul = (a: bigint, b: bigint, c?: bigint): bigint => {
  const product = checked((a * b) / ONE)
  return c === undefined ? product : mul(product, c)
}

/** Divides, truncating toward zero. */
export const div = (a: bigint, b: bigint): bigint => {
  if (b === 0n) refuse(`division by zero: ${print(a)} / 0`)
  return checked((a * ONE) / b)
}

/** The chain's arithmetic, for the engine. */
export const math: Arithmetic = { one: ONE, mul, div, checked }

/** Divides two positive decimals, rounding up. */
export const divUp = (a: bigint, b: bigint): bigint => div(a, b) + ((a * ONE) % b === 0n ? 0n : 1n)

// Past its leading zeros, a number in range has at most 39 digits, so a huge text never reaches BigInt.
const decimalText = /^([+-]?)0*(0|[1-9]\d{0,38})(?:\.(\d+))?$/

const parseScaled = (text: string, places: number, lowest: bigint, highest: bigint): bigint | undefined => {
  const [, sign, whole, fraction = ""] = decimalText.exec(text) ?? []
  if (whole === undefined || fraction.length > places || (sign === "-" && lowest === 0n)) return undefined
  const value = BigInt(sign + whole + fraction.padEnd(places, "0"))
  return value < lowest || value > highest ? undefined : value
}

const printScaled = (value: bigint, places: number): string => {
  const digits = `${abs(value)}`.padStart(places + 1, "0")
  const fraction = digits.slice(-places).replace(/0+$/, "")
  return `${value < 0n ? "-" : ""}${digits.slice(0, -places)}${fraction === "" ? "" : "."}${fraction}`
}

const unreadable = (kind: string, text: string): never =>
  refuse(`failed to parse ${JSON.stringify(text.slice(0, 64))} as ${kind}`)

/** Reads a decimal as the chain does, or gives `undefined`: no exponent, no bare point, at most six places. */
export const tryParse = (text: string): bigint | undefined => parseScaled(text, 6, MIN, MAX)

/** Reads a decimal, or throws `ChainError`. */
export const parse = (text: string): bigint => tryParse(text) ?? unreadable("a decimal of up to 6 places", text)

/** Prints a decimal as the node does, without trailing zeros. */
export const print = (value: bigint): string => printScaled(value, 6)

/** Reads a timestamp or duration (unsigned seconds, up to nine places) as nanoseconds, or gives `undefined`. */
export const tryParseTimestamp = (text: string): bigint | undefined => parseScaled(text, 9, 0n, MAX_U128)

/** Reads a timestamp or duration as nanoseconds, or throws `ChainError`. */
export const parseTimestamp = (text: string): bigint =>
  tryParseTimestamp(text) ?? unreadable("seconds of up to 9 places", text)

/** Prints nanoseconds as the node does: seconds, without trailing zeros. */
export const printTimestamp = (nanos: bigint): string => printScaled(nanos, 9)

/** Reads an unsigned integer string no greater than `highest`, or gives `undefined`. */
export const tryParseUint = (text: string, highest: bigint = MAX_U128): bigint | undefined =>
  parseScaled(text, 0, 0n, highest)
