import * as Cookies from "@effect/platform/Cookies"
import * as Headers from "@effect/platform/Headers"
import { ResponseError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as HttpIncomingMessage from "@effect/platform/HttpIncomingMessage"
import * as UrlParams from "@effect/platform/UrlParams"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Inspectable from "effect/Inspectable"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Head, Transfer } from "./transfer.js"

type Read<A> = Effect.Effect<A, ResponseError>

const utf8 = new TextDecoder()

/** The platform's view of a transfer. The whole body may be read many times, or else streamed once. */
export class NodeResponse extends Inspectable.Class implements HttpClientResponse.HttpClientResponse {
  readonly [HttpIncomingMessage.TypeId]: HttpIncomingMessage.TypeId = HttpIncomingMessage.TypeId
  readonly [HttpClientResponse.TypeId]: HttpClientResponse.TypeId = HttpClientResponse.TypeId
  readonly status: number
  readonly headers: Headers.Headers
  readonly remoteAddress: Option.Option<string> = Option.none()
  private whole: Read<Uint8Array> | undefined

  constructor(
    readonly request: HttpClientRequest,
    private readonly head: Head,
    private readonly transfer: Transfer,
  ) {
    super()
    this.status = head.status
    this.headers = Headers.fromInput(head.headers)
  }

  get cookies(): Cookies.Cookies {
    return Cookies.fromSetCookie(this.head.headers["set-cookie"] ?? [])
  }

  get stream(): Stream.Stream<Uint8Array, ResponseError> {
    const pull = Effect.flatMap(Effect.mapError(this.next(), Option.some), (chunks) =>
      chunks.length === 0 ? Effect.fail(Option.none()) : Effect.succeed(Chunk.unsafeFromArray(chunks)),
    )
    return Stream.suspend(() => {
      if (this.whole !== undefined) return Stream.fromEffect(this.whole)
      if (this.transfer.claimed) return Stream.fail(this.streamedAlready())
      this.transfer.claimed = true
      return Stream.ensuring(Stream.repeatEffectChunkOption(pull), this.letGo())
    })
  }

  get text(): Read<string> {
    return this.decoded((bytes) => utf8.decode(bytes))
  }

  get json(): Read<unknown> {
    return this.decoded((bytes) => (bytes.length === 0 ? null : JSON.parse(utf8.decode(bytes))))
  }

  get arrayBuffer(): Read<ArrayBuffer> {
    // A copy, since a Buffer's memory holds other data too.
    return this.decoded((bytes) => new Uint8Array(bytes).buffer)
  }

  get urlParamsBody(): Read<UrlParams.UrlParams> {
    return Effect.map(this.text, (text) => UrlParams.fromInput(new URLSearchParams(text)))
  }

  get formData(): Read<FormData> {
    const headers = { "content-type": this.headers["content-type"] ?? "" }
    return Effect.tryMapPromise(this.arrayBuffer, {
      try: (bytes) => new Response(bytes, { headers }).formData(),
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

  private decoded<A>(decode: (bytes: Uint8Array) => A): Read<A> {
    return Effect.flatMap(
      Effect.suspend(() => this.whole ?? this.startReading()),
      (bytes) => {
        try {
          return Effect.succeed(decode(bytes))
        } catch (cause) {
          return Effect.fail(this.failure(cause))
        }
      },
    )
  }

  private startReading(): Read<Uint8Array> {
    const { transfer } = this
    if (transfer.claimed) return Effect.fail(this.streamedAlready())
    transfer.claimed = true
    if (transfer.ended && transfer.error === undefined) {
      this.whole = Effect.succeed(Buffer.concat(transfer.take()))
      return this.whole
    }
    const chunks: Array<Buffer> = []
    let bytes: Uint8Array | undefined
    const rest: Read<Uint8Array> = Effect.flatMap(this.next(), (more) => {
      for (const chunk of more) chunks.push(chunk)
      if (more.length > 0) return rest
      bytes ??= Buffer.concat(chunks.splice(0))
      return Effect.succeed(bytes)
    })
    this.whole = Effect.unsafeMakeSemaphore(1).withPermits(1)(Effect.ensuring(rest, this.letGo()))
    return this.whole
  }

  /** Waits for more of the body. Nothing means its end. */
  private next(): Read<Array<Buffer>> {
    const { transfer } = this
    const next: Read<Array<Buffer>> = Effect.async((resume) => {
      const { ended, error } = transfer
      const chunks = transfer.take()
      if (chunks.length > 0 || (ended && error === undefined)) resume(Effect.succeed(chunks))
      else if (ended) resume(Effect.fail(this.failure(error)))
      else transfer.onProgress(() => resume(next))
    })
    return next
  }

  private letGo(): Effect.Effect<void> {
    return Effect.sync(() => {
      if (!this.transfer.ended) this.transfer.end(new Error("The body's reader stopped before its end"))
    })
  }

  private streamedAlready(): ResponseError {
    return this.failure(new Error("The body has been streamed already"))
  }

  private failure(cause: unknown): ResponseError {
    return new ResponseError({ request: this.request, response: this, reason: "Decode", cause })
  }
}
