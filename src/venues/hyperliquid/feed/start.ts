/** When a stream began, by the venue's clock. That parts history from news, and the host's clock may be wrong. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { retryOutage } from "../../../transport/retry.js"
import type * as Scope from "effect/Scope"
import { WsError } from "../../../errors/WsError.js"
import { once } from "../../../internal/shared.js"
import { now } from "../../../trading/feed/now.js"
import type { SubscribeError } from "../../../trading/feed/provider.js"
import type { InfoError } from "../info.js"
import { aheadOfReads, type Background, type Rest } from "./background.js"

export interface Start {
  /** In the venue's milliseconds. It errs toward the past, by the time that a reply takes to arrive. */
  readonly time: Effect.Effect<number, InfoError>
  /** The same, through any outage. */
  readonly timeAtLast: Effect.Effect<number, InfoError>
  readonly hostTime: number
  readonly elapsedMillis: Effect.Effect<number>
  /** Whether no more time has passed than an ordinary first connection takes. */
  readonly isRecent: Effect.Effect<boolean>
}

// Every account's state has the time, and this one's is short.
const nobody = `0x${"0".repeat(40)}`
const connectMillis = 2000

/** Whether the server answered, and will never tell its time. */
const hasNoTime = (error: InfoError): boolean =>
  error._tag === "ServerError"
    ? error.reason === "Decode"
    : error._tag === "ClientError" && [400, 404, 422].includes(error.status)

/** Marks the present moment. The venue is asked only when `time` is. */
export const markStart = Effect.fnUntraced(function* (rest: Rest): Effect.fn.Return<Start> {
  const hostTime = yield* now
  const began = yield* Clock.currentTimeNanos
  const elapsedMillis = Effect.map(Clock.currentTimeNanos, (nanos) => Math.ceil(Number(nanos - began) / 1e6))
  const byHost = Effect.as(Effect.logWarning("Hyperliquid did not tell its time, so the host's stands in"), hostTime)
  const time = aheadOfReads(rest, rest.info.clearinghouseState({ user: nobody })).pipe(
    Effect.flatMap(({ time }) => (time === undefined ? byHost : Effect.map(elapsedMillis, (since) => time - since))),
    Effect.catchIf(hasNoTime, () => byHost),
    once,
  )
  return { time, timeAtLast: retryOutage(rest.policy, time), hostTime, elapsedMillis, isRecent: Effect.map(elapsedMillis, (since) => since < connectMillis) }
})

/** The same, and it asks at once: elapsed time leaves out a sleep of the host, so a later answer could be off. */
export const markStartNow = (rest: Rest): Effect.Effect<Start, never, Scope.Scope> =>
  Effect.tap(markStart(rest), ({ time }) => Effect.forkScoped(Effect.ignore(time)))

/**
 * The time before which a first snapshot is history. If the venue is slow to tell, the host's clock stands in so
 * that live events can flow, and the stream fails once the answer shows that news was taken for history.
 */
export const historyBefore = Effect.fnUntraced(function* (
  start: Start,
  snapshot: ReadonlyArray<{ readonly time: number }>,
  background: Background,
): Effect.fn.Return<number, SubscribeError> {
  const lastSkipped = snapshot.findLast(({ time }) => time < start.hostTime)?.time
  if (lastSkipped === undefined) return yield* start.time
  let chosen: number | undefined
  yield* background(
    Effect.flatMap(start.timeAtLast, (time) => {
      chosen ??= time
      if (chosen === time || lastSkipped < time) return Effect.void
      const since = new Date(time).toISOString()
      const message = `Events since ${since} were taken for history, because the host's clock is fast. Subscribe again.`
      return new WsError({ reason: "Gap", message })
    }),
  )
  chosen ??= start.hostTime
  return chosen
})
