/** Turns an HTTP response into JSON or a typed error. */
import type * as HttpClientError from "@effect/platform/HttpClientError"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import { ClientError, GraphQLError, ServerError } from "../../errors/request.js"
import { clip } from "../../schema/input.js"
import { isArray, isObject, type Json } from "../../schema/Json.js"
import { parseJson } from "../../schema/parseJson.js"

const echoedCharacters = 500

interface Body {
  readonly text: string
  readonly whole: boolean
}

const readUpTo = (
  response: HttpClientResponse,
  maxBytes: number,
): Effect.Effect<Body, HttpClientError.ResponseError> => {
  const { headers } = response
  // Only a plain body of a stated length is safe to read in one go, which is much the faster way.
  if (headers["content-encoding"] === undefined && Number(headers["content-length"] ?? Number.NaN) <= maxBytes) {
    return Effect.map(response.text, (text) => ({ text, whole: true }))
  }
  const decoder = new TextDecoder()
  return Stream.runFoldWhile(
    response.stream,
    { text: "", bytes: 0 },
    ({ bytes }) => bytes <= maxBytes,
    ({ text, bytes }, chunk) => ({ text: text + decoder.decode(chunk, { stream: true }), bytes: bytes + chunk.length }),
  ).pipe(
    Effect.map(({ text, bytes }) => ({ text: text + decoder.decode(), whole: bytes <= maxBytes })),
    Effect.catchIf(
      (error) => error.reason === "EmptyBody",
      () => Effect.succeed({ text: "", whole: true }),
    ),
  )
}

/** `Retry-After` is whole seconds or an HTTP date. */
const readRetryAfter = (header: string | undefined, now: number): Duration.Duration | undefined => {
  if (header === undefined) return undefined
  const millis = /^\d{1,9}(\.\d+)?$/.test(header) ? Number(header) * 1000 : Date.parse(header) - now
  return Number.isNaN(millis) ? undefined : Duration.millis(Math.ceil(Math.max(0, millis)))
}

const statusError = Effect.fnUntraced(function* (response: HttpClientResponse) {
  const { status, headers } = response
  // The status is the news, so a body that is cut or never ends must not hide it.
  const body = yield* readUpTo(response, echoedCharacters * 4).pipe(
    Effect.timeout("1 second"),
    Effect.match({ onFailure: () => "", onSuccess: ({ text }) => text.slice(0, echoedCharacters) }),
  )
  if (status < 400 || status >= 500) {
    return new ServerError({ reason: "Status", status, message: `The server answered with HTTP ${status}: ${body}` })
  }
  const retryAfter = readRetryAfter(headers["retry-after"], yield* Clock.currentTimeMillis)
  return new ClientError({ status, body, retryAfter })
})

/** A request or a body that broke off. */
export const networkError = (error: HttpClientError.HttpClientError): ServerError => {
  const cause = error.cause ?? error
  const root = cause instanceof Error && cause.cause instanceof Error ? cause.cause : cause
  const detail = root instanceof Error ? clip(root.message, echoedCharacters) : error.reason
  return new ServerError({
    reason: "Network",
    message: `The connection to the server failed (${detail}). Check the URL and the network.`,
    cause,
  })
}

/** The JSON of a 2xx response of at most `maxBytes`. */
export const readJson = (
  response: HttpClientResponse,
  maxBytes: number,
): Effect.Effect<Json, ClientError | ServerError> => {
  const { status } = response
  if (status < 200 || status >= 300) return Effect.flatMap(statusError(response), Effect.fail)
  return Effect.flatMap(Effect.mapError(readUpTo(response, maxBytes), networkError), ({ text, whole }) => {
    if (!whole) {
      const message = `The reply is larger than ${maxBytes} bytes. Ask for less, or raise maxReplyBytes.`
      return Either.left(new ServerError({ reason: "Limit", status, message }))
    }
    return Either.mapLeft(
      parseJson(text),
      ({ reason, message }) => new ServerError({ reason, status, message: `The reply ${message}: ${clip(text, 200)}` }),
    )
  })
}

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
