/** JSON and GraphQL over the platform's HTTP client, with a timeout, the rate limiter and the retry policy. */
import * as HttpBody from "@effect/platform/HttpBody"
import * as PlatformClient from "@effect/platform/HttpClient"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as Clock from "effect/Clock"
import * as Config from "effect/Config"
import type { ConfigError } from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Metric from "effect/Metric"
import * as Random from "effect/Random"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { type ClientError, type RequestError, ServerError } from "../errors/request.js"
import { orDefault } from "../internal/orDefault.js"
import { CurrentPriority } from "../internal/priority.js"
import { whetherTraced } from "../internal/traced.js"
import { BaseUrlArg, DurationArg, PositiveU32Arg } from "../schema/arguments.js"
import { checkInput } from "../schema/input.js"
import type { Json, JsonObject } from "../schema/Json.js"
import { networkError, readEnvelope, readJson } from "../transport/http/reply.js"
import { isTransient, longestPause, retryCounted } from "../transport/http/retry.js"
import { timeoutAfter } from "../transport/http/timeout.js"
import { unobserved } from "../transport/http/unobserved.js"
import * as Metrics from "../transport/Metrics.js"
import * as RateLimiter from "../transport/RateLimiter.js"
import * as RetryPolicy from "../transport/RetryPolicy.js"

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
    /** Runs a GraphQL document and gives its `data`. */
    readonly graphql: (
      document: string,
      variables?: JsonObject,
      options?: RequestOptions,
    ) => Effect.Effect<Json, RequestError>
    /** Sends a plain JSON request and gives the reply's JSON. */
    readonly request: (request: Request) => Effect.Effect<Json, RequestError>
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
}

const checkOptions = checkInput(
  Schema.Struct({
    url: BaseUrlArg,
    timeout: Schema.optional(DurationArg),
    maxReplyBytes: Schema.optional(PositiveU32Arg),
  }),
  "options",
)

const countOutcome = (outcome: string): Effect.Effect<void> =>
  Metric.increment(Metric.tagged(Metrics.requests, "outcome", outcome))

/** Without a `Retry-After`, the pause doubles from 1 s to 10 s for as long as 429s keep following pauses. */
const makeBackOff = (limiter: RateLimiter.RateLimiter["Type"]): ((error: ClientError) => Effect.Effect<void>) => {
  let millis = 0
  let until = Number.NEGATIVE_INFINITY
  return Effect.fnUntraced(function* ({ retryAfter }) {
    if (retryAfter !== undefined) return yield* limiter.pause(Duration.min(retryAfter, longestPause))
    const now = yield* Clock.currentTimeMillis
    if (now < until) return
    millis = now - until > 10_000 ? 1_000 : Math.min(millis * 2, 10_000)
    until = now + Math.round(millis * (yield* Random.nextRange(0.8, 1.2)))
    yield* limiter.pause(Duration.millis(until - now))
  }, Effect.ignoreLogged)
}

const executeOn = (client: PlatformClient.HttpClient): PlatformClient.HttpClient["execute"] => {
  // A browser's preflight refuses the tracing headers unless the server lists them.
  const traced = PlatformClient.withTracerPropagation(client, false)
  const untraced = PlatformClient.withTracerDisabledWhen(client, unobserved)
  return (request) => whetherTraced((isTraced) => (isTraced ? traced : untraced).execute(request))
}

/** Makes the client. */
export const make = Effect.fnUntraced(function* (
  options: Options,
): Effect.fn.Return<HttpClient["Type"], InvalidInput, PlatformClient.HttpClient | RateLimiter.RateLimiter> {
  const checked = yield* checkOptions({
    url: options.url,
    timeout: options.timeout,
    maxReplyBytes: options.maxReplyBytes,
  })
  const { url, timeout = Duration.seconds(10), maxReplyBytes = 32 * 2 ** 20 } = checked
  const execute = executeOn(yield* PlatformClient.HttpClient)
  const limiter = yield* RateLimiter.RateLimiter
  const backOff = makeBackOff(limiter)
  const reads = Effect.map(yield* RetryPolicy.capture, (policy) => policy.reads)
  const countOk = countOutcome("ok")
  const awaitTurn = Effect.flatMap(CurrentPriority, limiter.acquire)

  const inTime = timeoutAfter(
    timeout,
    () => new ServerError({ reason: "Timeout", message: `No whole reply came within ${Duration.format(timeout)}.` }),
  )

  const sendOnce = ({ path, params, body, baseUrl = url }: Request): Effect.Effect<Json, RequestError> => {
    const target = [baseUrl, ...path.map(encodeURIComponent)].join("/")
    const request =
      body === undefined
        ? HttpClientRequest.get(target, { urlParams: params })
        : HttpClientRequest.post(target, {
            urlParams: params,
            body: HttpBody.text(JSON.stringify(body), "application/json"),
          })
    const exchange = execute(request).pipe(
      Effect.mapError(networkError),
      Effect.flatMap((response) => readJson(response, maxReplyBytes)),
      inTime,
      Effect.tapBoth({
        onSuccess: () => countOk,
        onFailure: (error) =>
          Effect.zipRight(
            countOutcome(error._tag),
            error._tag === "ClientError" && error.status === 429 ? backOff(error) : Effect.void,
          ),
      }),
    )
    return Effect.zipRight(awaitTurn, exchange)
  }

  const withRetries = (effect: Effect.Effect<Json, RequestError>, retry: boolean): Effect.Effect<Json, RequestError> =>
    retry
      ? retryCounted(effect, {
          kind: "read",
          schedule: reads,
          when: (error): error is RequestError => isTransient(error),
        })
      : effect

  return HttpClient.of({
    url,
    request: (request) =>
      withRetries(
        Effect.suspend(() => sendOnce(request)),
        request.retry ?? true,
      ),
    graphql: (query, variables = {}, { retry = !/(^|[\s}])mutation\b/.test(query) } = {}) =>
      withRetries(
        Effect.flatMap(
          Effect.suspend(() => sendOnce({ path: ["graphql"], body: { query, variables } })),
          readEnvelope,
        ),
        retry,
      ),
  })
})

/** The client, on the `RateLimiter` that you provide or else on the default one. */
export const layer = (options: Options): Layer.Layer<HttpClient, InvalidInput, PlatformClient.HttpClient> =>
  Layer.provide(Layer.effect(HttpClient, make(options)), orDefault(RateLimiter.RateLimiter, RateLimiter.layer))

/** The same, with its options from `Config`. */
export const layerConfig = (
  options: Config.Config.Wrap<Options>,
): Layer.Layer<HttpClient, InvalidInput | ConfigError, PlatformClient.HttpClient> =>
  Layer.unwrapEffect(Effect.map(Config.unwrap(options), layer))
