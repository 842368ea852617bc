/** Gives each event once, where every subscription opens with a snapshot of the latest ones. */
import * as Effect from "effect/Effect"
import { RecentMap } from "../../../internal/recentMap.js"
import type { SubscribeError } from "../../../trading/feed/provider.js"
import { oldestFirst } from "../history.js"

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
