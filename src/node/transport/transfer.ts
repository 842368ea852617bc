import type { Dispatcher } from "undici"

/** A response's status line and headers. Names are in lower case. */
export interface Head {
  readonly status: number
  readonly headers: Readonly<Record<string, string | ReadonlyArray<string> | undefined>>
}

/** With this much untaken, the socket is paused. A shorter reply frees its connection whether it is read or not. */
const highWaterBytes = 256 * 1024

/** One request in flight: undici fills it, and one fiber at a time waits on it. */
export class Transfer implements Dispatcher.DispatchHandler {
  head: Head | undefined
  /** Why it broke off, if it did. */
  error: Error | undefined
  /** Whether undici is done with it, for better or worse. */
  ended = false
  /** Whether anyone has started to read the body. */
  claimed = false
  private chunks: Array<Buffer> = []
  private bufferedBytes = 0
  private controller: Dispatcher.DispatchController | undefined
  private waiter: (() => void) | undefined
  private readonly afterEnd: Array<() => void> = []

  /** Calls back when it has ended, which may be at once. */
  onEnd(callback: () => void): void {
    if (this.ended) callback()
    else this.afterEnd.push(callback)
  }

  /** Calls back once, when the head, a chunk or the end comes. */
  onProgress(waiter: () => void): void {
    this.waiter = waiter
  }

  /** What has come since the last call. Taking it lets more come. */
  take(): Array<Buffer> {
    const taken = this.chunks
    this.chunks = []
    this.bufferedBytes = 0
    if (!this.ended) this.controller?.resume()
    return taken
  }

  /** Closes the connection. A request that still waits for one is never sent. */
  abort(reason: Error): void {
    if (this.ended) return
    this.end(reason)
    this.controller?.abort(reason)
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.controller = controller
    if (this.error !== undefined) controller.abort(this.error)
  }

  onResponseStart(_: unknown, status: number, headers: Head["headers"]): void {
    if (status < 200) return
    this.head = { status, headers }
    this.wake()
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (chunk.length === 0) return
    this.chunks.push(chunk)
    this.bufferedBytes += chunk.length
    if (this.bufferedBytes > highWaterBytes) controller.pause()
    this.wake()
  }

  onResponseEnd(): void {
    this.end(undefined)
  }

  onResponseError(_: unknown, error: Error): void {
    this.end(error)
  }

  private end(error: Error | undefined): void {
    if (this.ended) return
    this.ended = true
    this.error = error
    for (const callback of this.afterEnd) callback()
    this.wake()
  }

  private wake(): void {
    const { waiter } = this
    this.waiter = undefined
    waiter?.()
  }
}
