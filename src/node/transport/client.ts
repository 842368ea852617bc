import { Readable } from "node:stream"
import * as HttpClient from "@effect/platform/HttpClient"
import { type HttpClientError, RequestError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as UrlParams from "@effect/platform/UrlParams"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { constVoid } from "effect/Function"
import type * as Scope from "effect/Scope"
import type { Dispatcher } from "undici"
import { RecentMap } from "../../internal/recentMap.js"
import { timeoutFail } from "../../internal/timeout.js"
import { untracedSends } from "../../transport/http/untraced.js"
import { ClientClosed } from "../../transport/unsent.js"
import { Handler } from "./handler.js"
import { type Payload, payloadOf } from "./requestBody.js"
import { NodeResponse } from "./response.js"
import { Transfer } from "./transfer.js"

type Reply = Effect.Effect<HttpClientResponse, HttpClientError>

/** A body that is still coming, and that nobody has started to read, gives up its connection after this long. */
const unreadPatience = Duration.seconds(30)

const keptUrls = 16

const abandonIfUnread = (transfer: Transfer): Effect.Effect<void> =>
  Effect.async<void>((resume) => transfer.onEnd(() => resume(Effect.void))).pipe(
    timeoutFail(unreadPatience, constVoid),
    Effect.catchAll(() =>
      Effect.sync(() => {
        if (!transfer.claimed) transfer.end(new Error(`The body was not read for ${Duration.format(unreadPatience)}`))
      }),
    ),
    Effect.interruptible,
  )

/** The platform signals the end of a `withScope`, and a response that was garbage collected. */
const abortOn = (signal: AbortSignal, transfer: Transfer): void => {
  signal.throwIfAborted()
  const abort = (): void => transfer.end(new Error("The request was aborted"))
  signal.addEventListener("abort", abort)
  // Node frees a signal late, and all that its listeners hold with it.
  transfer.onEnd(() => signal.removeEventListener("abort", abort))
}

const invalidUrl = (request: HttpClientRequest, cause: Error): Reply =>
  Effect.fail(new RequestError({ request, reason: "InvalidUrl", cause }))

/** A platform client that hands each request straight to undici. Closing the scope aborts what is in flight. */
export const makeClient = Effect.fnUntraced(function* (
  dispatcher: Pick<Dispatcher, "dispatch">,
): Effect.fn.Return<HttpClient.HttpClient, never, Scope.Scope> {
  const scope = yield* Effect.scope
  const inFlight = new Set<Transfer>()
  let isClosed = false
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      isClosed = true
      for (const transfer of inFlight) transfer.end(new Error("The transport's scope was closed"))
    }),
  )

  const send = (request: HttpClientRequest, url: URL, { headers, body }: Payload, signal: AbortSignal | undefined) =>
    Effect.async<Transfer>((resume) => {
      const transfer = new Transfer()
      inFlight.add(transfer)
      transfer.onEnd(() => inFlight.delete(transfer))
      // undici leaves a body that it never started to send as it is.
      if (body instanceof Readable) transfer.onEnd(() => body.on("error", constVoid).destroy())
      transfer.onProgress(() => resume(Effect.succeed(transfer)))
      try {
        if (isClosed) throw new ClientClosed()
        if (signal !== undefined) abortOn(signal, transfer)
        const { origin, pathname, search } = url
        dispatcher.dispatch(
          { origin, path: pathname + search, method: request.method, headers, body },
          new Handler(transfer),
        )
      } catch (cause) {
        transfer.end(cause instanceof Error ? cause : new Error(String(cause)))
      }
      return Effect.sync(() => transfer.end(new Error("The request was interrupted")))
    })

  const execute = (request: HttpClientRequest, url: URL, signal?: AbortSignal): Reply => {
    if ((url.protocol !== "http:" && url.protocol !== "https:") || url.username !== "" || url.password !== "") {
      return invalidUrl(request, new Error("Expected an http or https URL with no user or password"))
    }
    const sent = Effect.flatMap(payloadOf(request), (payload) => send(request, url, payload, signal))
    return Effect.flatMap(sent, (transfer) => {
      const { head, ended, error } = transfer
      if (head === undefined) return Effect.fail(new RequestError({ request, reason: "Transport", cause: error }))
      const response = new NodeResponse(request, head, transfer)
      if (ended) return Effect.succeed(response)
      return Effect.as(Effect.forkIn(abandonIfUnread(transfer), scope), response)
    })
  }

  // Most requests go to a few addresses, and parsing one is a fortieth of a read.
  const parsed = new RecentMap<string, URL>(keptUrls)

  const sendUntraced = (request: HttpClientRequest): Reply => {
    const isPlain = request.urlParams.length === 0
    const known = isPlain ? parsed.get(request.url) : undefined
    if (known !== undefined) return execute(request, known)
    const url = UrlParams.makeUrl(request.url, request.urlParams, request.hash)
    if (Either.isLeft(url)) return invalidUrl(request, url.left)
    if (isPlain) parsed.set(request.url, url.right)
    return execute(request, url.right)
  }

  const client = HttpClient.make(execute)
  untracedSends.set(client, sendUntraced)
  return client
})
