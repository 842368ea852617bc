/** Turns an HTTP response into JSON or a typed error. */
import type * as HttpClientError from "@effect/platform/HttpClientError"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { constVoid } from "effect/Function"
import * as Stream from "effect/Stream"
import { ClientError, ServerError } from "../../errors/request.js"
import { timeoutFail } from "../../internal/timeout.js"
import { clip } from "../../schema/input.js"
import type { Json } from "../../schema/Json.js"
import { type JsonProblem, parseJson } from "../../schema/parseJson.js"
import { networkError } from "./networkError.js"
import { readRetryAfter } from "./retryAfter.js"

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
    // A browser hides the coding of another origin's reply, so the length is checked again.
    return Effect.map(response.text, (text) => ({ text, whole: text.length <= maxBytes }))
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

const statusError = Effect.fnUntraced(function* (response: HttpClientResponse) {
  const { status, headers } = response
  // The status is the news, so a body that is cut or never ends must not hide it.
  const body = yield* readUpTo(response, echoedCharacters * 4).pipe(
    timeoutFail("1 second", constVoid),
    Effect.match({ onFailure: () => "", onSuccess: ({ text }) => text.slice(0, echoedCharacters) }),
  )
  const retryAfter = readRetryAfter(headers, yield* Clock.currentTimeMillis)
  if (status >= 400 && status < 500) return new ClientError({ status, body, retryAfter })
  const message = `The server answered with HTTP ${status}: ${body}`
  return new ServerError({ reason: "Status", status, message, retryAfter })
})

const unreadable = ({ status, headers }: HttpClientResponse, text: string, problem: JsonProblem): ServerError => {
  const coding = headers["content-encoding"]
  const hint = problem.reason === "Body" && coding !== undefined ? ` (its content coding is ${clip(coding, 50)})` : ""
  const message = `The reply ${problem.message}${hint}: ${clip(text, 200)}`
  return new ServerError({ reason: problem.reason, status, message })
}

/** The JSON of a 2xx response of at most `maxBytes`, once its content codings are undone. */
export const readJson = (
  response: HttpClientResponse,
  maxBytes: number,
): Effect.Effect<Json, ClientError | ServerError> => {
  const { status } = response
  if (status < 200 || status >= 300) return Effect.flatMap(statusError(response), Effect.fail)
  return Effect.matchEffect(readUpTo(response, maxBytes), {
    onFailure: (error) => networkError(error),
    onSuccess: ({ text, whole }) => {
      if (whole) return Either.mapLeft(parseJson(text, maxBytes), (problem) => unreadable(response, text, problem))
      const message = `The reply is larger than ${maxBytes} bytes. Ask for less, or raise maxReplyBytes.`
      return new ServerError({ reason: "Limit", status, message })
    },
  })
}
