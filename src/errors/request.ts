import * as Data from "effect/Data"
import type * as Duration from "effect/Duration"

/** The server answered with HTTP 4xx. */
export class ClientError extends Data.TaggedError("ClientError")<{
  readonly status: number
  /** The first 500 characters of the reply. */
  readonly body: string
  /** The reply's `Retry-After`, when it had one. */
  readonly retryAfter?: Duration.Duration | undefined
}> {
  override get message(): string {
    const advice = this.status === 429 ? "Send fewer requests." : "Check the URL and the request."
    return `The server refused the request with HTTP ${this.status}. ${advice} It said: ${this.body}`
  }
}

/** No usable reply came: HTTP 5xx, a network failure, a timeout, or a body that is not the expected JSON. */
export class ServerError extends Data.TaggedError("ServerError")<{
  /** `Body`: not JSON. `Decode`: JSON of another shape. `Limit`: past a size or nesting limit. */
  readonly reason: "Status" | "Network" | "Timeout" | "Body" | "Decode" | "Limit"
  readonly message: string
  readonly status?: number | undefined
  /** The reply's `Retry-After`, when it had one. */
  readonly retryAfter?: Duration.Duration | undefined
  /** True when the request certainly never left: the client was closed, or no connection could be made. */
  readonly unsent?: boolean | undefined
  readonly cause?: unknown
}> {}

/** The node understood the request and could not answer it. A contract's failed query is this error on every API. */
export class GraphQLError extends Data.TaggedError("GraphQLError")<{
  readonly errors: ReadonlyArray<{ readonly message: string; readonly path: ReadonlyArray<string | number> }>
}> {
  override get message(): string {
    return this.errors
      .map(({ message, path }) => (path.length === 0 ? message : `${message} (path: ${path.join(".")})`))
      .join("; ")
  }
}

/** The shared store behind a `NonceStore` or `RateLimiter` failed, so the request was not sent. */
export class StoreError extends Data.TaggedError("StoreError")<{
  readonly message: string
  readonly cause?: unknown
}> {}

/** What any request to a node can fail with. */
export type RequestError = ClientError | ServerError | GraphQLError | StoreError
