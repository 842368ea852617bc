import { describe, expect, it } from "@effect/vitest"
import { TestClock } from "effect"
import { Feed, RateLimiter } from "effect-dango"
import { alice, collect, floodWithReads, framesOf, onServer, outage, requestsOf, start, watch } from "./harness.js"

const deep = { bids: Array.from({ length: 20 }, (_, at) => [`${100 - at}.0`, "1.0"]), asks: [] }
const paced = { paced: true }

describe("Hyperliquid's feeds of state", () => {
  it.effect(
    "give a shallow book every half second beside a deep one every 5 s",
    onServer(function* (server) {
      yield* server.setBook("ETH", deep)
      const shallow = yield* watch("orderbook", { symbol: "ETH", depth: 5 })
      const whole = yield* watch("orderbook", { symbol: "ETH", depth: 6 })
      yield* TestClock.adjust("5 seconds")
      expect(shallow.seen.map(({ bids }) => bids.length)).toEqual(Array(11).fill(5))
      expect(whole.seen.map(({ bids }) => bids.length)).toEqual([6, 6])
    }, paced),
  )

  it.effect(
    "do not pass a late frame of the fast feed for a deep book",
    onServer(function* (server) {
      const whole = yield* watch("orderbook", { symbol: "ETH" })
      yield* server.send({ channel: "l2Book", data: { coin: "ETH", time: 1, levels: [[], []], fast: true } })
      expect(whole.seen).toHaveLength(1)
    }),
  )

  it.effect(
    "renew a subscription that has stopped, with a warning, and leave the others alone",
    onServer(function* (server) {
      const [book] = [yield* watch("orderbook", { symbol: "ETH" }), yield* watch("prices")]
      yield* server.muteSubscriptions({ type: "l2Book" })
      yield* server.setBook("ETH", deep)
      yield* TestClock.adjust("41 seconds")
      expect(book.seen.map(({ bids }) => bids.length)).toEqual([0, 20])
      yield* TestClock.adjust("1 minute")
      const asked = (yield* framesOf(server, "subscribe")).map(({ subscription }) => subscription.type)
      expect(asked).toEqual(["l2Book", "allMids", "l2Book"])
      expect(server.warnings).toEqual([expect.stringContaining("l2Book ETH")])
    }, paced),
  )

  it.effect(
    "renew less and less often, and warn once, while the ticks stay away",
    onServer(function* (server) {
      yield* watch("orderbook", { symbol: "ETH" })
      yield* TestClock.adjust("9 minutes")
      expect(yield* framesOf(server, "subscribe")).toHaveLength(5)
      expect(server.warnings).toHaveLength(1)
    }),
  )

  it.effect.each([
    ["prices", {}],
    ["orderbook", { symbol: "ETH" }],
    ["candle", { symbol: "ETH", interval: "1m" }],
    ["positions", { address: alice }],
    ["spotBalances", { address: alice }],
  ])("give a reader of %s that starts in an outage nothing until it ends", ([channel, params]) =>
    onServer(function* (server) {
      yield* server.setCandle("ETH", "1m", { t: start, c: "1.0" })
      yield* watch(channel, params)
      yield* server.setOnline(false)
      const late = yield* watch(channel, params)
      expect(late.seen).toEqual([])
      yield* server.setOnline(true)
      yield* TestClock.adjust("1 second")
      expect(late.seen).not.toEqual([])
    })(),
  )

  it.effect(
    "keep prices flowing, each with its time, past a spot id that no list names",
    onServer(function* (server) {
      yield* server.setMids({ "@107": "28.7", "@9": "1.0" })
      const prices = yield* watch("prices")
      yield* floodWithReads
      yield* TestClock.adjust("90 seconds")
      expect(prices.seen.map(({ timestamp }) => timestamp - start)).toEqual(
        Array.from({ length: 19 }, (_, at) => at * 5000),
      )
      expect(prices.seen.at(-1).prices).toEqual({ "HYPE/USDC": "28.7", "@9": "1" })
      expect(yield* requestsOf(server, "spotMeta")).toHaveLength(1)
    }, paced),
  )

  it.effect(
    "wait a second at most for the names of spot pairs",
    onServer(function* (server) {
      yield* RateLimiter.withPriority(floodWithReads, "sync")
      yield* server.setMids({ "@107": "28.7" })
      const prices = yield* watch("prices")
      yield* TestClock.adjust("1 second")
      expect(prices.seen).toEqual([{ prices: { "@107": "28.7" }, timestamp: start }])
    }),
  )
})

describe("Hyperliquid's connection", () => {
  it.effect(
    "shows its state, and warns when it is down",
    onServer(function* (server) {
      const states = yield* collect(Feed.connectionState("hyperliquid"))
      const prices = yield* watch("prices")
      yield* outage(server)
      yield* prices.stop
      expect(states.seen.map(({ _tag }) => _tag)).toEqual([
        "Idle",
        "Connecting",
        "Connected",
        "Reconnecting",
        "Connected",
        "Idle",
      ])
      expect(server.warnings).toEqual([expect.stringContaining("hyperliquid.test")])
    }),
  )
})
