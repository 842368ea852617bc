/** A market's public trades. The venue has no history of them but the few that open a subscription. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { WsError } from "../../../errors/WsError.js"
import * as Wire from "../wire.js"
import { frameReader } from "./frames.js"
import { trackSnapshots } from "./snapshots.js"
import { historyBefore, markStartNow } from "./start.js"
import { emitBatch, type Upstream } from "./upstream.js"

const snapshotSize = 30

const readTrades = frameReader(Schema.Array(Wire.Trade))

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
