/** `HttpClient` as the other services use it. They build their own requests, so one that is refused is a bug of ours. */
import * as Effect from "effect/Effect"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { RequestError } from "../errors/request.js"
import type { Json, JsonObject } from "../schema/codec/Json.js"
import { HttpClient, type Request, type RequestOptions } from "./HttpClient.js"

type Reply = Effect.Effect<Json, RequestError>

export interface NodeHttp {
  readonly isClosed: Effect.Effect<boolean>
  readonly graphql: (document: string, variables?: JsonObject, options?: RequestOptions) => Reply
  readonly request: (request: Request) => Reply
}

const ours = (reply: Effect.Effect<Json, RequestError | InvalidInput>): Reply =>
  Effect.catchAll(reply, (error) => (error._tag === "InvalidInput" ? Effect.die(error) : Effect.fail(error)))

export const nodeHttp: Effect.Effect<NodeHttp, never, HttpClient> = Effect.map(HttpClient, (http) => ({
  isClosed: http.isClosed,
  graphql: (...args) => ours(http.graphql(...args)),
  request: (request) => ours(http.request(request)),
}))
