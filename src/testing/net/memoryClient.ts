import * as Cookies from "@effect/platform/Cookies"
import * as Headers from "@effect/platform/Headers"
import type * as HttpBody from "@effect/platform/HttpBody"
import * as HttpClient from "@effect/platform/HttpClient"
import { RequestError, ResponseError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as HttpIncomingMessage from "@effect/platform/HttpIncomingMessage"
import * as UrlParams from "@effect/platform/UrlParams"
import * as Effect from "effect/Effect"
import * as Inspectable from "effect/Inspectable"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { maxBodyBytes, type Reply, type Request } from "./http.js"
import type { Delivery } from "./network.js"

/** A reply that is read without promises, so that a request needs no turn of the event loop. */
class MemoryResponse extends Inspectable.Class implements HttpClientResponse.HttpClientResponse {
  readonly [HttpClientResponse.TypeId]: HttpClientResponse.TypeId = HttpClientResponse.TypeId
  readonly [HttpIncomingMessage.TypeId]: HttpIncomingMessage.TypeId = HttpIncomingMessage.TypeId
  readonly cookies = Cookies.empty
  readonly remoteAddress = Option.none<string>()
  readonly status: number
  readonly headers: Headers.Headers

  constructor(
    readonly request: HttpClientRequest,
    private readonly reply: Reply,
    private readonly isCut: boolean,
  ) {
    super()
    this.status = reply.status
    this.headers = Headers.unsafeFromRecord({ ...reply.headers, "content-length": `${Buffer.byteLength(reply.body)}` })
  }

  get text(): Effect.Effect<string, ResponseError> {
    return this.isCut ? this.fail(new Error("the connection closed in mid-reply")) : Effect.succeed(this.reply.body)
  }

  get json(): Effect.Effect<unknown, ResponseError> {
    return Effect.flatMap(this.text, (text) =>
      Effect.try({ try: (): unknown => (text === "" ? null : JSON.parse(text)), catch: (cause) => this.error(cause) }),
    )
  }

  get urlParamsBody(): Effect.Effect<UrlParams.UrlParams, ResponseError> {
    return Effect.map(this.text, (text) => UrlParams.fromInput(new URLSearchParams(text)))
  }

  get arrayBuffer(): Effect.Effect<ArrayBuffer, ResponseError> {
    return Effect.map(this.text, (text) => new TextEncoder().encode(text).buffer)
  }

  get formData(): Effect.Effect<FormData, ResponseError> {
    return this.fail(new Error("the reply is not a form"))
  }

  get stream(): Stream.Stream<Uint8Array, ResponseError> {
    const bytes = new TextEncoder().encode(this.reply.body)
    if (!this.isCut) return Stream.succeed(bytes)
    return Stream.concat(Stream.succeed(bytes.subarray(0, bytes.length >> 1)), Stream.drain(this.text))
  }

  toJSON(): unknown {
    return { _id: "@effect/platform/HttpClientResponse", status: this.status, headers: this.headers }
  }

  private error(cause: unknown): ResponseError {
    return new ResponseError({ request: this.request, response: this, reason: "Decode", cause })
  }

  private fail(cause: Error): Effect.Effect<never, ResponseError> {
    return Effect.fail(this.error(cause))
  }
}

const bytesOf = (body: HttpBody.HttpBody): Effect.Effect<Buffer, unknown> => {
  if (body._tag === "Empty") return Effect.succeed(Buffer.alloc(0))
  if (body._tag === "Stream") return Effect.map(Stream.runCollect(body.stream), (parts) => Buffer.concat([...parts]))
  const raw = body._tag === "FormData" ? undefined : body.body
  if (typeof raw === "string") return Effect.succeed(Buffer.from(raw))
  if (raw instanceof Uint8Array) return Effect.succeed(Buffer.from(raw.buffer, raw.byteOffset, raw.length))
  return Effect.fail(new Error("the sandbox takes only text or bytes as a body"))
}

/** An HTTP client whose only server is `handle`, at `origin`. */
export const memoryClient = (
  origin: string,
  handle: (request: Request, deliver: (delivery: Delivery) => void) => void,
): HttpClient.HttpClient =>
  HttpClient.make(
    Effect.fnUntraced(function* (request, url) {
      const unreachable = (description: string) =>
        new RequestError({ request, reason: "Transport", description, cause: new Error(description) })
      if (url.origin !== origin) return yield* unreachable(`only ${origin} can be reached from inside the sandbox`)
      const bytes = yield* Effect.mapError(
        bytesOf(request.body),
        (cause) => new RequestError({ request, reason: "Encode", cause }),
      )
      // A real request gives way to other fibers, and so their requests can overtake it.
      yield* Effect.yieldNow()
      const delivery = yield* Effect.async<Delivery>((resume) =>
        handle(
          {
            method: request.method,
            path: url.pathname,
            params: url.searchParams,
            headers: request.headers,
            body: bytes.length > maxBodyBytes ? "" : bytes.toString(),
            bodyBytes: bytes.length,
            remoteIp: "127.0.0.1",
          },
          (delivered) => resume(Effect.succeed(delivered)),
        ),
      )
      if (delivery.type === "lost") return yield* unreachable("the connection was reset")
      return new MemoryResponse(request, delivery.reply, delivery.type === "cut")
    }),
  )
