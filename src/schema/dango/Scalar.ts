/** Ids, addresses, integers and times, as the node writes them. */

import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Schema from "effect/Schema"
import { parseDecimal, printTrimmed, toUnits } from "../codec/decimalText.js"
import { isKeyOrPhrase, refine } from "../codec/input.js"
import { utcAt } from "../codec/time.js"

/** An account or contract address. Read in either case, kept as `0x` and lower-case hex. */
export const Address = refine(Schema.String, Schema.String.pipe(Schema.brand("Address")), {
  expected: "0x and 40 hex digits",
  decode: (text) => (/^0x[0-9a-f]{40}$/i.test(text) ? text.toLowerCase() : undefined),
  encode: (text) => text,
})
export type Address = typeof Address.Type

/** A transaction, key, block or code hash. Read in either case, with or without `0x`; kept as bare upper-case hex. */
export const Hash = refine(Schema.String, Schema.String.pipe(Schema.brand("Hash")), {
  expected: "64 hex digits",
  decode: (text) => (/^(0x)?[0-9a-f]{64}$/i.test(text) ? text.slice(-64).toUpperCase() : undefined),
  encode: (text) => text,
})
export type Hash = typeof Hash.Type

const denomText = Schema.String.pipe(
  Schema.filter((text) => text.length <= 128 && /^[a-z0-9]+(\/[a-z0-9]+)*$/i.test(text) && !isKeyOrPhrase(text), {
    message: () => "expected letters and digits in parts joined by /, such as perp/ethusd or bridge/usdc",
  }),
)

/** A token's name, such as `bridge/usdc`. */
export const Denom = denomText.pipe(Schema.brand("Denom"))
export type Denom = typeof Denom.Type

/** A market's name, such as `perp/ethusd`. */
export const PairId = denomText.pipe(Schema.brand("PairId"))
export type PairId = typeof PairId.Type

const idText = Schema.String.pipe(Schema.pattern(/^\d{1,20}$/))

/** The id that the chain gave an order. */
export const OrderId = idText.pipe(Schema.brand("OrderId"))
export type OrderId = typeof OrderId.Type

/** The id that a trader gave an order. */
export const ClientOrderId = idText.pipe(Schema.brand("ClientOrderId"))
export type ClientOrderId = typeof ClientOrderId.Type

/** The id that both sides of one match share. */
export const FillId = idText.pipe(Schema.brand("FillId"))
export type FillId = typeof FillId.Type

const UnsignedBigInt = Schema.BigIntFromSelf.pipe(Schema.filter((value) => value >= 0n || "must not be negative"))

/** Base units or shares: an unsigned integer string, as a `bigint`. */
export const Uint: Schema.Schema<bigint, string> = refine(Schema.String, UnsignedBigInt, {
  expected: "an unsigned integer of at most 39 digits",
  decode: (text) => (/^\d{1,39}$/.test(text) ? BigInt(text) : undefined),
  encode: String,
})

/** A height, index, nonce or count: a JSON number that is whole and not negative. */
export const Count: Schema.Schema<number> = Schema.Number.pipe(
  Schema.filter((value) => Number.isSafeInteger(value) && value >= 0, {
    message: () => "expected a whole number, zero or more",
  }),
)

const nanosPlaces = 9
const nanosPerMilli = 1_000_000n
const latestMillis = 8_640_000_000_000_000n

const secondsToNanos = (text: string): bigint | undefined => {
  const seconds = parseDecimal(text)
  return seconds === undefined || BigDecimal.isNegative(seconds) ? undefined : toUnits(seconds, nanosPlaces)
}

const SinceEpoch = Schema.DateTimeUtcFromSelf.pipe(Schema.filter((time) => time.epochMillis >= 0 || "is before 1970"))
const FiniteDuration = Schema.DurationFromSelf.pipe(Schema.filter((span) => Duration.isFinite(span) || "is infinite"))

/** The chain's decimal seconds as a time, cut to the millisecond. "Never" becomes the latest time there is. */
export const Timestamp: Schema.Schema<DateTime.Utc, string> = refine(Schema.String, SinceEpoch, {
  expected: "decimal seconds",
  decode: (text) => {
    const nanos = secondsToNanos(text)
    if (nanos === undefined) return undefined
    const millis = nanos / nanosPerMilli
    return utcAt(Number(millis < latestMillis ? millis : latestMillis))
  },
  encode: (time) => printTrimmed(BigDecimal.make(BigInt(time.epochMillis), 3)),
})

/** The chain's decimal seconds as a `Duration`. */
export const Seconds: Schema.Schema<Duration.Duration, string> = refine(Schema.String, FiniteDuration, {
  expected: "decimal seconds",
  decode: (text) => {
    const nanos = secondsToNanos(text)
    return nanos === undefined ? undefined : Duration.nanos(nanos)
  },
  encode: (duration) => printTrimmed(BigDecimal.make(Duration.unsafeToNanos(duration), nanosPlaces)),
})

const isoPattern = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)?$/

// Date.parse carries 30 February over into March.
const dayExists = (iso: string): boolean => {
  const day = Number(iso.slice(8, 10))
  return day <= 28 || new Date(iso.slice(0, 10)).getUTCDate() === day
}

/** The indexer's ISO text as a time. Text without a zone is UTC. */
export const IsoTime: Schema.Schema<DateTime.Utc, string> = refine(Schema.String, Schema.DateTimeUtcFromSelf, {
  expected: "an ISO 8601 time",
  decode: (text) => {
    const match = isoPattern.exec(text)
    if (match === null || !dayExists(text)) return undefined
    const millis = Date.parse(match[2] === undefined ? `${text}Z` : text)
    return Number.isNaN(millis) ? undefined : utcAt(millis)
  },
  encode: DateTime.formatIso,
})
