import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import { unchecked } from "./input.js"

/** A reply that is only ever read. Encoding it fails. */
export const readOnly = <From, I, A>(
  from: Schema.Schema<From, I>,
  decode: (value: From) => Either.Either<A, ParseResult.ParseIssue>,
): Schema.Schema<A, I> =>
  Schema.transformOrFail(from, unchecked<A>(), {
    strict: true,
    decode,
    encode: (value, _, ast) => Either.left(new ParseResult.Forbidden(ast, value, "is read, never written")),
  })
