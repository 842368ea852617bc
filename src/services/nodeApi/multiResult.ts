import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { GraphQLError } from "../../errors/request.js"
import type { Json } from "../../schema/codec/Json.js"
import { ChainErrorText } from "../../schema/dango/replyFields.js"
import { refusal } from "./operations.js"

/** JSON that was parsed or checked already, so there is no need to walk it again. */
export const Parsed: Schema.Schema<Json> = Schema.declare((value): value is Json => value !== undefined)

/** One entry of the answer to a `multi` query. */
export const multiResult = (answer: Schema.Schema<Json>) =>
  Schema.Union(Schema.Struct({ Ok: answer }), Schema.Struct({ Err: ChainErrorText }))

/** That query's answer, or the error that it would have failed with alone. */
export const answerOf = (
  result: { readonly Ok: Json } | { readonly Err: string },
): Either.Either<Json, GraphQLError> =>
  "Ok" in result ? Either.right(result.Ok) : Either.left(refusal("queryApp", result.Err))
