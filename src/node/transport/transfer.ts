/** A response's status line and headers. Names are in lower case. */
export interface Head {
  readonly status: number
  readonly headers: Readonly<Record<string, string | ReadonlyArray<string> | undefined>>
}

/** With this much untaken, the socket is paused. A shorter reply frees its connection whether it is read or not. */
const highWaterBytes = 256 * 1024

/** One request in flight: undici fills it, and one fiber at a time waits on it. */
export class Transfer {
  head: Head | undefined
  /** Why it broke off, if it did. */
  error: Error | undefined
  /** Whether it is over, for better or worse. */
  ended = false
  /** Whether anyone has started to read the body. */
  claimed = false
  private chunks: Array<Buffer> = []
  private bufferedBytes = 0
  private resume: (() => void) | undefined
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
    if (!this.ended) this.resume?.()
    return taken
  }

  /** `resume` lets more come after `push` has given false. */
  start(head: Head, resume: () => void): void {
    this.head = head
    this.resume = resume
    this.wake()
  }

  /** Gives whether there is room for more. */
  push(chunk: Buffer): boolean {
    this.chunks.push(chunk)
    this.bufferedBytes += chunk.length
    this.wake()
    return this.bufferedBytes <= highWaterBytes
  }

  /** With an error, the connection is closed, and a request that still waits for one is never sent. */
  end(error?: Error): void {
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
