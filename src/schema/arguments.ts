/** Schemas for what callers pass. Each takes a plain value and gives its spelling on the wire. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Either from "effect/Either"
import { identity } from "effect/Function"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Decimal from "./Decimal.js"
import { parseDecimal, printTrimmed, toUnits } from "./decimalText.js"
import { accept, describe } from "./input.js"
import { IsoTime } from "./Scalar.js"

const decimalWhere = (holds: (text: string) => boolean, rule: string): Schema.Schema<string, Decimal.Input> =>
  accept<string, Decimal.Input>(
    (input) =>
      Decimal.encode(input).pipe(
        Either.mapLeft((error) => error.reason),
        Either.filterOrLeft(holds, () => `${rule}, got ${describe(input)}`),
      ),
    identity,
  )

const zero = "0.000000"

export const NonZeroDecimalArg = decimalWhere((text) => text !== zero, "must not be zero")
export const NonNegativeDecimalArg = decimalWhere((text) => !text.startsWith("-"), "must not be negative")
export const PositiveDecimalArg = decimalWhere((text) => text !== zero && !text.startsWith("-"), "must be above zero")

/** An order id or client order id: digits, a `bigint` or a safe integer. */
export type IdInput = string | bigint | number

const wholeNumber = (input: unknown): bigint | undefined => {
  if (typeof input === "bigint") return input
  if (typeof input === "number") return Number.isSafeInteger(input) ? BigInt(input) : undefined
  return typeof input === "string" && /^\d{1,64}$/.test(input) ? BigInt(input) : undefined
}

const unsigned = (input: unknown, bits: bigint, least: bigint): Either.Either<string, string> => {
  const value = wholeNumber(input)
  return value !== undefined && value >= least && value < 2n ** bits
    ? Either.right(value.toString())
    : Either.left(`expected a whole number from ${least} to 2^${bits} - 1, got ${describe(input)}`)
}

export const IdArg = accept<string, IdInput>((input) => unsigned(input, 64n, 0n), identity)

const baseUnitsFrom = (least: bigint): Schema.Schema<string, bigint> =>
  accept<string, bigint>(
    (input) =>
      typeof input === "bigint"
        ? unsigned(input, 128n, least)
        : Either.left(`expected base units as a bigint (1 USDC is 1_000_000n), got ${describe(input)}`),
    BigInt,
  )

export const BaseUnitsArg = baseUnitsFrom(0n)
export const PositiveBaseUnitsArg = baseUnitsFrom(1n)

/** A coin amount that is already in wire form. */
export const AmountTextArg = accept<string, string>(
  (input) =>
    typeof input === "string" ? unsigned(input, 128n, 0n) : Either.left(`expected a string, got ${describe(input)}`),
  identity,
)

const u32From = (least: number): Schema.Schema<number> =>
  Schema.Number.pipe(
    Schema.filter((value) => Number.isInteger(value) && value >= least && value < 2 ** 32, {
      message: () => `expected a whole number from ${least} to 2^32 - 1`,
    }),
  )

export const U32Arg = u32From(0)
export const PositiveU32Arg = u32From(1)

/** The chain takes a u64, but the EIP-712 form has only a `uint32` for it. */
export const GasArg = PositiveU32Arg

/** A time: a `DateTime`, a `Date`, ISO text, or the chain's decimal seconds, which keep their nanoseconds. */
export type TimeInput = DateTime.DateTime | Date | string

const readIso = Schema.decodeOption(IsoTime)

const secondsOf = (input: TimeInput): BigDecimal.BigDecimal | undefined => {
  if (typeof input === "string") {
    return Option.match(readIso(input), { onNone: () => parseDecimal(input), onSome: secondsOf })
  }
  const millis = DateTime.isDateTime(input) ? input.epochMillis : input instanceof Date ? input.getTime() : Number.NaN
  return Number.isInteger(millis) ? BigDecimal.make(BigInt(millis), 3) : undefined
}

export const TimeArg = accept<string, TimeInput>((input) => {
  const seconds = secondsOf(input)
  const nanos = seconds === undefined ? undefined : toUnits(seconds, 9)
  return seconds !== undefined && nanos !== undefined && nanos >= 0n && nanos < 2n ** 128n
    ? Either.right(printTrimmed(seconds))
    : Either.left(`expected a DateTime, a Date, ISO text or decimal seconds, from 1970 on, got ${describe(input)}`)
}, identity)

/** A span of time above zero. */
export const DurationArg = accept<Duration.Duration, Duration.DurationInput>(
  (input) =>
    Duration.decodeUnknown(input).pipe(
      Option.filter((duration) => !Duration.isZero(duration)),
      Either.fromOption(() => `expected a duration above zero, such as "5 seconds", got ${describe(input)}`),
    ),
  identity,
)

/** A server's base URL, without its trailing slashes. The text is not echoed, since it may hold a token. */
export const BaseUrlArg = accept<string, string>((input) => {
  const url = typeof input === "string" && URL.canParse(input) ? new URL(input) : undefined
  return url !== undefined && /^https?:$/.test(url.protocol) && url.href === url.origin + url.pathname
    ? Either.right(url.href.replace(/\/+$/, ""))
    : Either.left("expected an http or https base URL with no query, fragment or password")
}, identity)
