/** Exact decimals: arithmetic, the chain's six-place text, and rounding that happens only when asked for. */
import * as BigDecimal from "effect/BigDecimal"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../../errors/InvalidInput.js"
import {
  maxNumberLength,
  parseDecimal,
  printFixed,
  printTrimmed,
  ReadableDecimal,
  toUnits,
} from "../codec/decimalText.js"
import { describe, refine } from "../codec/input.js"
import { readable } from "../codec/readable.js"

/** A price, size or USD amount. Never a `bigint`, so that base units cannot be taken for dollars. */
export type Input = string | number | BigDecimal.BigDecimal

/** `floor` and `ceil` go toward minus and plus infinity. The `half-` ones go to the nearest and name the tie rule. */
export type Direction = "floor" | "ceil" | "to-zero" | "from-zero" | "half-from-zero" | "half-even"

const places = 6
// The chain holds a decimal as an i128 count of millionths.
const unitsBound = 2n ** 127n
// A double keeps any 15 significant digits. A longer literal may have changed before it got here.
const exactDigits = 15
const maxScale = 1_000

const read = (input: Input): BigDecimal.BigDecimal | undefined => {
  if (typeof input === "string" || typeof input === "number") return parseDecimal(String(input))
  return BigDecimal.isBigDecimal(input) && Math.abs(input.scale) <= maxScale ? input : undefined
}

/** Reads any decimal input exactly, with as many places as it has. */
export const parse = (input: Input, field = "value"): Either.Either<BigDecimal.BigDecimal, InvalidInput> =>
  Either.fromNullable(read(input), () => {
    const reason = `expected a finite decimal with no comma, such as "1950.5", got ${describe(input)}`
    return new InvalidInput({ field, reason })
  })

const mayHaveLostDigits = (input: Input, decimal: BigDecimal.BigDecimal): boolean =>
  typeof input === "number" &&
  !Number.isSafeInteger(input) &&
  BigDecimal.normalize(BigDecimal.abs(decimal)).value.toString().length > exactDigits

/** The six-place text that goes on the wire. It never rounds: a value that does not fit is refused. */
export const encode = (input: Input, field = "value"): Either.Either<string, InvalidInput> =>
  Either.flatMap(parse(input, field), (decimal) => {
    const refuse = (why: string) => Either.left(new InvalidInput({ field, reason: `${describe(input)} ${why}` }))
    const units = toUnits(decimal, places)
    if (units === undefined) return refuse("has more than 6 decimal places; round it with Decimal.round")
    if (units < -unitsBound || units >= unitsBound) return refuse("is outside the chain's range of about ±1.7e32")
    if (mayHaveLostDigits(input, decimal)) return refuse("has more digits than a number holds exactly; pass a string")
    return Either.right(printFixed(units, places))
  })

/** Plain text for people, with no exponent and no trailing zeros. */
export const format = (decimal: BigDecimal.BigDecimal): string => printTrimmed(decimal)

interface Remainder {
  readonly negative: boolean
  /** Below, at or above zero as the remainder is below, at or above half a tick. */
  readonly pastHalf: bigint
  readonly odd: boolean
}

const movesFromZero: Record<Direction, (remainder: Remainder) => boolean> = {
  floor: ({ negative }) => negative,
  ceil: ({ negative }) => !negative,
  "to-zero": () => false,
  "from-zero": () => true,
  "half-from-zero": ({ pastHalf }) => pastHalf >= 0n,
  "half-even": ({ pastHalf, odd }) => pastHalf > 0n || (pastHalf === 0n && odd),
}

/** How many times `step`, which is above zero, goes into `value`. */
const stepsIn = (
  value: BigDecimal.BigDecimal,
  step: BigDecimal.BigDecimal,
  direction: Direction,
): Either.Either<bigint, InvalidInput> => {
  if (!Object.hasOwn(movesFromZero, direction)) {
    const reason = `expected one of ${Object.keys(movesFromZero).join(", ")}`
    return Either.left(new InvalidInput({ field: "direction", reason }))
  }
  const scale = Math.max(value.scale, step.scale)
  const negative = BigDecimal.isNegative(value)
  const magnitude = BigDecimal.scale(BigDecimal.abs(value), scale).value
  const stepUnits = BigDecimal.scale(step, scale).value
  const whole = magnitude / stepUnits
  const rest = magnitude % stepUnits
  const remainder = { negative, pastHalf: 2n * rest - stepUnits, odd: whole % 2n === 1n }
  const steps = rest !== 0n && movesFromZero[direction](remainder) ? whole + 1n : whole
  return Either.right(negative ? -steps : steps)
}

/** Rounds to a multiple of `tick`, exactly. */
export const roundToTick = (
  input: Input,
  tick: Input,
  direction: Direction,
): Either.Either<BigDecimal.BigDecimal, InvalidInput> =>
  Either.flatMap(Either.all([parse(input), parse(tick, "tick")]), ([value, step]) =>
    BigDecimal.isPositive(step)
      ? Either.map(stepsIn(value, step, direction), (ticks) => new ReadableDecimal(ticks * step.value, step.scale))
      : Either.left(new InvalidInput({ field: "tick", reason: "must be above zero" })),
  )

/** Rounds to the chain's six places. */
export const round = (input: Input, direction: Direction): Either.Either<BigDecimal.BigDecimal, InvalidInput> =>
  roundToTick(input, BigDecimal.make(1n, places), direction)

/**
 * What arithmetic takes: a `BigDecimal`, or a string that the compiler can see is a number, such as `"0.999"`. So these
 * functions have no error in their type. Text from outside goes through `parse` first. If the types are bypassed, a
 * value that is no decimal throws `InvalidInput`.
 */
export type Operand = BigDecimal.BigDecimal | `${number}`

const operand = (value: Operand): BigDecimal.BigDecimal =>
  read(value) ?? Either.getOrThrowWith(parse(value, "operand"), (error) => error)

const foldWith = (
  combine: (left: BigDecimal.BigDecimal, right: BigDecimal.BigDecimal) => BigDecimal.BigDecimal,
  first: Operand,
  others: ReadonlyArray<Operand>,
): BigDecimal.BigDecimal =>
  readable(others.reduce<BigDecimal.BigDecimal>((result, each) => combine(result, operand(each)), operand(first)))

/** The exact sum, and zero for no values. */
export const sum = (...values: ReadonlyArray<Operand>): BigDecimal.BigDecimal => foldWith(BigDecimal.sum, "0", values)

/** The first less all the others, exactly. */
export const subtract = (first: Operand, ...others: ReadonlyArray<Operand>): BigDecimal.BigDecimal =>
  foldWith(BigDecimal.subtract, first, others)

/** The exact product. */
export const multiply = (first: Operand, ...others: ReadonlyArray<Operand>): BigDecimal.BigDecimal =>
  foldWith(BigDecimal.multiply, first, others)

/** The smallest. */
export const min = (first: Operand, ...others: ReadonlyArray<Operand>): BigDecimal.BigDecimal =>
  foldWith(BigDecimal.min, first, others)

/** The largest. */
export const max = (first: Operand, ...others: ReadonlyArray<Operand>): BigDecimal.BigDecimal =>
  foldWith(BigDecimal.max, first, others)

const quotientPlaces = 18

/**
 * The quotient to 18 decimal places, which is exact if it has no more. A divisor of zero is `InvalidInput`.
 *
 * @example
 * ```ts
 * const size = yield* Market.roundSize(yield* trader.instrument("ETH"), yield* Decimal.divide("500", "1951.37"))
 * ```
 */
export const divide = (
  dividend: Input,
  divisor: Input,
  direction: Direction = "half-even",
): Either.Either<BigDecimal.BigDecimal, InvalidInput> =>
  Either.flatMap(Either.all([parse(dividend, "dividend"), parse(divisor, "divisor")]), ([top, bottom]) => {
    if (BigDecimal.isZero(bottom)) return Either.left(new InvalidInput({ field: "divisor", reason: "is zero" }))
    const signed = BigDecimal.isNegative(bottom) ? BigDecimal.negate(top) : top
    const step = BigDecimal.make(BigDecimal.abs(bottom).value, bottom.scale + quotientPlaces)
    return Either.map(stepsIn(signed, step, direction), (units) => new ReadableDecimal(units, quotientPlaces))
  })

/** The value with its sign turned. */
export const negate = (value: Operand): BigDecimal.BigDecimal => readable(BigDecimal.negate(operand(value)))

/** The value without its sign. */
export const abs = (value: Operand): BigDecimal.BigDecimal => readable(BigDecimal.abs(operand(value)))

/** -1, 0 or 1 as the first is below, at or above the second. It sorts a list in rising order. */
export const compare = (left: Operand, right: Operand): -1 | 0 | 1 => BigDecimal.Order(operand(left), operand(right))

/** By value, so `"1.50"` equals `"1.5"`. */
export const equals = (left: Operand, right: Operand): boolean => compare(left, right) === 0

/** Use these four in place of `<` and `>`, which compile and compare two amounts as text. */
export const lessThan = (left: Operand, right: Operand): boolean => compare(left, right) < 0

/** Whether the first is at most the second. */
export const lessThanOrEqualTo = (left: Operand, right: Operand): boolean => compare(left, right) <= 0

/** Whether the first is above the second. */
export const greaterThan = (left: Operand, right: Operand): boolean => compare(left, right) > 0

/** Whether the first is at least the second. */
export const greaterThanOrEqualTo = (left: Operand, right: Operand): boolean => compare(left, right) >= 0

/** The nearest float, for an indicator or a chart. It keeps 15 digits, so calculate amounts without it. */
export const toNumber = (value: Operand): number => {
  const decimal = operand(value)
  return Number(`${decimal.value}e${-decimal.scale}`)
}

/** A server's decimal text, with any number of places, as a `BigDecimal`. A JSON number is refused. */
export const FromText: Schema.Schema<BigDecimal.BigDecimal, string> = refine(Schema.String, Schema.BigDecimalFromSelf, {
  expected: `a decimal of at most ${maxNumberLength} characters`,
  decode: parseDecimal,
  encode: printTrimmed,
})
