/** JSON and GraphQL over the platform's HTTP client, with a timeout, the rate limiter and the retry policy. */
import type * as PlatformClient from "@effect/platform/HttpClient"
import * as Config from "effect/Config"
import type { ConfigError } from "effect/ConfigError"
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Scope from "effect/Scope"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { RequestError } from "../errors/request.js"
import { orDefault } from "../internal/orDefault.js"
import { checkInput, passedOn, plainObject } from "../schema/codec/input.js"
import type { Json, JsonObject } from "../schema/codec/Json.js"
import type { HeadersInput } from "../transport/headers.js"
import { makeHttp } from "../transport/http.js"
import * as RateLimiter from "../transport/RateLimiter.js"
import { checkClientOptions } from "./clientOptions.js"
import { readEnvelope } from "./graphqlEnvelope.js"

/** How one request is sent. */
export interface RequestOptions {
  /** Whether the policy's `reads` schedule applies. Default true, and false for a GraphQL mutation. */
  readonly retry?: boolean | undefined
}

/** A GET, or a POST if it has a `body`. */
export interface Request extends RequestOptions {
  /** The segments after the base URL. Each is encoded. */
  readonly path: ReadonlyArray<string | number>
  readonly params?: Readonly<Record<string, string | number | boolean | undefined>> | undefined
  readonly body?: Json | undefined
  /** Another server than the node, such as the archive. */
  readonly baseUrl?: string | undefined
}

/** Requests to one node. */
export class HttpClient extends Context.Tag("effect-dango/HttpClient")<
  HttpClient,
  {
    /** The node's base URL, without a trailing slash. */
    readonly url: string
    /** Whether the layer's scope has closed, so that no order or cancel can leave. */
    readonly isClosed: Effect.Effect<boolean>
    /** Runs a GraphQL document and gives its `data`. */
    readonly graphql: (
      document: string,
      variables?: JsonObject,
      options?: RequestOptions,
    ) => Effect.Effect<Json, RequestError | InvalidInput>
    /** Sends a plain JSON request and gives the reply's JSON. */
    readonly request: (request: Request) => Effect.Effect<Json, RequestError | InvalidInput>
  }
>() {}

/** Where the node is, and how much to put up with from it. */
export interface Options {
  /** The node's base URL, without `/graphql`. */
  readonly url: string
  /** For each try, from the request to the end of the body. Default 10 seconds. */
  readonly timeout?: Duration.DurationInput | undefined
  /** Default 32 MiB. */
  readonly maxReplyBytes?: number | undefined
  /** Sent to this node, on its sockets too, and to no other server. They never show in a log, span or error. */
  readonly headers?: HeadersInput | undefined
}

const retry = Schema.optional(Schema.Boolean)
const checkRequestOptions = checkInput(Schema.Struct({ retry }), "options")
const checkRequest = checkInput(
  Schema.Struct({
    path: Schema.Array(Schema.Union(Schema.String, Schema.Number)),
    params: Schema.optional(plainObject),
    ...passedOn("body"),
    baseUrl: Schema.optional(Schema.String),
    retry,
  }),
  "request",
)

const makeInScope = Effect.fnUntraced(function* (options: Options) {
  yield* checkClientOptions(options)
  const { url, timeout, maxReplyBytes, headers } = options
  const http = yield* makeHttp({ url, timeout, maxReplyBytes, headers }, yield* RateLimiter.RateLimiter, "dango")
  const run = (once: Effect.Effect<Json, RequestError>, retry = true): Effect.Effect<Json, RequestError> =>
    retry ? http.retried(once) : once

  return HttpClient.of({
    url: http.url,
    isClosed: http.isClosed,
    request: (request) => Effect.flatMap(checkRequest(request), ({ retry }) => run(http.send(request), retry)),
    graphql: (query, variables = {}, options = {}) =>
      Effect.flatMap(checkRequestOptions(options), ({ retry = !/(^|[\s}])mutation\b/.test(query) }) =>
        run(Effect.flatMap(http.send({ path: ["graphql"], body: { query, variables } }), readEnvelope), retry),
      ),
  })
})

/** Makes a client that is never closed. */
export const make = (
  options: Options,
): Effect.Effect<HttpClient["Type"], InvalidInput, PlatformClient.HttpClient | RateLimiter.RateLimiter> =>
  Effect.flatMap(Scope.make(), (scope) => Scope.extend(makeInScope(options), scope))

/**
 * The client, on the `RateLimiter` that you provide or else on the default one. After the layer's scope has closed,
 * it sends no order or cancel.
 */
export const layer = (options: Options): Layer.Layer<HttpClient, InvalidInput, PlatformClient.HttpClient> =>
  Layer.provide(Layer.scoped(HttpClient, makeInScope(options)), orDefault(RateLimiter.RateLimiter, RateLimiter.layer))

/** The same, with its options from `Config`. */
export const layerConfig = (
  options: Config.Config.Wrap<Options>,
): Layer.Layer<HttpClient, InvalidInput | ConfigError, PlatformClient.HttpClient> =>
  Layer.unwrapEffect(Effect.map(Config.unwrap(options), layer))
