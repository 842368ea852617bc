import * as Data from "effect/Data"

/** A stream ended. */
export class WsError extends Data.TaggedError("WsError")<{
  /**
   * `Closed`, `Transport`: the socket went and the policy ran out. `Subscription`: the server refused it.
   * `Decode`: a frame had another shape. `Gap`: events were missed. `Overflow`: the reader fell too far behind.
   */
  readonly reason: "Closed" | "Transport" | "Subscription" | "Decode" | "Gap" | "Overflow"
  readonly message: string
  /** The last block whose events were all delivered. Resume from the one after it. */
  readonly lastHeight?: number | undefined
  readonly cause?: unknown
}> {}
