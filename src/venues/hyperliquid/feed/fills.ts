/** An account's fills, each once and in order, out of two subscriptions: one for TWAP slices and one for the rest. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import { WsError } from "../../../errors/WsError.js"
import { RecentMap } from "../../../internal/recentMap.js"
import type { JsonObject } from "../../../schema/codec/Json.js"
import { type FillKind, keptFills, oldestFirst, pagesSince } from "../history.js"
import * as Wire from "../wire.js"
import { type Hole, historyBefore, markStartNow, type Tracker, trackSnapshots } from "./snapshots.js"
import { aheadOfReads, emitBatch, frameReader, type Rest, type Upstream } from "./subscriptions.js"

type Fills = ReadonlyArray<Wire.Fill>

const capacity = 3 * keptFills

const readFills = frameReader(Wire.FillsFrame)
const readSlices = frameReader(Wire.SlicesFrame)

const readFrame = (frame: JsonObject): Either.Either<Wire.FillsFrame & { readonly kind: FillKind }, WsError> =>
  frame.channel === "userFills"
    ? Either.map(readFills(frame), (data) => ({ ...data, kind: "userFills" }))
    : Either.map(readSlices(frame), (data) => ({ ...data, fills: data.twapSliceFills, kind: "userTwapSliceFills" }))

const gap = (from: number, why: string, cause?: unknown): WsError => {
  const message = `Fills since ${new Date(from).toISOString()} may be missing: ${why}. Read the positions, and subscribe again.`
  return new WsError({ reason: "Gap", message, cause })
}

const backfill = Effect.fnUntraced(function* (
  rest: Rest,
  kind: FillKind,
  user: string,
  { from, snapshot, isSeen }: Hole<Wire.Fill>,
): Effect.fn.Return<Fills, WsError> {
  const { fills, isWhole } = yield* Effect.mapError(
    aheadOfReads(rest, pagesSince(rest.info, kind, user, from)),
    (cause) => gap(from, `reading them failed (${cause.message})`, cause),
  )
  const [oldest] = snapshot
  const reachesBack = isSeen === undefined ? fills.length < keptFills : fills.some(isSeen)
  const reachesSnapshot = oldest === undefined || fills.map(Wire.fillKey).includes(Wire.fillKey(oldest))
  if (!isWhole || !reachesBack || !reachesSnapshot) {
    return yield* gap(from, "Hyperliquid's history does not cover them all")
  }
  // Later ones are on their way as frames, in their place among the other kind.
  const last = snapshot.at(-1)?.time ?? Number.POSITIVE_INFINITY
  return fills.filter(({ time }) => time <= last)
})

/** From `since`, in the venue's milliseconds, or else from now. */
export const followFills = (user: string, since: number | undefined): Upstream<Fills> =>
  Effect.fnUntraced(function* ({ rest, frames, background, sink }) {
    const start = since ?? (yield* markStartNow(rest))
    const track = (kind: FillKind): Tracker<Wire.Fill> =>
      trackSnapshots({
        keyOf: Wire.fillKey,
        capacity,
        start: (snapshot) =>
          typeof start === "number" ? Effect.succeed(start) : historyBefore(start, snapshot, background),
        fill: (hole) => backfill(rest, kind, user, hole),
      })
    const trackers = { userFills: track("userFills"), userTwapSliceFills: track("userTwapSliceFills") }

    // Sources differ on whether a slice is among the other fills too.
    const given = new RecentMap<string, true>(capacity)
    const isWanted = (fill: Wire.Fill): boolean => {
      const key = Wire.fillKey(fill)
      if (given.has(key) || fill.time < (since ?? 0)) return false
      given.set(key, true)
      return true
    }

    // Slices are asked for first, and wait for the other snapshot, so that what an outage hid comes in order.
    let held: Fills = []
    let isCatchingUp = true
    const subscriptions = [
      { type: "userTwapSliceFills", user },
      { type: "userFills", user },
    ] as const
    yield* Stream.runForEach(
      frames(subscriptions),
      Effect.fnUntraced(function* (frame) {
        if (frame === "cutOff") isCatchingUp = true
        if (typeof frame === "string") return
        const { kind, fills, isSnapshot } = yield* readFrame(frame)
        held = [...held, ...(isSnapshot ? yield* trackers[kind].snapshot(fills) : trackers[kind].live(fills))]
        if (kind === "userFills") isCatchingUp = false
        if (isCatchingUp) return
        emitBatch(sink, oldestFirst(held).filter(isWanted))
        held = []
      }),
    )
  })
