/** An HTTP client and WebSockets that reach a sandbox in this process, with no port. */
import * as Cookies from "@effect/platform/Cookies"
import * as Headers from "@effect/platform/Headers"
import type * as HttpBody from "@effect/platform/HttpBody"
import * as HttpClient from "@effect/platform/HttpClient"
import { RequestError, ResponseError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as HttpIncomingMessage from "@effect/platform/HttpIncomingMessage"
import * as Socket from "@effect/platform/Socket"
import * as UrlParams from "@effect/platform/UrlParams"
import type { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Inspectable from "effect/Inspectable"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { type Delivery, maxBodyBytes, type Reply, type Request } from "./network.js"
import type { PausingTime } from "./pausingTime.js"
import type { Connection, Sockets } from "./sockets.js"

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
const memoryClient = (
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

const [connecting, open, closing, closed] = [0, 1, 2, 3] as const
const abnormalClosure = 1006
const noStatus = 1005

// Node 20 has no CloseEvent.
class Closed extends Event implements CloseEvent {
  readonly wasClean: boolean

  constructor(
    readonly code: number,
    readonly reason: string,
  ) {
    super("close")
    this.wasClean = code !== abnormalClosure
  }
}

/** A WebSocket whose other end is in this process. Both directions are microtasks, so they keep their order. */
export class MemorySocket extends EventTarget implements WebSocket {
  readonly CONNECTING = connecting
  readonly OPEN = open
  readonly CLOSING = closing
  readonly CLOSED = closed
  readonly bufferedAmount = 0
  readonly extensions = ""
  binaryType: BinaryType = "blob"
  protocol = ""
  readyState: 0 | 1 | 2 | 3 = connecting
  onopen: ((event: Event) => unknown) | null = null
  onmessage: ((event: MessageEvent) => unknown) | null = null
  onerror: ((event: Event) => unknown) | null = null
  onclose: ((event: CloseEvent) => unknown) | null = null
  private connection: Connection | undefined
  private isWatched = false
  private lent: PausingTime | undefined

  /** `sockets` is absent if the URL names another host. */
  constructor(
    readonly url: string,
    private readonly offered: ReadonlyArray<string>,
    private readonly sockets: Sockets | undefined,
  ) {
    super()
    queueMicrotask(() => this.connect())
  }

  /** For this SDK's client, before the socket opens. Any other client gets every repeated frame. */
  lendClock(): Clock | undefined {
    this.lent = this.sockets?.pausing
    return this.lent?.clock
  }

  override addEventListener(
    type: string,
    listener: EventListenerOrEventListenerObject | null,
    options?: AddEventListenerOptions | boolean,
  ): void {
    super.addEventListener(type, listener, options)
    this.isWatched = true
    if (this.readyState === connecting) queueMicrotask(() => this.connect())
  }

  send(data: string | ArrayBufferLike | Blob | ArrayBufferView): void {
    if (this.readyState === connecting) throw new Error("WebSocket is not open")
    if (this.readyState !== open) return
    const text = typeof data === "string" ? data : data instanceof Uint8Array ? Buffer.from(data).toString() : ""
    queueMicrotask(() =>
      Buffer.byteLength(text) > maxBodyBytes ? this.connection?.close(1009) : this.connection?.receive(text),
    )
  }

  close(code = noStatus, reason = ""): void {
    if (this.readyState >= closing) return
    const wasOpen = this.readyState === open
    this.readyState = closing
    queueMicrotask(() => this.markClosed(wasOpen ? code : abnormalClosure, reason))
  }

  private connect(): void {
    // A fiber can yield between making a socket and listening to it, and a real handshake would take longer than that.
    const hasAudience = this.isWatched || (this.onopen ?? this.onmessage ?? this.onerror ?? this.onclose) !== null
    if (this.readyState !== connecting || !hasAudience) return
    const protocol = this.sockets?.handshake(new URL(this.url).pathname, this.offered)
    if (protocol === undefined || "refusal" in protocol) {
      this.readyState = closing
      this.emit(new Event("error"), this.onerror)
      this.markClosed(abnormalClosure, "")
      return
    }
    this.protocol = protocol.name ?? ""
    this.readyState = open
    this.connection = this.sockets?.attach(
      protocol,
      {
        send: (data) =>
          queueMicrotask(() => {
            if (this.readyState === open) this.emit(new MessageEvent("message", { data }), this.onmessage)
          }),
        close: (code = noStatus, reason = "") => queueMicrotask(() => this.markClosed(code, reason)),
        drop: () => queueMicrotask(() => this.markClosed(abnormalClosure, "")),
        time: this.lent,
      },
      { headers: {}, remoteIp: "127.0.0.1" },
    )
    this.emit(new Event("open"), this.onopen)
  }

  private markClosed(code: number, reason: string): void {
    if (this.readyState === closed) return
    this.readyState = closed
    this.connection?.closed()
    this.emit(new Closed(code, reason), this.onclose)
  }

  private emit<E extends Event>(event: E, handler: ((event: E) => unknown) | null): void {
    handler?.(event)
    this.dispatchEvent(event)
  }
}

/** A venue with all of its APIs, as either transport sees it. */
export interface Backend {
  readonly sockets: Sockets
  /** Takes an HTTP request, and calls `deliver` once. */
  handle(request: Request, deliver: (delivery: Delivery) => void): void
}

/** An HTTP client and a WebSocket constructor that reach a backend at `origin`, an `http` URL, and nothing else. */
export const inProcess = (
  origin: string,
  backend: Backend,
): Context.Context<HttpClient.HttpClient | Socket.WebSocketConstructor> => {
  const isOwn = (target: string): boolean =>
    URL.canParse(target) && new URL(target.replace(/^ws/, "http")).origin === origin
  return Context.make(
    HttpClient.HttpClient,
    memoryClient(origin, (request, deliver) => backend.handle(request, deliver)),
  ).pipe(
    Context.add(
      Socket.WebSocketConstructor,
      (target, protocols = []) =>
        new MemorySocket(target, [protocols].flat(), isOwn(target) ? backend.sockets : undefined),
    ),
  )
}
