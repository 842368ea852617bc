import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, TestClock } from "effect"
import { StoreError } from "effect-dango"
import { Limiters, makeLimiter, makeLimiters } from "../../../../src/transport/limiter.js"
import { alice, framesOf, onServer, outage, start, watch } from "./harness.js"

const addresses = (count) => Array.from({ length: count }, (_, at) => `0x${`${10 + at}`.repeat(20)}`)

describe("Hyperliquid's limits", () => {
  it.effect(
    "allow 30 connections a minute over all sockets",
    onServer(function* (server) {
      for (const address of addresses(6)) yield* watch("orderUpdates", { address })
      yield* server.setOnline(false)
      yield* TestClock.adjust("59 seconds")
      expect((yield* server.traffic).connections).toHaveLength(30)
    }),
  )

  const fewMessages = Layer.succeed(Limiters, (name, limit) =>
    makeLimiter(name, name === "hyperliquid:messages" ? { ...limit, limit: 7 } : limit),
  )

  it.effect(
    "hold a subscription back for the next minute's messages, and do not take the wait for a refusal",
    onServer(
      function* (server) {
        const readers = yield* Effect.forEach(addresses(7), (address) => watch("spotBalances", { address }))
        yield* TestClock.adjust("59 seconds")
        expect(yield* framesOf(server, "subscribe")).toHaveLength(6)
        yield* TestClock.adjust("4 seconds")
        expect(readers[6].seen).toEqual([[]])
        expect(yield* readers[6].isRunning).toBe(true)
      },
      {},
      fewMessages,
    ),
  )

  it.effect("end no stream while their shared store is briefly down", () => {
    let isDown = false
    const take = () => Effect.suspend(() => (isDown ? new StoreError({ message: "down" }) : Effect.succeed(0)))
    const flaky = Layer.sync(Limiters, () => makeLimiters(() => ({ take })))
    return onServer(
      function* (server) {
        const change = (id) =>
          Effect.all([
            server.addFills(alice, [
              { px: "1.0", sz: "1.0" },
              { px: "1.0", sz: "1.0" },
            ]),
            server.updateOrders(alice, [{ oid: id }]),
            server.setCandle("ETH", "1m", { t: start + id * 60_000, c: "1.0" }),
          ])
        const fills = yield* watch("fills", { address: alice })
        const orders = yield* watch("orderUpdates", { address: alice })
        const candles = yield* watch("candle", { symbol: "ETH", interval: "1m" })
        yield* change(0)
        isDown = true
        const book = yield* watch("orderbook", { symbol: "HYPE/USDC" })
        yield* outage(server, Effect.zipRight(change(1), change(2)))
        isDown = false
        yield* TestClock.adjust("10 seconds")
        // A stream's look-ups go by the local count meanwhile, so the book came before the outage and after it.
        expect([fills, orders, book].map(({ seen }) => seen.flat().length)).toEqual([6, 3, 2])
        expect(new Set(candles.seen.map(({ openTime }) => openTime)).size).toBe(3)
      },
      { snapshotFills: 1 },
      flaky,
    )()
  })
})
