import { maxBodyBytes } from "./http.js"
import type { Connection, Sockets } from "./sockets.js"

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

  /** `sockets` is absent if the URL names another host. */
  constructor(
    readonly url: string,
    private readonly offered: ReadonlyArray<string>,
    private readonly sockets: Sockets | undefined,
  ) {
    super()
    queueMicrotask(() => this.connect())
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
    // A fiber can yield between making a socket and listening to it, which a real handshake would outlast.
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
