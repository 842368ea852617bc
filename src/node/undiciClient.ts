/** The platform's `HttpClient` on `undici.request`, which is several times as fast as `fetch`. */
import { EventEmitter } from "node:events"
import { pipeline, Readable, type Transform } from "node:stream"
import { buffer } from "node:stream/consumers"
import { ReadableStream } from "node:stream/web"
import * as zlib from "node:zlib"
import * as Cookies from "@effect/platform/Cookies"
import * as Headers from "@effect/platform/Headers"
import * as HttpClient from "@effect/platform/HttpClient"
import { RequestError, ResponseError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as HttpIncomingMessage from "@effect/platform/HttpIncomingMessage"
import * as UrlParams from "@effect/platform/UrlParams"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { constVoid } from "effect/Function"
import * as Inspectable from "effect/Inspectable"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Dispatcher } from "undici"
import { ClientClosed } from "../errors/retryable.js"
import { RecentMap } from "../internal/recentMap.js"
import { timeoutOption } from "../internal/timeout.js"
import { untracedSends } from "../transport/http.js"

type Read<A> = Effect.Effect<A, ResponseError>

/** With this many bytes unread, the socket is paused. A shorter reply frees its connection whether it is read or not. */
const highWaterMark = 256 * 1024

/** A longer reply that nobody has started to read gives up its connection after this long. */
const unreadTimeout = Duration.seconds(30)

const utf8 = new TextDecoder()

// Node has zstd from 22.15 on.
const { createZstdDecompress }: typeof zlib & { readonly createZstdDecompress?: () => Transform } = zlib

const decoders = new Map<string, (() => Transform) | undefined>([
  ["gzip", zlib.createUnzip],
  ["x-gzip", zlib.createUnzip],
  ["deflate", zlib.createUnzip],
  ["br", zlib.createBrotliDecompress],
  ["zstd", createZstdDecompress],
])

/** Each holds a decoder's memory, so a longer list is left as it is, like one with a coding that is not known. */
const maxCodings = 5

/**
 * Undoes content codings (RFC 9110, section 8.4). undici's interceptor for this prints a warning in every process,
 * and does not run on a dispatcher of undici 6.
 */
const decoded = (body: Readable, codings: string): Readable => {
  const names = codings.toLowerCase().match(/[^\s,]+/g) ?? []
  const steps = names.filter((name) => name !== "identity").map((name) => decoders.get(name))
  if (steps.length > maxCodings || !steps.every((step) => step !== undefined)) return body
  return steps.reduceRight<Readable>((source, step) => pipeline(source, step(), constVoid), body)
}

/** The whole body may be read many times, or else streamed once. */
class UndiciResponse extends Inspectable.Class implements HttpClientResponse.HttpClientResponse {
  readonly [HttpIncomingMessage.TypeId]: HttpIncomingMessage.TypeId = HttpIncomingMessage.TypeId
  readonly [HttpClientResponse.TypeId]: HttpClientResponse.TypeId = HttpClientResponse.TypeId
  readonly status: number
  readonly headers: Headers.Headers
  readonly remoteAddress: Option.Option<string> = Option.none()
  hasReader = false
  private whole: Read<Uint8Array> | undefined

  constructor(
    readonly request: HttpClientRequest,
    private readonly reply: Dispatcher.ResponseData,
  ) {
    super()
    this.status = reply.statusCode
    this.headers = Headers.fromInput(reply.headers)
  }

  get cookies(): Cookies.Cookies {
    return Cookies.fromSetCookie(this.reply.headers["set-cookie"] ?? [])
  }

  get stream(): Stream.Stream<Uint8Array, ResponseError> {
    return Stream.suspend(() => {
      if (this.whole !== undefined) return Stream.fromEffect(this.whole)
      const open = Effect.try({ try: () => this.open(), catch: (cause) => this.failure(cause) })
      return Stream.flatMap(open, (body) =>
        Stream.fromAsyncIterable<Uint8Array, ResponseError>(body, (cause) => this.failure(cause)),
      )
    })
  }

  get text(): Read<string> {
    return this.read((bytes) => utf8.decode(bytes))
  }

  get json(): Read<unknown> {
    return this.read((bytes) => (bytes.length === 0 ? null : JSON.parse(utf8.decode(bytes))))
  }

  get arrayBuffer(): Read<ArrayBuffer> {
    return this.read((bytes) => new Uint8Array(bytes).buffer)
  }

  get urlParamsBody(): Read<UrlParams.UrlParams> {
    return Effect.map(this.text, (text) => UrlParams.fromInput(new URLSearchParams(text)))
  }

  get formData(): Read<FormData> {
    return Effect.tryMapPromise(this.arrayBuffer, {
      try: (bytes) => new Response(bytes, { headers: this.headers }).formData(),
      catch: (cause) => this.failure(cause),
    })
  }

  /** It leaves the body out, since printing a response must not use it up. */
  toJSON(): unknown {
    const { request, status, headers } = this
    return {
      _id: "@effect/platform/HttpClientResponse",
      request: request.toJSON(),
      status,
      headers: Inspectable.redact(headers),
    }
  }

  private open(): Readable {
    if (this.hasReader) throw new Error("The body has been streamed already")
    this.hasReader = true
    const codings = this.headers["content-encoding"]
    const isEmpty = this.request.method === "HEAD" || this.status === 204 || this.status === 304
    return codings === undefined || isEmpty ? this.reply.body : decoded(this.reply.body, codings)
  }

  private read<A>(convert: (bytes: Uint8Array) => A): Read<A> {
    return Effect.suspend(() => {
      this.whole ??= this.readWhole()
      return Effect.tryMap(this.whole, { try: convert, catch: (cause) => this.failure(cause) })
    })
  }

  private readWhole(): Read<Uint8Array> {
    const { body } = this.reply
    const length = Number(this.headers["content-length"])
    // A short reply mostly comes with its headers. Waiting for its stream to say so costs a tenth of a read.
    const hasArrived = length > 0 && length < highWaterMark && body.readableLength === length && body.readable
    if (hasArrived && !this.hasReader && this.headers["content-encoding"] === undefined) {
      return Effect.succeed(this.open().read())
    }
    const collect = async (): Promise<Uint8Array> => {
      const source = this.open()
      return source === body ? body.bytes() : buffer(source)
    }
    let bytes: Promise<Uint8Array> | undefined
    return Effect.async((resume) => {
      bytes ??= collect()
      bytes.then(
        (whole) => resume(Effect.succeed(whole)),
        (cause) => resume(Effect.fail(this.failure(cause))),
      )
      return Effect.sync(() => body.destroy())
    })
  }

  private failure(cause: unknown): ResponseError {
    return new ResponseError({ request: this.request, response: this, reason: "Decode", cause })
  }
}

interface Payload {
  readonly headers: Readonly<Record<string, string>>
  readonly body: string | Uint8Array | Readable | null
}

const isBodyInit = (body: unknown): body is BodyInit =>
  ArrayBuffer.isView(body) ||
  [ArrayBuffer, Blob, FormData, URLSearchParams, ReadableStream, Readable].some((type) => body instanceof type)

/** undici does not know Node's own `FormData`, so `Response` encodes it, and all else that `fetch` takes. */
const encode = (request: HttpClientRequest, body: unknown): Effect.Effect<Payload, RequestError> => {
  const { headers } = request
  if (body === undefined || body === null || typeof body === "string")
    return Effect.succeed({ headers, body: body ?? null })
  return Effect.try({
    try: () => {
      if (!isBodyInit(body)) throw new TypeError("A raw body must be text, bytes, a Blob, a form or a stream")
      const encoded = new Response(body)
      return {
        headers: { ...Object.fromEntries(encoded.headers), ...headers },
        body: encoded.body instanceof ReadableStream ? Readable.fromWeb(encoded.body) : null,
      }
    },
    catch: (cause) => new RequestError({ request, reason: "Encode", cause }),
  })
}

const payloadOf = (request: HttpClientRequest): Effect.Effect<Payload, RequestError> => {
  const { headers, body } = request
  if (body._tag === "Empty") return Effect.succeed({ headers, body: null })
  if (body._tag === "Uint8Array") return Effect.succeed({ headers, body: body.body })
  if (body._tag !== "Stream") return encode(request, body._tag === "Raw" ? body.body : body.formData)
  return Effect.flatMap(Stream.toReadableStreamEffect(body.stream), (stream) => encode(request, stream))
}

const cutIfUnread = (response: UndiciResponse, body: Readable): Effect.Effect<void> =>
  Effect.async<void>((resume) => void body.once("close", () => resume(Effect.void))).pipe(
    (closed) => timeoutOption(closed, unreadTimeout),
    Effect.map(() => {
      const isStuck = !response.hasReader && body.readableLength >= highWaterMark
      return isStuck && body.destroy(new Error(`The body was not read for ${Duration.format(unreadTimeout)}`))
    }),
    Effect.interruptible,
  )

/** Requests go through `dispatcher`, or else through kept-alive HTTP/1.1 connections that close with the scope. */
export const makeClient = Effect.fnUntraced(function* (options: {
  readonly dispatcher: Pick<Dispatcher, "dispatch"> | undefined
  readonly connections: number | undefined
  readonly keepAlive: Duration.Duration
}): Effect.fn.Return<HttpClient.HttpClient, never, Scope.Scope> {
  // By its bare name, Bun would give a stub of its own that cannot dispatch.
  const { default: undici } = yield* Effect.promise(() => import("undici/index.js"))
  const scope = yield* Effect.scope
  const pool = new undici.Agent({
    connections: options.connections ?? null,
    keepAliveTimeout: Math.ceil(Duration.toMillis(options.keepAlive)),
    // undici sends the rest of a pipeline again when its connection breaks.
    pipelining: 1,
    allowH2: false,
    // Callers time their requests out, on Effect's clock.
    headersTimeout: 0,
    bodyTimeout: 0,
  })
  yield* Effect.addFinalizer(() => Effect.promise(() => pool.destroy(new Error("The transport's scope was closed"))))
  const own = options.dispatcher
  // An interceptor's handlers speak the interfaces of undici 6 and of its successors.
  const dispatcher = own === undefined ? pool : pool.compose(() => own.dispatch.bind(own))

  const execute = (
    request: HttpClientRequest,
    url: URL,
    signal?: AbortSignal,
  ): Effect.Effect<UndiciResponse, RequestError> => {
    const failure = (reason: RequestError["reason"], cause: unknown): Effect.Effect<never, RequestError> =>
      Effect.fail(new RequestError({ request, reason, cause }))
    if ((url.protocol !== "http:" && url.protocol !== "https:") || url.username !== "" || url.password !== "") {
      return failure("InvalidUrl", new Error("Expected an http or https URL with no user or password"))
    }
    if (pool.destroyed) return failure("Transport", new ClientClosed())
    return Effect.flatMap(payloadOf(request), ({ headers, body }) =>
      Effect.async((resume) => {
        // An emitter costs a fraction of an `AbortController`.
        const abort = new EventEmitter()
        const { origin, pathname, search } = url
        const options = {
          origin,
          path: pathname + search,
          method: request.method,
          headers,
          body,
          highWaterMark,
          signal: signal ?? abort,
        }
        dispatcher.request(options, (error, reply) => {
          if (error !== null) return resume(failure("Transport", error))
          const response = new UndiciResponse(request, reply)
          reply.body.on("error", constVoid)
          const isShort = Number(response.headers["content-length"]) < highWaterMark
          resume(
            isShort
              ? Effect.succeed(response)
              : Effect.as(Effect.forkIn(cutIfUnread(response, reply.body), scope), response),
          )
        })
        return Effect.sync(() => abort.emit("abort"))
      }),
    )
  }

  const client = HttpClient.make(execute)
  // Most requests go to a few addresses, and parsing one is a fortieth of a read.
  const parsed = new RecentMap<string, URL>(16)
  untracedSends.set(client, (request) => {
    const isPlain = request.urlParams.length === 0
    const known = isPlain ? parsed.get(request.url) : undefined
    if (known !== undefined) return execute(request, known)
    const url = UrlParams.makeUrl(request.url, request.urlParams, request.hash)
    if (Either.isLeft(url)) return Effect.fail(new RequestError({ request, reason: "InvalidUrl", cause: url.left }))
    if (isPlain) parsed.set(request.url, url.right)
    return execute(request, url.right)
  })
  return client
})
