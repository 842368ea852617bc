import { describe, expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { alice, onServer, onSkewedHost, start, watch } from "./harness.js"

const hour = 3_600_000
const fill = (tid, fields) => ({ px: "1.0", sz: "1.0", tid, ...fields })
const ids = ({ seen }) => seen.flat().map(({ id }) => Number(id))

/** Fill 1 is history, fill 2 comes while the socket opens, and fill 3 comes live. */
const aroundTheStart = Effect.fnUntraced(function* (server, skew) {
  yield* server.addFills(alice, [fill(1, { time: start - 5 })])
  yield* server.setOnline(false)
  const fills = yield* onSkewedHost(() => skew)(watch("fills", { address: alice }))
  yield* TestClock.adjust("20 millis")
  yield* server.addFills(alice, [fill(2)])
  yield* server.setOnline(true)
  yield* TestClock.adjust("1500 millis")
  yield* server.addFills(alice, [fill(3)])
  return fills
})

describe("the start of a Hyperliquid stream", () => {
  it.effect.each([0, hour, -hour])("is by the venue's clock when the host's is %i ms fast", (skew) =>
    onServer(function* (server) {
      expect(ids(yield* aroundTheStart(server, skew))).toEqual([2, 3])
    })(),
  )

  it.effect(
    "does not hold live fills back while the venue's time cannot be read",
    onServer(function* (server) {
      yield* server.setReply("clearinghouseState", { status: 503, body: null })
      const fills = yield* aroundTheStart(server, 0)
      expect(ids(fills)).toEqual([2, 3])
      yield* server.setReply("clearinghouseState", undefined)
      yield* TestClock.adjust("20 seconds")
      expect(yield* fills.isRunning).toBe(true)
    }),
  )

  it.effect(
    "fails with Gap when that time shows at last that a fast host took a fill for history",
    onServer(function* (server) {
      yield* server.setReply("clearinghouseState", { status: 503, body: null })
      const fills = yield* aroundTheStart(server, hour)
      yield* server.setReply("clearinghouseState", undefined)
      yield* TestClock.adjust("20 seconds")
      expect(yield* fills.error).toMatchObject({ reason: "Gap", message: expect.stringContaining("clock is fast") })
    }),
  )
})
