/** Decimals to and from text. */
import * as BigDecimal from "effect/BigDecimal"
import * as Equal from "effect/Equal"
import * as Hash from "effect/Hash"
import { NodeInspectSymbol } from "effect/Inspectable"
import * as Pipeable from "effect/Pipeable"

/**
 * A `BigDecimal` that prints as `1950.5`, where Effect's own prints as `{ _id, value: "19505", scale: 1 }`. It
 * implements the public interface, so every function of `BigDecimal` takes it.
 */
export class ReadableDecimal implements BigDecimal.BigDecimal {
  readonly value: bigint
  readonly scale: number

  constructor(value: bigint, scale: number) {
    this.value = value
    this.scale = scale
  }

  get [BigDecimal.TypeId](): BigDecimal.TypeId {
    return BigDecimal.TypeId
  }

  [Equal.symbol](that: unknown): boolean {
    return BigDecimal.isBigDecimal(that) && BigDecimal.equals(this, that)
  }

  [Hash.symbol](): number {
    return Hash.hash(BigDecimal.make(this.value, this.scale))
  }

  toString(): string {
    return printTrimmed(this)
  }

  toJSON(): string {
    return printTrimmed(this)
  }

  [NodeInspectSymbol](): string {
    return printTrimmed(this)
  }

  pipe(): never
  pipe(): unknown {
    // biome-ignore lint/complexity/noArguments: `pipeArguments` takes nothing else.
    return Pipeable.pipeArguments(this, arguments)
  }
}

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
  return new ReadableDecimal(BigInt(start === 0 ? units : -units), pointAt === -1 ? 0 : text.length - pointAt - 1)
}

// About half of a fill's amounts are zero, so they share one.
const nothing = new ReadableDecimal(0n, 0)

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
  return new ReadableDecimal(BigInt(sign + whole + fraction), fraction.length - Number(exponent))
}

// Raising a bigint to a power costs more than reading or printing a decimal.
const smallPowers = /* @__PURE__ */ Array.from({ length: 19 }, (_, exponent) => 10n ** BigInt(exponent))

export const tenTo = (exponent: number): bigint => smallPowers[exponent] ?? 10n ** BigInt(exponent)

/** Prints `units` / 10^`places` with exactly that many places. */
export const printFixed = (units: bigint, places: number): string => {
  if (places <= 0) return (units * tenTo(-places)).toString()
  const digits = (units < 0n ? -units : units).toString().padStart(places + 1, "0")
  return `${units < 0n ? "-" : ""}${digits.slice(0, -places)}.${digits.slice(-places)}`
}

/** Prints a decimal as the node does: no exponent and no trailing zeros. */
export const printTrimmed = ({ value, scale }: BigDecimal.BigDecimal): string => {
  const text = printFixed(value, scale)
  // Looking behind keeps a long run of zeros from being tried at each of them.
  return scale > 0 ? text.replace(/\.?(?<!0)0+$/, "") : text
}

/** The decimal as a count of 10^-`places`, or `undefined` if that would lose digits. */
export const toUnits = (decimal: BigDecimal.BigDecimal, places: number): bigint | undefined => {
  const { value, scale } = decimal.scale > places ? BigDecimal.normalize(decimal) : decimal
  return scale > places ? undefined : value * tenTo(places - scale)
}
