/** What the feeds are built on, and how their work over HTTP fails. */
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Stream from "effect/Stream"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError } from "../../errors/request.js"
import { WsError } from "../../errors/WsError.js"
import type { Archive } from "../../services/Archive.js"
import type { Indexer } from "../../services/Indexer.js"
import type { Info } from "../../services/Info.js"
import type { NodeHttp } from "../../services/nodeHttp.js"
import type { NodeSockets } from "../../services/socket/nodeSockets.js"
import { isTransient } from "../../transport/http/retry.js"
import type { Policy } from "../../transport/RetryPolicy.js"
import type { OpensWs } from "./findWs.js"

/** A stream that runs until it is ended or fails. */
export type Live<A> = Stream.Stream<A, WsError | InvalidInput>

export interface FeedContext {
  readonly api: "graphql" | "rest"
  readonly sockets: NodeSockets
  readonly http: NodeHttp
  readonly info: Info["Type"]
  readonly indexer: Indexer["Type"]
  readonly policy: Effect.Effect<Policy>
  readonly archive: Archive["Type"] | undefined
  readonly opensWs: OpensWs
  /** Logs a warning for each pair that the node does not list. */
  readonly warnIfUnlisted: (pairIds: ReadonlyArray<string>) => Effect.Effect<void>
}

/** What a feed's work over HTTP can fail with. */
export type FetchError = RequestError | InvalidInput | WsError

/** Whether the same work could succeed later. That includes the outage of a shared rate limiter's store. */
const isOutage = (error: FetchError): boolean =>
  error._tag === "StoreError" || (error._tag !== "WsError" && error._tag !== "InvalidInput" && isTransient(error))

/** An error as the end of a stream. */
export const asWsError = (error: FetchError): WsError => {
  if (error._tag === "WsError") return error
  const isShape = error._tag === "ServerError" && /Decode|Limit/.test(error.reason)
  const reason = isShape ? "Decode" : error._tag === "GraphQLError" && !isOutage(error) ? "Subscription" : "Transport"
  return new WsError({ reason, message: error.message, cause: error })
}

/** Logs the 1st, 2nd, 4th, 8th... failure that it is given, so that a long outage does not flood the log. */
export const makeOutageLog = (): ((error: FetchError) => Effect.Effect<void>) => {
  let failures = 0
  return ({ message }) =>
    Number.isInteger(Math.log2(++failures))
      ? Effect.logWarning(`A stream's request failed, and will be tried again (failure ${failures}): ${message}`)
      : Effect.void
}

/** Sits out an outage of HTTP for as long as the `reconnects` schedule would sit out one of the socket. */
export const retryOutage = <A>(
  context: FeedContext,
  work: Effect.Effect<A, FetchError>,
): Effect.Effect<A, FetchError> =>
  Effect.flatMap(context.policy, ({ reconnects }) => {
    const log = makeOutageLog()
    return Effect.retry(
      Effect.tapError(work, (error) => (isOutage(error) ? log(error) : Effect.void)),
      Schedule.whileInput(Schedule.mapInput(reconnects, asWsError), isOutage),
    )
  })

const gap = (why: string, cause?: unknown): WsError =>
  new WsError({ reason: "Gap", message: `Events were missed, and ${why}`, cause })

/** Work over HTTP without which events would be missed. */
export const orGap = <A>(context: FeedContext, work: Effect.Effect<A, FetchError>): Effect.Effect<A, WsError> =>
  Effect.mapError(retryOutage(context, work), (error) =>
    error._tag === "WsError" ? error : gap(`they could not be fetched: ${error.message}`, error),
  )

/** Gives an indexer that lags half a minute to write what is `missing`, and then fails with `Gap`. */
export const awaitIndexed = Effect.fnUntraced(function* <A, E>(
  read: Effect.Effect<A, E>,
  isThere: (value: A) => boolean,
  missing: () => string,
): Effect.fn.Return<A, E | WsError> {
  for (let tries = 1; ; tries++) {
    const value = yield* read
    if (isThere(value)) return value
    if (tries === 30) return yield* gap(`the server does not have ${missing()}.`)
    yield* Effect.sleep("1 second")
  }
})
