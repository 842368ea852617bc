import { Readable } from "node:stream"
import * as HttpClient from "@effect/platform/HttpClient"
import { RequestError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { constVoid } from "effect/Function"
import type * as Scope from "effect/Scope"
import type { Dispatcher } from "undici"
import { type Payload, payloadOf } from "./requestBody.js"
import { NodeResponse } from "./response.js"
import { Transfer } from "./transfer.js"

/** A body that is still coming, and that nobody has started to read, gives up its connection after this long. */
const unreadPatience = Duration.seconds(30)

const abandonIfUnread = (transfer: Transfer): Effect.Effect<void> =>
  Effect.async<void>((resume) => transfer.onEnd(() => resume(Effect.void))).pipe(
    Effect.timeout(unreadPatience),
    Effect.catchAll(() =>
      Effect.sync(() => {
        if (!transfer.claimed) transfer.abort(new Error(`The body was not read for ${Duration.format(unreadPatience)}`))
      }),
    ),
    Effect.interruptible,
  )

const closedError = (): Error => new Error("The transport's scope was closed")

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
      for (const transfer of inFlight) transfer.abort(closedError())
    }),
  )

  const send = (request: HttpClientRequest, url: URL, signal: AbortSignal, { headers, body }: Payload) =>
    Effect.async<Transfer>((resume) => {
      const transfer = new Transfer()
      inFlight.add(transfer)
      // The platform signals an interruption, the end of a `withScope`, and a response that was garbage collected.
      const onAbort = (): void => transfer.abort(new Error("The request was aborted"))
      signal.addEventListener("abort", onAbort)
      transfer.onEnd(() => {
        inFlight.delete(transfer)
        // Node frees a signal late, and all that its listeners hold with it.
        signal.removeEventListener("abort", onAbort)
      })
      // undici leaves a body that it never started to send as it is.
      if (body instanceof Readable) transfer.onEnd(() => body.on("error", constVoid).destroy())
      transfer.onProgress(() => resume(Effect.succeed(transfer)))
      try {
        if (isClosed) throw closedError()
        signal.throwIfAborted()
        const { origin, pathname, search } = url
        dispatcher.dispatch({ origin, path: pathname + search, method: request.method, headers, body }, transfer)
      } catch (cause) {
        transfer.abort(cause instanceof Error ? cause : new Error(String(cause)))
      }
      return Effect.sync(() => transfer.abort(new Error("The request was interrupted")))
    })

  return HttpClient.make((request, url, signal) => {
    if ((url.protocol !== "http:" && url.protocol !== "https:") || url.username !== "" || url.password !== "") {
      const cause = new Error("Expected an http or https URL with no user or password")
      return Effect.fail(new RequestError({ request, reason: "InvalidUrl", cause }))
    }
    return payloadOf(request).pipe(
      Effect.flatMap((payload) => send(request, url, signal, payload)),
      Effect.flatMap((transfer) => {
        const { head, ended, error } = transfer
        if (head === undefined) return Effect.fail(new RequestError({ request, reason: "Transport", cause: error }))
        const response = new NodeResponse(request, head, transfer)
        if (ended) return Effect.succeed(response)
        return Effect.as(Effect.forkIn(abandonIfUnread(transfer), scope), response)
      }),
    )
  })
})
