/** What callers may pass to the indexer. Filters come out in the chain's spelling, since the node compares text. */

import * as DateTime from "effect/DateTime"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { TimeArg, type TimeInput, U32Arg } from "../../schema/codec/arguments.js"
import { base64Of } from "../../schema/codec/base64.js"
import { accept, describe, refine } from "../../schema/codec/input.js"
import { utcAt } from "../../schema/codec/time.js"
import { CandleInterval } from "../../schema/dango/Indexed.js"
import { wireType } from "../../schema/dango/PerpsEvent.js"
import { Address, Count, Hash, PairId, Timestamp } from "../../schema/dango/Scalar.js"

/** The most rows that the node puts in a page. */
export const maxRows = 100
export const maxCandles = 650

const year10000 = Date.UTC(10_000, 0)

const timeBound = (finerDigits: string): Schema.Schema<string, TimeInput> =>
  refine(Schema.compose(TimeArg, Timestamp), Schema.String, {
    expected: "a time before the year 10000",
    decode: (time) =>
      time.epochMillis < year10000 ? DateTime.formatIso(time).replace("Z", `${finerDigits}Z`) : undefined,
    encode: (text) => utcAt(Date.parse(text)),
  })

// The node keeps microseconds and a row's time here has milliseconds, so a bound takes in its whole
// millisecond. Otherwise `earlierThan: row.createdAt` would leave out that very row.
const Start = timeBound("000")
const End = timeBound("999")

const timeRange = { laterThan: Schema.optional(Start), earlierThan: Schema.optional(End) }
const blockHeight = Schema.optional(Count)

const PublicKeyArg = Schema.Union(base64Of(33, "33 bytes in base64, or an Ethereum address"), Address)

/** Bounds the wrong way round would give an empty list, which reads as "nothing happened". */
const inOrder =
  <Key extends string>(start: Key, end: Key) =>
  (bounds: { readonly [Each in Key]?: string | undefined }): Schema.FilterOutput => {
    const [from, to] = [bounds[start], bounds[end]]
    return from === undefined || to === undefined || from <= to || { path: [start], message: `is after ${end}` }
  }

export const TimeSpan = Schema.Struct({ from: Start, to: End }).pipe(Schema.filter(inOrder("from", "to")))

export const TransactionFilter = Schema.Struct({
  blockHeight,
  hash: Schema.optional(Hash),
  senderAddress: Schema.optional(Address),
})

export const MessageFilter = Schema.Struct({
  blockHeight,
  methodName: Schema.optional(
    Schema.Literal("configure", "upgrade", "transfer", "upload", "instantiate", "execute", "migrate"),
  ),
  senderAddr: Schema.optional(Address),
})

export const TransferFilter = Schema.Struct({
  blockHeight,
  fromAddress: Schema.optional(Address),
  toAddress: Schema.optional(Address),
  /** To or from any account of this user. */
  userIndex: Schema.optional(U32Arg),
})

export const AccountFilter = Schema.Struct({
  blockHeight,
  userIndex: Schema.optional(U32Arg),
  address: Schema.optional(Address),
})

export const UserFilter = Schema.Struct({
  blockHeight,
  /** Base64, or an Ethereum address. */
  publicKey: Schema.optional(PublicKeyArg),
  publicKeyHash: Schema.optional(Hash),
})

const keptEvents = ["OrderFilled", "Liquidated", "Deleveraged"] as const

const KeptEventArg = accept<string, (typeof keptEvents)[number]>(
  (tag) =>
    keptEvents.includes(tag)
      ? Either.right(wireType(tag))
      : Either.left(
          `the indexer keeps only "${keptEvents.join('", "')}", got ${describe(tag)}; the archive has the rest`,
        ),
  (type) => Option.getOrThrow(Option.fromNullable(keptEvents.find((tag) => wireType(tag) === type))),
)

export const PerpsEventFilter = Schema.Struct({
  blockHeight,
  userAddr: Schema.optional(Address),
  pairId: Schema.optional(PairId),
  eventType: Schema.optional(KeptEventArg),
  ...timeRange,
}).pipe(Schema.filter(inOrder("laterThan", "earlierThan")))

export const CandleFilter = Schema.Struct({
  pairId: PairId,
  interval: CandleInterval,
  ...timeRange,
  includeOpen: Schema.optional(Schema.Boolean),
}).pipe(Schema.filter(inOrder("laterThan", "earlierThan")))
