import * as Either from "effect/Either"
import { GraphQLError, ServerError } from "../errors/request.js"
import { clip } from "../schema/codec/input.js"
import { isArray, isObject, type Json } from "../schema/codec/Json.js"

const readGraphQLError = (error: Json): GraphQLError["errors"][number] => {
  const { message, path } = isObject(error) ? error : { message: error, path: undefined }
  return {
    message: clip(typeof message === "string" ? message : JSON.stringify(error), 4_000),
    path: isArray(path) ? path.filter((step) => typeof step === "string" || typeof step === "number") : [],
  }
}

/** The `data` of a GraphQL envelope. Any entry in `errors` fails it, since partial data would pass for whole. */
export const readEnvelope = (envelope: Json): Either.Either<Json, GraphQLError | ServerError> => {
  if (!isObject(envelope)) {
    const message = "The reply is not a GraphQL envelope. Check that the URL is a Dango node's."
    return Either.left(new ServerError({ reason: "Decode", message }))
  }
  const { data, errors } = envelope
  const problems = isArray(errors) ? errors.slice(0, 100) : errors === undefined || errors === null ? [] : [errors]
  if (problems.length > 0) return Either.left(new GraphQLError({ errors: problems.map(readGraphQLError) }))
  if (data !== undefined && data !== null) return Either.right(data)
  return Either.left(new GraphQLError({ errors: [{ message: "The reply has neither data nor errors", path: [] }] }))
}
