/** Turns an HTTP response into JSON or a typed error. */
import type * as HttpClientError from "@effect/platform/HttpClientError"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { constVoid } from "effect/Function"
import * as Stream from "effect/Stream"
import { ClientError, ServerError } from "../../errors/request.js"
import { timeoutFail } from "../../internal/timeout.js"
import { clip } from "../../schema/input.js"
import type { Json } from "../../schema/Json.js"
import { parseJson } from "../../schema/parseJson.js"
import { networkError } from "./networkError.js"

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
    timeoutFail("1 second", constVoid),
    Effect.match({ onFailure: () => "", onSuccess: ({ text }) => text.slice(0, echoedCharacters) }),
  )
  if (status < 400 || status >= 500) {
    return new ServerError({ reason: "Status", status, message: `The server answered with HTTP ${status}: ${body}` })
  }
  const retryAfter = readRetryAfter(headers["retry-after"], yield* Clock.currentTimeMillis)
  return new ClientError({ status, body, retryAfter })
})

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
