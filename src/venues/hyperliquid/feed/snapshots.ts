/** Gives each event once and from the stream's start, where every subscription opens with a snapshot of the latest. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { WsError } from "../../../errors/WsError.js"
import { RecentMap } from "../../../internal/recentMap.js"
import { once } from "../../../internal/shared.js"
import { now, type SubscribeError } from "../../../trading/feed/provider.js"
import { retryOutage } from "../../../transport/retry.js"
import { oldestFirst } from "../history.js"
import type { InfoError } from "../info.js"
import * as Wire from "../wire.js"
import { aheadOfReads, type Background, emitBatch, frameReader, type Rest, type Upstream } from "./subscriptions.js"

/** When a stream began, by the venue's clock. That parts history from news, and the host's clock may be wrong. */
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

/** Every account's state has the time, and this one's is short. */
export const nobody = `0x${"0".repeat(40)}`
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
  return {
    time,
    timeAtLast: retryOutage(rest.policy, time),
    hostTime,
    elapsedMillis,
    isRecent: Effect.map(elapsedMillis, (since) => since < connectMillis),
  }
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

/** What lies between the events that were seen and a snapshot that does not reach back to them. */
export interface Hole<A> {
  readonly from: number
  readonly snapshot: ReadonlyArray<A>
  /** Absent if no event has been seen yet. */
  readonly isSeen: ((event: A) => boolean) | undefined
}

export interface Tracker<A> {
  /** The events of a live frame that are new. */
  readonly live: (events: ReadonlyArray<A>) => ReadonlyArray<A>
  /** Those of a snapshot, after any that were missed before it. */
  readonly snapshot: (events: ReadonlyArray<A>) => Effect.Effect<ReadonlyArray<A>, SubscribeError>
}

export const trackSnapshots = <A extends { readonly time: number }>(options: {
  readonly keyOf: (event: A) => string
  /** How many keys to keep. More than a snapshot or a backfill can repeat. */
  readonly capacity: number
  /** The time before which the first snapshot is history. */
  readonly start: (snapshot: ReadonlyArray<A>) => Effect.Effect<number, SubscribeError>
  /** Gives the events of a hole, oldest first, or fails with `Gap`. */
  readonly fill: (hole: Hole<A>) => Effect.Effect<ReadonlyArray<A>, SubscribeError>
}): Tracker<A> => {
  const seen = new RecentMap<string, true>(options.capacity)
  const isSeen = (event: A): boolean => seen.has(options.keyOf(event))
  // The venue's time of the newest event seen.
  let newest: number | undefined
  let wasEmpty = false
  // The time of the last event that was history. A later backfill may bring others of that millisecond.
  let historyEnd = -1

  const takeNew = (events: ReadonlyArray<A>, from: number): ReadonlyArray<A> =>
    events.filter((event) => {
      const key = options.keyOf(event)
      if (seen.has(key)) return false
      seen.set(key, true)
      newest = Math.max(newest ?? 0, event.time)
      return event.time >= from
    })

  const onSnapshot = Effect.fnUntraced(function* (snapshot: ReadonlyArray<A>) {
    const [oldest] = snapshot
    if (oldest === undefined && newest === undefined) {
      wasEmpty = true
      return []
    }
    // All that follows an empty snapshot is new.
    const from =
      newest ?? (wasEmpty ? Math.min(oldest?.time ?? 0, yield* options.start([])) : yield* options.start(snapshot))
    if (newest === undefined) historyEnd = snapshot.findLast(({ time }) => time < from)?.time ?? -1
    const overlaps = oldest !== undefined && (oldest.time < from || snapshot.some(isSeen))
    const missed = overlaps
      ? []
      : yield* options.fill({ from, snapshot, isSeen: newest === undefined ? undefined : isSeen })
    return takeNew([...missed, ...snapshot], Math.max(from, historyEnd + 1))
  })

  return { live: (events) => takeNew(events, 0), snapshot: (events) => onSnapshot(oldestFirst(events)) }
}

const snapshotSize = 30

const readTrades = frameReader(Schema.Array(Wire.Trade))

/** A market's public trades. The venue has no history of them but the few that open a subscription. */
export const followTrades = (coin: string): Upstream<ReadonlyArray<Wire.Trade>> =>
  Effect.fnUntraced(function* ({ rest, frames, background, sink }) {
    const start = yield* markStartNow(rest)
    const tracker = trackSnapshots<Wire.Trade>({
      keyOf: ({ time, tid }) => `${time}:${tid}`,
      capacity: 2000,
      start: (snapshot) => historyBefore(start, snapshot, background),
      fill: Effect.fnUntraced(function* ({ from, snapshot, isSeen }) {
        // The first trades of a market cut nothing off, and a prompt first snapshot is where the stream begins.
        if (isSeen === undefined && (snapshot.length !== snapshotSize || (yield* start.isRecent))) return []
        const message =
          `Trades since ${new Date(from).toISOString()} may be missing: ` +
          `Hyperliquid repeats only the last ${snapshotSize}. Subscribe again.`
        return yield* new WsError({ reason: "Gap", message })
      }),
    })

    // Nothing marks the snapshot but its place.
    let isSnapshot = true
    yield* Stream.runForEach(
      frames([{ type: "trades", coin }]),
      Effect.fnUntraced(function* (frame) {
        if (typeof frame !== "string") {
          const trades = yield* readTrades(frame)
          emitBatch(sink, isSnapshot ? yield* tracker.snapshot(trades) : tracker.live(trades))
        }
        isSnapshot = typeof frame === "string"
      }),
    )
  })
