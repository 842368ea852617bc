import * as BigDecimal from "effect/BigDecimal"

/** The longest number, in characters, that is read from a server or a caller. */
export const maxNumberLength = 128

const decimalPattern = /^([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,3}))?$/

/** Reads decimal text exactly, or gives `undefined`. Unlike `BigDecimal.fromString`, it takes no `""`, hex or spaces. */
export const parseDecimal = (text: string): BigDecimal.BigDecimal | undefined => {
  const match = text.length <= maxNumberLength ? decimalPattern.exec(text) : null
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
