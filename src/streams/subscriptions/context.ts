import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Stream from "effect/Stream"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError } from "../../errors/request.js"
import { WsError } from "../../errors/WsError.js"
import type { Archive } from "../../services/Archive.js"
import type { HttpClient } from "../../services/HttpClient.js"
import type { Indexer } from "../../services/Indexer.js"
import type { Info } from "../../services/Info.js"
import type { NodeSockets } from "../../services/socket/nodeSockets.js"
import { isTransient } from "../../transport/http/retry.js"
import type { Policy } from "../../transport/RetryPolicy.js"

/** A stream that runs until it is ended or fails. */
export type Live<A> = Stream.Stream<A, WsError | InvalidInput>

/** What the feeds are built on. */
export interface FeedContext {
  readonly api: "graphql" | "rest"
  readonly sockets: NodeSockets
  readonly http: HttpClient["Type"]
  readonly info: Info["Type"]
  readonly indexer: Indexer["Type"]
  readonly policy: Effect.Effect<Policy>
  readonly archive: Archive["Type"] | undefined
}

/** What a feed's work over HTTP can fail with. */
export type Fault = RequestError | InvalidInput | WsError

/** Whether the same work could succeed later. */
export const passes = (fault: Fault): boolean =>
  fault._tag !== "WsError" && fault._tag !== "InvalidInput" && isTransient(fault)

/** A fault as the end of a stream. */
export const asWsError = (fault: Fault): WsError => {
  if (fault._tag === "WsError") return fault
  const isShape = fault._tag === "ServerError" && /Decode|Limit/.test(fault.reason)
  const reason = isShape ? "Decode" : fault._tag === "GraphQLError" && !passes(fault) ? "Subscription" : "Transport"
  return new WsError({ reason, message: fault.message, cause: fault })
}

/** Sits out an outage of HTTP for as long as the `reconnects` schedule would sit out one of the socket. */
export const persist = <A>(context: FeedContext, work: Effect.Effect<A, Fault>): Effect.Effect<A, Fault> =>
  Effect.flatMap(context.policy, ({ reconnects }) =>
    Effect.retry(work, Schedule.whileInput(Schedule.mapInput(reconnects, asWsError), passes)),
  )

export const gap = (why: string, cause?: unknown): WsError =>
  new WsError({ reason: "Gap", message: `Events were missed, and ${why}`, cause })

/** Adds where to resume to an error that does not say. */
export const resumableAt = (error: WsError, lastHeight: number | undefined): WsError =>
  lastHeight === undefined || error.lastHeight !== undefined
    ? error
    : new WsError({
        reason: error.reason,
        message: `${error.message} All was delivered through block ${lastHeight}.`,
        lastHeight,
        cause: error.cause,
      })
