/** Reads a time as people and programs write it. What could be two times is refused, and the host's zone plays no part. */
import * as DateTime from "effect/DateTime"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { parseDecimal, toUnits } from "./decimalText.js"
import { refine } from "./input.js"

/** Which comes first in a date such as 01/02/2024. */
export type DateOrder = "day-first" | "month-first"

/** Nanoseconds since 1970, or why the text is not a time. The reason never quotes it. */
type Parsed = Either.Either<bigint, string>

type Parts = Readonly<Record<string, string | undefined>>

const maxLength = 100
const nanosPerMilli = 1_000_000n

// Within these years, no count of one unit is also a count of another.
const firstNanos = 315_532_800n * 10n ** 9n
const lastNanos = 7_258_118_400n * 10n ** 9n

const fromCount = (text: string): Parsed => {
  const count = parseDecimal(text)
  for (const places of [9, 6, 3, 0]) {
    const nanos = count && toUnits(count, places)
    if (nanos !== undefined && nanos >= firstNanos && nanos < lastNanos) return Either.right(nanos)
  }
  return Either.left("is not a time from 1980 to 2199 in seconds, milliseconds, microseconds or nanoseconds")
}

const months = "january february march april may june july august september october november december"

const monthNumber = (month: string): number =>
  /^\d/.test(month) ? Number(month) : months.split(" ").findIndex((name) => name.startsWith(month)) + 1

const datePatterns = [
  /^(?<year>\d{4})[-/.](?<month>\d\d?|[a-z]{3,9})[-/.](?<day>\d\d?)(?!\d)/,
  /^(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)/,
  /^(?<day>\d\d?)\.?[-/ ]?(?<month>[a-z]{3,9})\.?,?[-/ ]?(?<year>\d{4})(?!\d)/,
  /^(?<month>[a-z]{3,9})\.?[- ](?<day>\d\d?),?[- ](?<year>\d{4})(?!\d)/,
  /^(?<first>\d\d?)[-/.](?<second>\d\d?)[-/.](?<year>\d{4})(?!\d)/,
]

const weekday = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /

const clockPatterns = [
  /^(?:t|,? )(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,](?<fraction>\d{1,9}))?)?(?: ?(?<half>[ap])m)?/,
  /^[t ]?(?<hour>\d\d)(?<minute>\d\d)(?:(?<second>\d\d)(?:[.,](?<fraction>\d{1,9}))?)?/,
]

// A zone's name in brackets, as `Date` and `Temporal` print it, only repeats the offset.
const zonePattern =
  /^ ?(?:z|utc?|gmt)?(?: ?(?<sign>[+-])(?<hours>[01]?\d|2[0-3])(?::?(?<minutes>[0-5]\d))?(?: ?[([].*[)\]])?)?$/

/** The groups of the first pattern that matches the start of the text, and the text after it. */
const take = (patterns: ReadonlyArray<RegExp>, text: string): readonly [Parts | undefined, string] => {
  for (const pattern of patterns) {
    const match = pattern.exec(text)
    if (match !== null) return [match.groups, text.slice(match[0].length)]
  }
  return [undefined, text]
}

const dayMillis = (date: Parts, order: DateOrder | undefined): Either.Either<number, string> => {
  const [first, second] = [Number(date.first), Number(date.second)]
  if (order === undefined && first !== second && first <= 12 && second <= 12) {
    return Either.left("could have the day or the month first; write it as year-month-day")
  }
  const isDayFirst = order === undefined ? first > 12 : order === "day-first"
  const day = Number(date.day ?? (isDayFirst ? first : second))
  const month = date.month === undefined ? (isDayFirst ? second : first) : monthNumber(date.month)
  // `Date` carries 30 February over into March.
  const start = new Date(0)
  start.setUTCFullYear(Number(date.year), month - 1, day)
  return start.getUTCMonth() === month - 1 && start.getUTCDate() === day
    ? Either.right(start.getTime())
    : Either.left("has a day that does not exist")
}

const clockNanos = ({ hour = "0", minute = "0", second = "0", fraction = "", half }: Parts): Parsed => {
  const hours = half === undefined ? Number(hour) : (Number(hour) % 12) + (half === "p" ? 12 : 0)
  const nanos =
    BigInt((hours * 60 + Number(minute)) * 60 + Number(second)) * 10n ** 9n + BigInt(fraction.padEnd(9, "0"))
  const fitsHalf = half === undefined || (Number(hour) >= 1 && Number(hour) <= 12)
  return fitsHalf && Number(minute) < 60 && Number(second) < 60 && nanos <= 86_400n * 10n ** 9n
    ? Either.right(nanos)
    : Either.left("has a time of day that does not exist")
}

const notATime = "is not a time such as 2027-01-15T08:00:00Z"

const fromCalendar = (text: string, order: DateOrder | undefined): Parsed => {
  const [date, afterDate] = take(datePatterns, text.replace(weekday, ""))
  if (date === undefined) return Either.left(notATime)
  const [clock, afterClock] = take(clockPatterns, afterDate)
  const zone = zonePattern.exec(afterClock)?.groups
  // With no time of day, "2024-01-02-03" is likelier an hour than an offset.
  if (zone === undefined || (clock === undefined && zone.sign !== undefined)) {
    const hasName = /^ ?\[?[a-z]/.test(afterClock) && clock !== undefined
    return Either.left(hasName ? "has a zone by name; write Z or an offset such as -05:00" : notATime)
  }
  const offset = (Number(zone.hours ?? 0) * 60 + Number(zone.minutes ?? 0)) * (zone.sign === "-" ? -60_000 : 60_000)
  return Either.zipWith(
    dayMillis(date, order),
    clockNanos(clock ?? {}),
    (day, nanos) => BigInt(day - offset) * nanosPerMilli + nanos,
  )
}

/** Digits that spell 20240102, 202401021530 or 20240102153000. None is a count within the years above. */
const packedDate = /^(19|20)\d{6}(\d{4}|\d{6}(\.\d+)?)?$/

/** Whether a number could be a year, a month or a day: 2024, 2024.01, 202401, 20240102 or 02012024. */
export const mayBeDate = (text: string): boolean =>
  packedDate.test(text) || /^((19[7-9]|20\d)\d(\.?(0[1-9]|1[0-2]))?|[0-3]\d[0-3]\d(19|20)\d\d)$/.test(text)

/**
 * Reads a date with or without a time of day, in numbers or with an English month, or a count of seconds,
 * milliseconds, microseconds or nanoseconds since 1970. Text with no zone is UTC.
 */
export const parseTime = (input: string, order?: DateOrder): Parsed => {
  if (input.length > maxLength) return Either.left(notATime)
  const text = input.toLowerCase().replace(/\s+/g, " ").replace("−", "-").trim()
  if (/^[\d.,]+e\+?\d+$/.test(text)) return Either.left("has an exponent, so its last digits may be lost")
  return /^\d+(\.\d+)?$/.test(text) && !packedDate.test(text) ? fromCount(text) : fromCalendar(text, order)
}

/** `DateTime.unsafeMake` would bring all its other forms into a bundle. */
export const utcAt = (epochMillis: number): DateTime.Utc => DateTime.unsafeFromDate(new Date(epochMillis))

/** A time in what we save. Only our own spelling is read, since `Date` would guess at any other. */
export const SavedTime: Schema.Schema<DateTime.Utc, string> = refine(Schema.String, Schema.DateTimeUtcFromSelf, {
  expected: "a time such as 2026-01-02T03:04:05.000Z",
  decode: (text) => (new Date(text).toJSON() === text ? utcAt(Date.parse(text)) : undefined),
  encode: DateTime.formatIso,
})
