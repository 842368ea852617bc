/** A request or a body that broke off, and whether the server can have seen any of it. */
import type { HttpClientError } from "@effect/platform/HttpClientError"
import * as Predicate from "effect/Predicate"
import { ServerError } from "../../errors/request.js"
import { clip } from "../../schema/input.js"
import { ClientClosed, clientClosed } from "../unsent.js"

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
