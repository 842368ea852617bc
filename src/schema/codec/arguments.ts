/** Schemas for what callers pass. Each takes a plain value and gives its spelling on the wire. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Either from "effect/Either"
import { identity } from "effect/Function"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import * as Decimal from "../market/Decimal.js"
import { parseDecimal, printTrimmed, toUnits } from "./decimalText.js"
import { accept, describe, isKeyOrPhrase } from "./input.js"
import { mayBeDate, parseTime } from "./time.js"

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

/**
 * A time: a `DateTime`, a `Date`, or text. Text is a date, or a count since 1970 whose size tells its unit.
 * The chain's decimal seconds keep their nanoseconds.
 */
export type TimeInput = DateTime.DateTime | Date | string

const nanosPerSecond = 10n ** 9n
const year10000 = 253_402_300_800n * nanosPerSecond
// The last times that a `Date` and the chain can hold. Both stand for "never".
const ends = [8_640_000_000_000n * nanosPerSecond, 2n ** 128n - 1n]

const isInRange = (nanos: bigint): boolean =>
  nanos >= 0n && (nanos < year10000 || ends.some((end) => nanos <= end && nanos > end - nanosPerSecond))

/** The chain's own spelling, which also covers the first days of 1970, where a `TestClock` is. */
const chainSeconds = (text: string): bigint | undefined => {
  const seconds = mayBeDate(text) ? undefined : parseDecimal(text)
  const nanos = seconds && toUnits(seconds, 9)
  return nanos !== undefined && isInRange(nanos) ? nanos : undefined
}

const nanosOf = (input: unknown): Either.Either<bigint, string> => {
  if (typeof input === "string") {
    const time = parseTime(input)
    return Either.isRight(time) ? time : Either.fromNullable(chainSeconds(input), () => time.left)
  }
  if (typeof input === "number" || typeof input === "bigint") {
    return Either.left("has no unit; pass a Date, such as new Date(milliseconds)")
  }
  // Not `instanceof`, which fails for a `Date` from another realm, as under Jest.
  const millis = DateTime.isDateTime(input)
    ? input.epochMillis
    : Either.getOrUndefined(Either.try(() => Date.prototype.getTime.call(input)))
  return millis !== undefined && Number.isInteger(millis)
    ? Either.right(BigInt(millis) * 1_000_000n)
    : Either.left("is not a DateTime, a valid Date or text")
}

export const TimeArg = accept<string, TimeInput>(
  (input) =>
    nanosOf(input).pipe(
      Either.filterOrLeft(isInRange, () => "is not in the years 1970 to 9999; check its unit"),
      Either.mapLeft((why) => `${describe(input)} ${why}`),
      Either.map((nanos) => printTrimmed(BigDecimal.make(nanos, 9))),
    ),
  identity,
)

const readDuration = (input: unknown): Either.Either<Duration.Duration, string> => {
  // As a span this is decades, so it is `Date.now()` plus the span that was meant.
  if (typeof input === "number" && input >= 1e12 && input < 4e12) {
    return Either.left(`expected a duration, got ${input}, which looks like a time`)
  }
  // Effect reads a negative span, and NaN, as zero.
  const isNegative = [input].flat().some((part) => !Predicate.isObject(part) && /^(-|NaN)/.test(String(part)))
  return Either.fromOption(
    isNegative ? Option.none() : Duration.decodeUnknown(input),
    () => `expected a duration, such as "5 seconds", got ${describe(input)}`,
  )
}

/** A span of time, zero or more. */
export const DelayArg = accept<Duration.Duration, Duration.DurationInput>(readDuration, identity)

/** A span of time above zero. */
export const DurationArg: Schema.Schema<Duration.Duration, Duration.DurationInput> = DelayArg.pipe(
  Schema.filter((duration) => !Duration.isZero(duration) || "expected a duration above zero"),
)

/** A server's base URL, without its trailing slashes. The text is not echoed, since it may hold a token. */
export const BaseUrlArg = accept<string, string>((input) => {
  const url = typeof input === "string" && URL.canParse(input) ? new URL(input) : undefined
  return url !== undefined && /^https?:$/.test(url.protocol) && url.href === url.origin + url.pathname
    ? Either.right(url.href.replace(/\/+$/, ""))
    : Either.left("expected an http or https base URL with no query, fragment or password")
}, identity)

/** A name that is sent or shown, so a secret in its place is refused. */
export const NameArg: Schema.Schema<string> = Schema.String.pipe(
  Schema.filter((name) => name !== "" && name === name.trim(), { description: "a name with no spaces around it" }),
  Schema.filter((name) => !isKeyOrPhrase(name) || "looks like a private key or a phrase"),
)
