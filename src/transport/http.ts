/** JSON over the platform's HTTP client, for any venue: a limiter, a timeout and the retry policy. */
import { RequestInit } from "@effect/platform/FetchHttpClient"
import * as HttpBody from "@effect/platform/HttpBody"
import * as PlatformClient from "@effect/platform/HttpClient"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import { constTrue } from "effect/Function"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { type ClientError, type RequestError, ServerError } from "../errors/request.js"
import { CurrentPriority } from "../internal/priority.js"
import { timeoutFail } from "../internal/timeout.js"
import { whetherTraced } from "../internal/traced.js"
import { BaseUrlArg, DurationArg, PositiveU32Arg } from "../schema/codec/arguments.js"
import { checkInput } from "../schema/codec/input.js"
import type { Json } from "../schema/codec/Json.js"
import { HeadersArg, type HeadersInput, revealed } from "./headers.js"
import { networkError, readJson } from "./httpReply.js"
import type { Limiter } from "./limiter.js"
import * as meters from "./meters.js"
import { isTransient, makePauses, type Pauses, policyOn, retryCounted } from "./retry.js"
import { clientClosed, sendInTurn } from "./unsent.js"

/**
 * A transport may list here a way to send with no span and no abort signal. Our clients need no signal, since they
 * always read a body or are interrupted. A client that the user has wrapped is another object, and so is not listed.
 */
export const untracedSends = new WeakMap<PlatformClient.HttpClient, PlatformClient.HttpClient["execute"]>()

/** A GET, or a POST if it has a `body`. It waits for the limiter at `CurrentPriority`. */
export interface HttpRequest {
  /** The segments after the base URL. Each is encoded. */
  readonly path: ReadonlyArray<string | number>
  readonly params?: Readonly<Record<string, string | number | boolean | undefined>> | undefined
  readonly body?: Json | undefined
  /** Another base URL than the client's. One of another origin does not get the client's `headers`. */
  readonly baseUrl?: string | undefined
  /** What each try pays the limiter before it goes. Default 1. */
  readonly cost?: number | undefined
}

export interface Http {
  /** The base URL, without a trailing slash. */
  readonly url: string
  /** For requests that share the limiter but go another way. */
  readonly pauses: Pauses
  readonly isClosed: Effect.Effect<boolean>
  /** One try. */
  readonly send: (request: HttpRequest) => Effect.Effect<Json, RequestError>
  /** Repeats a read on the policy's `reads` schedule, for as long as its failure may pass. */
  readonly retried: <A>(read: Effect.Effect<A, RequestError>) => Effect.Effect<A, RequestError>
}

interface HttpOptions {
  readonly url: string
  readonly timeout?: Duration.DurationInput | undefined
  readonly maxReplyBytes?: number | undefined
  readonly headers?: HeadersInput | undefined
}

const checkOptions = checkInput(
  Schema.Struct({
    url: BaseUrlArg,
    timeout: Schema.optional(DurationArg),
    maxReplyBytes: Schema.optional(PositiveU32Arg),
    headers: Schema.optional(HeadersArg),
  }),
  "options",
)

const jsonBody = (body: Json): HttpBody.HttpBody => HttpBody.text(JSON.stringify(body), "application/json")

/**
 * Run it in a fiber of its own: it sets a `FiberRef` for good, at a quarter of the cost of setting one locally.
 * `fetch` must follow no redirect, which would take the headers and a signed body to another host.
 */
const executeOn = (client: PlatformClient.HttpClient, hasSecrets: boolean): PlatformClient.HttpClient["execute"] => {
  // A request is tapped inside the client's own context, which has the `RequestInit` that its Layer was given.
  const direct = PlatformClient.tapRequest(client, () =>
    Effect.flatMap(Effect.context<never>(), (context) =>
      FiberRef.set(
        FiberRef.currentContext,
        Context.add(context, RequestInit, { redirect: "manual", ...context.unsafeMap.get(RequestInit.key) }),
      ),
    ),
  )
  const after =
    <A>(setting: FiberRef.FiberRef<A>, value: A): PlatformClient.HttpClient["execute"] =>
    (request) =>
      Effect.flatMap(FiberRef.set(setting, value), () => direct.execute(request))
  // A browser's preflight refuses the tracing headers unless the server lists them.
  const traced = after(PlatformClient.currentTracerPropagation, false)
  const untraced = untracedSends.get(client) ?? after(PlatformClient.currentTracerDisabledWhen, constTrue)
  // The platform's span would hold the headers, in its attributes and in the error that it ends with.
  return (request) => whetherTraced((isTraced) => (isTraced && !hasSecrets ? traced : untraced)(request))
}

/**
 * Once the scope has closed, writes and cancels fail at once, as unsent. A read holds nothing open and changes nothing,
 * so it goes on for as long as the platform's client does.
 */
export const makeHttp = Effect.fnUntraced(function* (
  options: HttpOptions,
  limiter: Pick<Limiter, "acquire" | "pause">,
  venue: string,
): Effect.fn.Return<Http, InvalidInput, PlatformClient.HttpClient | Scope.Scope> {
  const checked = yield* checkOptions(options)
  const { url, timeout = Duration.seconds(10), maxReplyBytes = 32 * 2 ** 20, headers = {} } = checked
  const hasSecrets = Object.keys(headers).length > 0
  const execute = executeOn(yield* PlatformClient.HttpClient, hasSecrets)
  const policy = yield* policyOn(venue)
  const countOutcome = (outcome: string): Effect.Effect<void> => meters.record(meters.requests, { venue, outcome })
  const pauses = makePauses(limiter, policy)
  const countOk = Effect.zipRight(countOutcome("ok"), pauses.onSuccess)
  const ownOrigin = `${new URL(url).origin}/`
  const ownHeaders = hasSecrets ? revealed(headers) : undefined

  const inTime = timeoutFail(
    timeout,
    () => new ServerError({ reason: "Timeout", message: `No whole reply came within ${Duration.format(timeout)}.` }),
  )

  const onSuccess = (reply: Json): Effect.Effect<Json> => Effect.as(countOk, reply)
  const onFailure = Effect.fnUntraced(function* (error: ClientError | ServerError) {
    yield* countOutcome(error._tag)
    yield* pauses.onFailure(error)
    return yield* error
  })

  const get = HttpClientRequest.get(url)
  // Its body is there for its headers: replacing them takes a fifth of the time of adding them.
  const post = HttpClientRequest.post(url, { body: jsonBody({}) })

  const exchange = ({ path, params, body, baseUrl = url }: HttpRequest): Effect.Effect<Json, RequestError> => {
    const target = [baseUrl, ...path.map(encodeURIComponent)].join("/")
    const request = HttpClientRequest.modify(body === undefined ? get : post, {
      url: target,
      urlParams: params,
      headers: `${target}/`.startsWith(ownOrigin) ? ownHeaders : undefined,
      body: body === undefined ? undefined : jsonBody(body),
    })
    const reply = Effect.matchEffect(execute(request), {
      onFailure: (error) => networkError(error),
      onSuccess: (response) => readJson(response, maxReplyBytes),
    })
    return Effect.matchEffect(inTime(reply), { onSuccess, onFailure })
  }

  let isClosed = false
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      isClosed = true
    }),
  )

  return {
    url,
    pauses,
    isClosed: Effect.sync(() => isClosed),
    send: (request) =>
      Effect.flatMap(CurrentPriority, (priority) => {
        const mayGo = (): boolean => !isClosed || (priority !== "write" && priority !== "cancel")
        return sendInTurn(mayGo() ? limiter.acquire(priority, request.cost) : Effect.void, () =>
          mayGo() ? exchange(request) : Effect.fail(clientClosed()),
        )
      }),
    retried: (read) =>
      retryCounted(read, {
        kind: "read",
        policy,
        schedule: ({ reads }) => reads,
        when: (error): error is RequestError => isTransient(error),
      }),
  }
})
