import * as BigDecimal from "effect/BigDecimal"

/** The longest number, in characters, that is read from a server or a caller. */
export const maxNumberLength = 128

const decimalPattern = /^([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,3}))?$/

const minus = 0x2d
const point = 0x2e
const zero = 0x30
// Up to this many digits, a double counts exactly.
const exactDigits = 15

/** Reads what servers mostly send, a few digits with at most a minus and a point, much faster than the pattern. */
const parseShort = (text: string): BigDecimal.BigDecimal | undefined => {
  const start = text.charCodeAt(0) === minus ? 1 : 0
  let pointAt = -1
  let units = 0
  for (let at = start; at < text.length; at++) {
    const code = text.charCodeAt(at)
    if (code >= zero && code <= zero + 9) units = units * 10 + (code - zero)
    else if (code === point && pointAt === -1) pointAt = at
    else return undefined
  }
  const digits = text.length - start - (pointAt === -1 ? 0 : 1)
  if (digits === 0 || digits > exactDigits) return undefined
  return BigDecimal.make(BigInt(start === 0 ? units : -units), pointAt === -1 ? 0 : text.length - pointAt - 1)
}

// About half of a fill's amounts are zero, so they share one.
const nothing = BigDecimal.make(0n, 0)

/** Reads decimal text exactly, or gives `undefined`. Unlike `BigDecimal.fromString`, it takes no `""`, hex or spaces. */
export const parseDecimal = (text: string): BigDecimal.BigDecimal | undefined => {
  if (text === "0") return nothing
  if (text.length > maxNumberLength) return undefined
  const short = parseShort(text)
  if (short !== undefined) return short
  const match = decimalPattern.exec(text)
  if (match === null) return undefined
  const [, sign = "", whole = "", fraction = "", exponent = "0"] = match
  if (whole === "" && fraction === "") return undefined
  return BigDecimal.make(BigInt(sign + whole + fraction), fraction.length - Number(exponent))
}

/** Prints `units` / 10^`places` with exactly that many places. */
export const printFixed = (units: bigint, places: number): string => {
  if (places <= 0) return (units * 10n ** BigInt(-places)).toString()
  const digits = (units < 0n ? -units : units).toString().padStart(places + 1, "0")
  return `${units < 0n ? "-" : ""}${digits.slice(0, -places)}.${digits.slice(-places)}`
}

/** Prints a decimal as the node does: no exponent and no trailing zeros. */
export const printTrimmed = (decimal: BigDecimal.BigDecimal): string => {
  const { value, scale } = BigDecimal.normalize(decimal)
  return printFixed(value, scale)
}

/** The decimal as a count of 10^-`places`, or `undefined` if that would lose digits. */
export const toUnits = (decimal: BigDecimal.BigDecimal, places: number): bigint | undefined => {
  const { value, scale } = decimal.scale > places ? BigDecimal.normalize(decimal) : decimal
  return scale > places ? undefined : value * 10n ** BigInt(places - scale)
}
