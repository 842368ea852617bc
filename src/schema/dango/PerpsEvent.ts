/** What the perps contract reports, as one union tagged by `_tag`. Fields that old history lacks are optional. */
import * as Either from "effect/Either"
import type * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import { type Named, readOnly } from "../codec/combinators.js"
import { decoder } from "../codec/decoder.js"
import { Json } from "../codec/Json.js"
import { isTag, payloads, type RemovalReason as Reason } from "./perpsPayloads.js"

/** Why an order left the book. A newer chain may send other text. */
export type RemovalReason = typeof Reason.Type

type Payloads = typeof payloads

/** The `_tag` of any event that this release knows. */
export type Tag = keyof Payloads

type Event<T extends Tag> = Named<{ readonly _tag: T } & Payloads[T]["Type"]>

/** The event with that tag. */
export type Of<T extends Tag> = { [Each in T]: Event<Each> }[T]

/** One side of a match. `fillSize` is negative for a sell, and a negative `fee` is a rebate. */
export type OrderFilled = Of<"OrderFilled">

/** An event from a newer chain, as it came. */
export interface Unknown {
  readonly _tag: "Unknown"
  readonly type: string
  readonly data: Json
}

/** Any perps event. */
export type PerpsEvent = Of<Tag> | Unknown

/** The name of an event on the wire, such as `order_filled`. */
export const wireType = (tag: Tag): string => tag.replace(/\B[A-Z]/g, "_$&").toLowerCase()

type Decoder = (data: Json) => Either.Either<PerpsEvent, ParseResult.ParseIssue>

const decoderOf = <T extends Tag>(_tag: T): Decoder => {
  // The compiler cannot tie a tag to its payload through a computed key.
  const decode = decoder(Schema.make<Payloads[T]["Type"]>(payloads[_tag].ast))
  return (data) => Either.map(decode(data), (payload) => ({ _tag, ...payload }) as PerpsEvent)
}

const decoders = new Map(
  Object.keys(payloads)
    .filter(isTag)
    .map((tag) => [wireType(tag), decoderOf(tag)]),
)

/** Reads an event from its wire `type` and `data`. An unknown type is kept; a known one of the wrong shape fails. */
export const PerpsEvent: Schema.Schema<PerpsEvent, { readonly type: string; readonly data: Json }> = readOnly(
  Schema.Struct({ type: Schema.String, data: Json }),
  ({ type, data }) => decoders.get(type)?.(data) ?? Either.right({ _tag: "Unknown", type, data }),
)
