/** Gives each of an account's fills once, out of snapshots that repeat them and may not reach back far enough. */
import * as Effect from "effect/Effect"
import { WsError } from "../../../errors/WsError.js"
import { RecentMap } from "../../../internal/recentMap.js"
import { keptFills, oldestFirst, pagesSince } from "../history.js"
import type { Info } from "../info.js"
import type * as Wire from "../wire.js"
import { fillKey } from "../wire.js"

type Fills = ReadonlyArray<Wire.Fill>

const gap = (from: number, why: string, cause?: unknown): WsError => {
  const message = `Fills since ${new Date(from).toISOString()} may be missing: ${why}. Read the positions, and subscribe again.`
  return new WsError({ reason: "Gap", message, cause })
}

/** Gives the fills of each frame that are new. Those from before `start`, in milliseconds, are history. */
export const trackFills = (
  info: Info,
  user: string,
  start: number,
): ((frame: Wire.FillsFrame) => Effect.Effect<Fills, WsError>) => {
  const seen = new RecentMap<string, true>(3 * keptFills)
  const isSeen = (fill: Wire.Fill): boolean => seen.has(fillKey(fill))
  // The venue's time of the newest fill seen. Once there is one, our own clock plays no part.
  let newest: number | undefined
  let wasEmpty = false

  const takeNew = (fills: Fills, from: number): Fills =>
    fills.filter((fill) => {
      if (isSeen(fill)) return false
      seen.set(fillKey(fill), true)
      newest = Math.max(newest ?? 0, fill.time)
      return fill.time >= from
    })

  const backfill = Effect.fnUntraced(function* (from: number, upTo: Wire.Fill | undefined) {
    const { fills, isWhole } = yield* Effect.mapError(pagesSince(info, "userFills", user, from), (cause) =>
      gap(from, `reading them failed (${cause.message})`, cause),
    )
    const reachesBack = newest === undefined ? fills.length < keptFills : fills.some(isSeen)
    const reachesSnapshot = upTo === undefined || fills.some((fill) => fillKey(fill) === fillKey(upTo))
    if (isWhole && reachesBack && reachesSnapshot) return fills
    return yield* gap(from, "Hyperliquid's history does not cover them all")
  })

  const onSnapshot = Effect.fnUntraced(function* (fills: Fills) {
    const [oldest] = fills
    if (oldest === undefined && newest === undefined) {
      wasEmpty = true
      return []
    }
    // What follows an empty snapshot is new, whatever our clock says.
    const from = newest ?? (wasEmpty ? Math.min(start, oldest?.time ?? start) : start)
    const overlaps = oldest !== undefined && (oldest.time < from || fills.some(isSeen))
    return takeNew(overlaps ? fills : [...(yield* backfill(from, oldest)), ...fills], from)
  })

  return ({ fills, isSnapshot }) => (isSnapshot ? onSnapshot(oldestFirst(fills)) : Effect.sync(() => takeNew(fills, 0)))
}
