import type { Json, JsonObject } from "../../../schema/codec/Json.js"
import { jsonReply, type Reply, type Request } from "../../net/network.js"
import { ChainError } from "../contract.js"
import * as Read from "../perps/read.js"
import { malformed } from "../perps/refusals.js"
import type { Job, Route } from "../routes.js"

/** A refusal with a status of its own. Any other `ChainError` is a 400. */
class HttpError extends ChainError {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message)
  }
}

/** Refuses with a status. An expression, so it can follow `??`. */
export const failWith = (status: number, message: string): never => {
  throw new HttpError(status, message)
}

/** A REST route. `params` holds the query string and the path's `{names}`, all as text. */
export type Endpoint = readonly [path: string, route: Route, answer: (params: JsonObject, request: Request) => Json]

/** A whole number in a URL. */
export const numberText: Read.Reader<number> = (json, path) =>
  typeof json === "string" && /^\d{1,15}$/.test(json) ? Number(json) : malformed(path, "expected a whole number")

/** A URL's parameters, for reading. */
export const fieldsOf = (params: JsonObject): Read.Fields => new Read.Fields(params, "query")

const matchPath = (pattern: string, actual: ReadonlyArray<string>): Record<string, string> | undefined => {
  const expected = pattern.split("/")
  if (expected.length !== actual.length) return undefined
  const captured: Record<string, string> = {}
  for (const [index, part] of expected.entries()) {
    if (part.startsWith("{")) captured[part.slice(1, -1)] = actual[index] ?? ""
    else if (part !== actual[index]) return undefined
  }
  return captured
}

/** The job of the first endpoint that fits a request. */
export const findJob = (
  endpoints: ReadonlyArray<Endpoint>,
  request: Request,
  errorReply: (status: number, message: string) => Reply,
): Job | undefined => {
  const actual = `${request.method} ${request.path}`.split("/")
  for (const [path, route, answer] of endpoints) {
    const captured = matchPath(path, actual)
    if (captured === undefined) continue
    const run = (): Reply => {
      try {
        return jsonReply(200, answer({ ...Object.fromEntries(request.params), ...captured }, request))
      } catch (error) {
        if (!(error instanceof ChainError)) throw error
        return errorReply(error instanceof HttpError ? error.status : 400, error.message)
      }
    }
    return { path, route, run }
  }
  return undefined
}
