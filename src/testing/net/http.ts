/** The largest body or socket message that is read, in bytes. */
export const maxBodyBytes = 4 * 1024 * 1024

/** An HTTP request. Header names are in lower case. */
export interface Request {
  readonly method: string
  readonly path: string
  readonly params: URLSearchParams
  readonly headers: Readonly<Record<string, string | ReadonlyArray<string> | undefined>>
  readonly body: string
  /** The size of the body as it was sent. `body` is empty past `maxBodyBytes`. */
  readonly bodyBytes: number
  readonly remoteIp: string | undefined
}

/** An HTTP reply. */
export interface Reply {
  readonly status: number
  readonly headers: Readonly<Record<string, string>>
  readonly body: string
}

/** A reply that is not ready yet, such as one that waits for a block. It calls `done` once. */
export type LateReply = (done: (reply: Reply) => void) => void

/** A request that has been recognised, and has not run yet. `path` is its method and path pattern. */
export interface Job<Route extends string = string> {
  readonly route: Route
  readonly path: string
  readonly run: () => Reply | LateReply
}

/** A reply in plain text. */
export const textReply = (status: number, body: string): Reply => ({
  status,
  headers: { "content-type": "text/plain; charset=utf-8" },
  body,
})

/** An error page, as a proxy gives. */
export const htmlReply = (status: number, title: string): Reply => ({
  status,
  headers: { "content-type": "text/html" },
  body: `<!DOCTYPE html><html><head><title>${status} ${title}</title></head><body><h1>${title}</h1></body></html>`,
})

/** A reply in JSON. */
export const jsonReply = (status: number, value: unknown, contentType = "application/json"): Reply => ({
  status,
  headers: { "content-type": contentType },
  body: JSON.stringify(value),
})

/** The reply to a body that is over a limit. */
export const tooLarge = (limit: number): Reply => textReply(413, `the body is larger than ${limit} bytes`)

/** Words a bug in the sandbox, so that it cannot pass for one of the venue's refusals. */
export const faultText = (error: unknown): string =>
  `bug in the sandbox: ${error instanceof Error ? (error.stack ?? error.message) : String(error)}`
