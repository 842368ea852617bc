/** Which failures may pass by themselves. */
import * as Duration from "effect/Duration"
import { ClientError, GraphQLError, type RequestError, ServerError, StoreError } from "./request.js"
import { WsError } from "./WsError.js"

/** The cause of a request or a stream whose transport has closed for good, or was never to open. */
export class ClientClosed extends Error {
  override readonly message = "The transport's scope was closed"
}

/** A longer `Retry-After` is reported to the caller, and holds the others back only for this long. */
export const longestPause = Duration.minutes(5)

/** Zero if the server named no wait. */
export const retryAfterOf = (error: unknown): Duration.Duration =>
  (error instanceof ClientError || error instanceof ServerError ? error.retryAfter : undefined) ?? Duration.zero

/** Whether the server asked for a wait above `longestPause`. */
export const asksTooLong = (error: unknown): boolean =>
  Duration.toMillis(retryAfterOf(error)) > Duration.toMillis(longestPause)

/** Whether the same request could succeed later. */
export const isTransient = (error: RequestError): boolean => {
  switch (error._tag) {
    case "ClientError":
      // A 413 is for the time being only if it says how long.
      if (error.status === 429 || (error.status === 413 && error.retryAfter !== undefined)) return !asksTooLong(error)
      return error.status === 408
    case "ServerError":
      if (error.cause instanceof ClientClosed) return false
      return error.reason === "Status" ? (error.status ?? 500) >= 500 : !/Decode|Limit/.test(error.reason)
    case "GraphQLError":
      return /^request exceeded \d+s timeout/.test(error.message)
    case "StoreError":
      return false
  }
}

/** Whether the same work could succeed later. That includes the outage of a shared rate limiter's store. */
export const isOutage = (error: unknown): error is RequestError =>
  error instanceof StoreError ||
  ((error instanceof ClientError || error instanceof ServerError || error instanceof GraphQLError) &&
    isTransient(error))

/** The same, for a stream's errors too. */
export const canBeWaitedOut = (error: unknown): boolean =>
  error instanceof WsError
    ? /^(Closed|Transport)$/.test(error.reason) && !(error.cause instanceof ClientClosed)
    : isOutage(error)
