/** Fields that several of Dango's replies share, and the indexer's ways of packing a value into text. */
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Order from "effect/Order"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import { omittable, readOnly, snakeStruct } from "../codec/combinators.js"
import { clip, refine } from "../codec/input.js"
import { Json } from "../codec/Json.js"
import { parseJson } from "../codec/parseJson.js"
import { Address, Count, Hash } from "./Scalar.js"

/** Any sender picks a u64 as its limit, which is rounded above 2^53. One odd transaction must not spoil a block. */
export const Gas: Schema.Schema<number> = Schema.Number.pipe(
  Schema.filter((gas) => gas >= 0, { description: "a non-negative number" }),
)

/** A transaction as a block or the archive holds it. */
export const BlockTx = snakeStruct({
  sender: Address,
  gasLimit: Gas,
  msgs: Schema.Array(Json),
  data: omittable(Json),
  credential: omittable(Json),
})

/** The chain's error, without its backtrace, which can be very long. */
export const ChainErrorText = readOnly(Schema.Union(Schema.Struct({ error: Schema.String }), Schema.String), (error) =>
  Either.right(clip(typeof error === "string" ? error : error.error, 4_000)),
)

/** JSON inside a string, within the same limits as a reply. */
export const JsonText = readOnly(Schema.String, (text) =>
  Either.mapLeft(parseJson(text), ({ message }) => new ParseResult.Type(Schema.String.ast, text, message)),
)

const readError = Schema.decodeUnknownOption(Schema.compose(JsonText, ChainErrorText, { strict: false }))

/** The chain's error from its JSON string. Older rows hold plain text. */
export const ErrorText = readOnly(Schema.String, (text) =>
  Either.right(Option.getOrElse(readError(text), () => clip(text, 4_000))),
)

/** The indexer writes `""` where there was no transaction. */
export const HashOrBlank = Schema.optionalToOptional(Schema.String, Hash, {
  decode: Option.filter((text: string) => text !== ""),
  encode: (text) => text,
})

/** A nested list, which the node gives in no particular order. */
export const sortedBy = <A, I>(
  row: Schema.Schema<A, I>,
  place: (row: A) => number,
): Schema.Schema<ReadonlyArray<A>, ReadonlyArray<I>> =>
  readOnly(Schema.Array(row), (rows) =>
    Either.right<ReadonlyArray<A>>([...rows].sort(Order.mapInput(Order.number, place))),
  )

/** A `Count` as the key of a map. */
export const CountText: Schema.Schema<number, string> = refine(Schema.String, Count, {
  expected: "a whole number",
  decode: (text) => (/^\d+$/.test(text) ? Number(text) : undefined),
  encode: String,
})
