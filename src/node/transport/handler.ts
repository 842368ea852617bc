/** Fills a `Transfer` from undici, in both its interfaces: undici 6 has only the older one. */
import type { Duplex } from "node:stream"
import type { Dispatcher } from "undici"
import { decoderFor } from "./decoding.js"
import type { Head, Transfer } from "./transfer.js"

const headersOf = (raw: ReadonlyArray<Buffer | string>): Head["headers"] => {
  const headers: Record<string, string | Array<string>> = Object.create(null)
  for (let at = 0; at < raw.length; at += 2) {
    const name = String(raw[at]).toLowerCase()
    const value = raw[at + 1]?.toString("latin1") ?? ""
    const earlier = headers[name]
    headers[name] = earlier === undefined ? value : [earlier, value].flat()
  }
  return headers
}

export class Handler implements Dispatcher.DispatchHandler {
  private coding = ""
  private decoder: Duplex | undefined
  private resume: () => void = () => undefined

  constructor(private readonly transfer: Transfer) {}

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.onConnect((reason) => controller.abort(reason))
  }

  onResponseStart(controller: Dispatcher.DispatchController, status: number, headers: Head["headers"]): void {
    this.start({ status, headers }, () => controller.resume())
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (!this.onData(chunk)) controller.pause()
  }

  onResponseEnd(): void {
    this.onComplete()
  }

  onResponseError(_: unknown, error: Error): void {
    this.onError(error)
  }

  onConnect(abort: (reason: Error) => void): void {
    this.transfer.onEnd(() => {
      if (this.transfer.error !== undefined) abort(this.transfer.error)
    })
  }

  onHeaders(status: number, raw: ReadonlyArray<Buffer | string>, resume: () => void): boolean {
    this.start({ status, headers: headersOf(raw) }, resume)
    return true
  }

  /** Gives false to pause the connection. */
  onData(chunk: Buffer): boolean {
    if (chunk.length === 0) return true
    // Only now is it known that there is a body: the reply to a HEAD names a coding too.
    if (this.coding !== "") this.startDecoding()
    return this.decoder === undefined ? this.transfer.push(chunk) : this.decoder.write(chunk)
  }

  onComplete(): void {
    if (this.decoder === undefined) this.transfer.end()
    else this.decoder.end()
  }

  onError(error: Error): void {
    this.transfer.end(error)
  }

  private start(head: Head, resume: () => void): void {
    if (head.status < 200) return
    this.coding = String(head.headers["content-encoding"] ?? "")
    this.resume = resume
    this.transfer.start(head, () => (this.decoder === undefined ? resume() : this.decoder.resume()))
  }

  /** The decoder pauses with the transfer, so a small body that decodes to a huge one never fills the memory. */
  private startDecoding(): void {
    const { transfer } = this
    const decoder = decoderFor(this.coding)
    this.coding = ""
    this.decoder = decoder
    if (decoder === undefined) return
    decoder.on("data", (chunk) => transfer.push(chunk) || decoder.pause())
    decoder.on("drain", this.resume)
    decoder.on("end", () => transfer.end())
    decoder.on("error", (error) => transfer.end(error))
    transfer.onEnd(() => decoder.destroy())
  }
}
