import { describe, expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { floodWithReads, onServer, onSkewedHost, outage, read, start, watch } from "./harness.js"

const minute = 60_000
const day = 1440 * minute
const series = { symbol: "ETH", interval: "1m" }
const agesOf = (candles) => candles.map(({ openTime }) => (start - openTime) / minute)
const ago = (minutes) => new Date(start - minutes * minute)

const trade = (server, ages) =>
  Effect.forEach(ages, (age) => server.setCandle("ETH", "1m", { t: start - age * minute, c: "1.0" }))

describe("Hyperliquid's candles", () => {
  it.effect.each([0, 3 * day, -3 * day])("are the latest on a thin market, with the host's clock %i ms fast", (skew) =>
    onServer(function* (server) {
      yield* trade(server, [90_000, 7000, 500, 40, 0])
      const latest = (limit) => onSkewedHost(() => skew)(read("candle", { ...series, limit }))
      expect(agesOf(yield* latest(1))).toEqual([0])
      expect(agesOf(yield* latest(4))).toEqual([7000, 500, 40, 0])
      expect(agesOf(yield* latest(5000))).toHaveLength(5)
    })(),
  )

  it.effect(
    "are the latest of a range that includes its start and not its end",
    onServer(function* (server) {
      yield* trade(server, [900, 5, 4, 3, 2, 1, 0])
      const within = (range) => Effect.map(read("candle", { ...series, ...range }), agesOf)
      expect(yield* within({ since: ago(4), until: ago(1) })).toEqual([4, 3, 2])
      expect(yield* within({ since: ago(4), until: ago(1), limit: 2 })).toEqual([3, 2])
      expect(yield* within({ since: ago(1) })).toEqual([1, 0])
      expect(yield* within({ until: ago(4), limit: 2 })).toEqual([900, 5])
    }),
  )

  it.effect(
    "do not come back short for a range that is older than the venue keeps",
    onServer(function* (server) {
      const row = (age) => ({ t: start - age * minute, o: "1", h: "1", l: "1", c: "1", v: "1" })
      yield* server.setReply("candleSnapshot", { body: Array.from({ length: 5000 }, (_, at) => row(4999 - at)) })
      const error = yield* Effect.flip(read("candle", { ...series, since: ago(6000), until: ago(4000) }))
      expect(error).toMatchObject({ _tag: "ServerError", reason: "Limit" })
      expect(error.message).toContain(ago(4999).toISOString())
    }),
  )

  it.effect(
    "flow after an outage within one candle, while reads are queued",
    onServer(function* (server) {
      const candles = yield* watch("candle", series)
      yield* trade(server, [0])
      yield* floodWithReads
      yield* outage(server, server.setCandle("ETH", "1m", { t: start, c: "2.0" }))
      expect(candles.seen.map(({ close }) => close)).toEqual(["1", "2"])
    }),
  )

  it.effect(
    "are made up for when an outage began before the first of them",
    onServer(function* (server) {
      const candles = yield* watch("candle", series)
      yield* outage(server, Effect.zipRight(TestClock.adjust("2 minutes"), trade(server, [0, -1, -2])))
      expect([...new Set(agesOf(candles.seen))]).toEqual([0, -1, -2])
    }),
  )
})
