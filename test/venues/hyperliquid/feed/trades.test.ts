import { describe, expect, it } from "@effect/vitest"
import { TestClock } from "effect"
import { onServer, outage, start, watch } from "./harness.js"

const run = (from, count, fields) =>
  Array.from({ length: count }, (_, at) => ({ px: "28.7", sz: "2.0", tid: from + at, ...fields }))
const ids = ({ seen }) => seen.flat().map(({ id }) => Number(id))

describe("Hyperliquid's public trades", () => {
  it.effect(
    "leaves out the history that opens a subscription, and other markets",
    onServer(function* (server) {
      yield* server.addTrades("@107", run(1, 30, { time: start - 1 }))
      const trades = yield* watch("trades", { symbol: "HYPE/USDC" })
      const others = yield* watch("trades", { symbol: "ETH" })
      yield* server.addTrades("@107", run(31, 1, { side: "A" }))
      const asset = { assetId: "@107", market: "spot", displaySymbol: "HYPE/USDC", displayQuote: "USDC" }
      expect(trades.seen).toEqual([[{ id: "31", asset, side: "SELL", price: "28.7", size: "2", createdAt: start }]])
      expect(others.seen).toEqual([])
    }),
  )

  it.effect(
    "does not take a market's first trades for history",
    onServer(function* (server) {
      const trades = yield* watch("trades", { symbol: "ETH" })
      yield* TestClock.adjust("5 seconds")
      yield* server.addTrades("ETH", run(1, 40))
      expect(ids(trades)).toHaveLength(40)
    }),
  )

  it.effect(
    "gives the trades of an outage once, and fails with Gap when the venue repeats too few",
    onServer(function* (server) {
      const trades = yield* watch("trades", { symbol: "ETH" })
      yield* server.addTrades("ETH", run(1, 2))
      yield* outage(server, server.addTrades("ETH", run(3, 29)))
      yield* outage(server, server.addTrades("ETH", run(32, 31)))
      expect(yield* trades.error).toMatchObject({ _tag: "WsError", reason: "Gap" })
      expect(ids(trades)).toEqual(run(1, 31).map(({ tid }) => tid))
    }),
  )

  it.effect(
    "fails with Gap when too many went by before the first connection",
    onServer(function* (server) {
      yield* server.setOnline(false)
      const trades = yield* watch("trades", { symbol: "ETH" })
      yield* TestClock.adjust("3 seconds")
      yield* outage(server, server.addTrades("ETH", run(1, 31)))
      expect(yield* trades.error).toMatchObject({ reason: "Gap" })
    }),
  )
})
