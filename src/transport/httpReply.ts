/** Turns an HTTP response, or a request that broke off, into JSON or a typed error. */

import type { HttpClientError, ResponseError } from "@effect/platform/HttpClientError"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { constVoid } from "effect/Function"
import * as Predicate from "effect/Predicate"
import { ClientError, ServerError } from "../errors/request.js"
import { ClientClosed } from "../errors/retryable.js"
import { runWhile } from "../internal/runWhile.js"
import { timeoutFail } from "../internal/timeout.js"
import { clip } from "../schema/codec/input.js"
import type { Json } from "../schema/codec/Json.js"
import { type JsonProblem, parseJson } from "../schema/codec/parseJson.js"
import { clientClosed } from "./unsent.js"

// Node's, undici's and Bun's codes for what can go wrong only before a connection stands. A reset, a timeout or an
// unreachable host can also come later, and counts only when it names the system call.
const codesBeforeSending =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT|ConnectionRefused)$|CERT|^UNABLE_TO_VERIFY_LEAF/
const callsBeforeSending = /^(connect|getaddrinfo)$/
// Deno gives no code.
const textsBeforeSending = /client error \(Connect\)/

const has = (error: unknown, key: string, pattern: RegExp): boolean =>
  Predicate.hasProperty(error, key) && pattern.test(String(error[key]))

const failedToConnect = (error: unknown): boolean =>
  // One error for each address of the host.
  error instanceof AggregateError
    ? error.errors.length > 0 && error.errors.every(failedToConnect)
    : has(error, "code", codesBeforeSending) ||
      has(error, "syscall", callsBeforeSending) ||
      has(error, "message", textsBeforeSending)

/** What a failure of the network says of itself. That of a host with several addresses has only a code. */
export const detailOf = (cause: unknown): string | undefined => {
  const message = Predicate.hasProperty(cause, "message") ? cause.message : undefined
  const detail = message || (Predicate.hasProperty(cause, "code") ? cause.code : undefined)
  return detail ? clip(String(detail), 300) : undefined
}

export const networkError = (error: HttpClientError): ServerError => {
  // The platform's own error is left out, since it holds the request's headers.
  const { cause } = error
  if (cause instanceof ClientClosed) return clientClosed()
  const root = cause instanceof Error && cause.cause instanceof Error ? cause.cause : cause
  const unsent = error._tag === "RequestError" && (error.reason !== "Transport" || failedToConnect(root))
  return new ServerError({
    reason: "Network",
    message: `The connection to the server failed (${detailOf(root) ?? error.reason}). Check the URL and the network.`,
    cause,
    ...(unsent && { unsent }),
  })
}

// All of HTTP's forms are UTC, though `Date.parse` takes asctime's, which names no zone, for local time.
const readDate = (text: string): number =>
  /\d\d:\d\d:\d\d/.test(text) ? Date.parse(text.replace(/:\d\d \d{4}$/, "$& GMT")) : Number.NaN

/**
 * `Retry-After`, as RFC 9110 has it in sections 10.2.3 and 5.6.7. A date is measured from the reply's own `Date`. The
 * host's clock, `now`, stands in only where there is none.
 */
export const readRetryAfter = (
  { "retry-after": header = "", date = "" }: Readonly<Record<string, string | undefined>>,
  now: number,
): Duration.Duration | undefined => {
  // A header that came twice is joined with a comma.
  const [, seconds] = /^(\d+(\.\d+)?)(,|$)/.exec(header.trim()) ?? []
  const millis = seconds === undefined ? readDate(header.trim()) - (readDate(date) || now) : Number(seconds) * 1000
  return Number.isNaN(millis) ? undefined : Duration.millis(Math.ceil(Math.max(0, millis)))
}

const echoedCharacters = 500

interface Body {
  readonly text: string
  readonly whole: boolean
}

const readUpTo = (response: HttpClientResponse, maxBytes: number): Effect.Effect<Body, ResponseError> => {
  const { headers } = response
  // Only a plain body of a stated length is safe to read in one go, which is much the faster way.
  if (headers["content-encoding"] === undefined && Number(headers["content-length"] ?? Number.NaN) <= maxBytes) {
    // A browser hides the coding of another origin's reply, so the length is checked again.
    return Effect.map(response.text, (text) => ({ text, whole: text.length <= maxBytes }))
  }
  const decoder = new TextDecoder()
  let [text, bytes] = ["", 0]
  return runWhile(response.stream, (chunk) => {
    text += decoder.decode(chunk, { stream: true })
    bytes += chunk.length
    return bytes <= maxBytes
  }).pipe(
    Effect.catchIf(
      (error) => error.reason === "EmptyBody",
      () => Effect.void,
    ),
    Effect.map(() => ({ text: text + decoder.decode(), whole: bytes <= maxBytes })),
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
