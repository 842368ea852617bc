import { describe, expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { alice, hyperliquid, onServer, outage, read, requestsOf, stalled, start, watch } from "./harness.js"

const bids = (...prices) => ({ bids: prices.map((price) => [price, "1.0"]), asks: [] })
const pricesOf = (book) => book.bids.map(({ price }) => price)
const minute = 60_000

describe("Hyperliquid's feeds of state", () => {
  it.effect(
    "loses the bid at 101 when the book after a reconnect has 100 and 99",
    onServer(function* (server) {
      yield* server.setBook("ETH", bids("101.0"))
      const books = yield* watch("orderbook", { symbol: "ETH" })
      yield* outage(server, server.setBook("ETH", bids("100.0", "99.0")))
      expect(books.seen.map(pricesOf)).toEqual([["101"], ["100", "99"]])
    }),
  )

  it.effect(
    "cuts one upstream book to each reader's depth",
    onServer(function* (server) {
      yield* server.setBook("ETH", {
        ...bids("3.0", "2.0", "1.0"),
        asks: [
          ["4.0", "0.5"],
          ["5.0", "6.0"],
        ],
      })
      const top = yield* watch("orderbook", { symbol: "ETH", depth: 1 })
      const whole = yield* watch("orderbook", { symbol: "ETH", depth: 5 })
      expect(top.seen).toEqual([
        {
          provider: "hyperliquid",
          symbol: "ETH",
          bids: [{ price: "3", size: "1" }],
          asks: [{ price: "4", size: "0.5" }],
          timestamp: start,
        },
      ])
      expect(whole.seen.map(pricesOf)).toEqual([["3", "2", "1"]])
      expect(yield* read("orderbook", { symbol: "ETH", depth: 1 })).toEqual(top.seen[0])
      expect((yield* server.traffic).frames).toEqual([
        '{"method":"subscribe","subscription":{"type":"bbo","coin":"ETH"}}',
        '{"method":"subscribe","subscription":{"type":"l2Book","coin":"ETH","fast":true}}',
      ])
    }),
  )

  it.effect(
    "gives a book of depth 1 on each change, between the venue's ticks",
    onServer(
      function* (server) {
        const top = yield* watch("orderbook", { symbol: "ETH", depth: 1 })
        for (const prices of [["1.0"], ["2.0"], ["2.0", "1.0"], []]) yield* server.setBook("ETH", bids(...prices))
        yield* TestClock.adjust("5 seconds")
        expect(top.seen.map(pricesOf)).toEqual([["1"], ["2"], []])
        expect(yield* requestsOf(server, "l2Book")).toEqual([])
      },
      { paced: true },
    ),
  )

  it.effect(
    "reads the best prices of a quiet market, at the start and after an outage",
    onServer(
      function* (server) {
        yield* server.setBook("ETH", bids("3.0", "2.0"))
        const top = yield* watch("orderbook", { symbol: "ETH", depth: 1 })
        yield* TestClock.adjust("2 seconds")
        yield* outage(server, server.setBook("ETH", bids("4.0", "3.0")))
        expect(top.seen.map(pricesOf)).toEqual([["3"], ["4"]])
      },
      { paced: true },
    ),
  )

  it.effect(
    "gives a slow reader the newest book",
    onServer(function* (server) {
      const books = yield* stalled(hyperliquid("orderbook", { symbol: "ETH" }))
      for (const price of ["1.0", "2.0", "3.0"]) yield* server.setBook("ETH", bids(price))
      yield* books.resume
      expect(books.seen.map(pricesOf)).toEqual([[], ["3"]])
    }),
  )

  it.effect(
    "keeps ten decimals, and leaves a null liquidation price absent",
    onServer(function* (server) {
      yield* server.setMids({ ETH: "0.0000306612" })
      yield* server.setCandle("ETH", "1d", { t: start, c: "1.0", v: "3495670.8399999999" })
      yield* server.setBalances(alice, [{ coin: "HYPE", total: "12345678.0000000001", hold: "0.2" }])
      yield* server.setPositions(alice, [
        { coin: "ETH", szi: "0.1334", entryPx: "1705.82", positionValue: "227.675114", liquidationPx: null },
        {
          coin: "BTC",
          szi: "-2.0",
          entryPx: "30.0",
          liquidationPx: "35.8559189474",
          leverage: { type: "isolated", value: 3 },
        },
      ])
      const [{ prices }] = (yield* watch("prices")).seen
      const [candle] = (yield* watch("candle", { symbol: "ETH", interval: "1d" })).seen
      const [balances] = (yield* watch("spotBalances", { address: alice })).seen
      const [positions] = (yield* watch("positions", { address: alice })).seen
      expect(prices).toEqual({ ETH: "0.0000306612" })
      expect(candle.volume).toBe("3495670.8399999999")
      expect(balances).toEqual([{ coin: "HYPE", total: "12345678.0000000001", hold: "0.2" }])
      expect(positions).toMatchObject([
        { side: "LONG", size: "0.1334", markPrice: "1706.71", marginMode: "CROSS" },
        { side: "SHORT", size: "2", liquidationPrice: "35.8559189474", marginMode: "ISOLATED", leverage: 3 },
      ])
      expect(positions[0]).not.toHaveProperty("liquidationPrice")

      expect(yield* read("prices")).toEqual({ prices, timestamp: start })
      expect(yield* read("candle", { symbol: "ETH", interval: "1d" })).toEqual([candle])
      expect(yield* read("spotBalances", { address: alice })).toEqual(balances)
      expect(yield* read("positions", { address: alice })).toEqual(positions)
    }),
  )

  it.effect(
    "drops a position that has closed",
    onServer(function* (server) {
      yield* server.setPositions(alice, [{ coin: "ETH", szi: "1.0", entryPx: "2000.0" }])
      const positions = yield* watch("positions", { address: alice })
      yield* server.setPositions(alice, [{ coin: "ETH", szi: "0.0", entryPx: "2000.0" }])
      expect(positions.seen.map((all) => all.length)).toEqual([1, 0])
    }),
  )

  it.effect(
    "routes candles by coin and interval, and fills in those of an outage",
    onServer(function* (server) {
      const minutes = yield* watch("candle", { symbol: "ETH", interval: "1m" })
      const months = yield* watch("candle", { symbol: "ETH", interval: "1M" })
      const candle = (at, c) => server.setCandle("ETH", "1m", { t: start + at * minute, c })
      yield* candle(0, "1.0")
      yield* outage(server, Effect.all([candle(0, "2.0"), candle(1, "3.0"), candle(2, "4.0")]))
      yield* candle(1, "9.0")
      const closes = minutes.seen.map(({ openTime, close }) => `${(openTime - start) / minute}:${close}`)
      expect([...new Set(closes)]).toEqual(["0:1", "0:2", "1:3", "2:4"])
      expect(months.seen).toEqual([])
    }),
  )

  it.effect(
    "fails with Gap when the candles of an outage cannot be read",
    onServer(function* (server) {
      const candles = yield* watch("candle", { symbol: "ETH", interval: "1m" })
      yield* server.setCandle("ETH", "1m", { t: start, c: "1.0" })
      yield* outage(server, server.setReply("candleSnapshot", { status: 403, body: "no" }))
      const message = expect.stringContaining("since 2026-01-01T00:00:00.000Z")
      expect(yield* candles.error).toMatchObject({ reason: "Gap", message })
    }),
  )

  it.effect(
    "gives a slow reader the last state of every candle",
    onServer(function* (server) {
      const candles = yield* stalled(hyperliquid("candle", { symbol: "ETH", interval: "1m" }))
      for (const [at, c] of [
        [0, "1"],
        [0, "2"],
        [0, "3"],
        [1, "4"],
        [1, "5"],
      ]) {
        yield* server.setCandle("ETH", "1m", { t: start + at * minute, c })
      }
      yield* candles.resume
      expect(candles.seen.map(({ close }) => close)).toEqual(["1", "3", "5"])
    }),
  )

  it.effect(
    "reads the latest candles, oldest first",
    onServer(function* (server) {
      for (const ago of [3, 2, 1, 0]) yield* server.setCandle("ETH", "1m", { t: start - ago * minute, c: `${ago}` })
      const candles = yield* read("candle", { symbol: "ETH", interval: "1m", limit: 2 })
      expect(candles.map(({ close }) => close)).toEqual(["1", "0"])
    }),
  )
})

describe("Hyperliquid's symbols", () => {
  const perps = ["ETH", "kPEPE", "xyz:TSLA"]

  it.effect(
    "takes a neutral symbol or the venue's id",
    onServer(
      function* (server) {
        yield* server.setMids({ "@107": "28.7", "#14720": "0.5", kPEPE: "0.0016" })
        for (const [asked, symbol] of [
          ["HYPE/USDC", "HYPE/USDC"],
          ["@107", "HYPE/USDC"],
          ["PURR/USDC", "PURR/USDC"],
          ["kPEPE", "kPEPE"],
          ["xyz:TSLA", "xyz:TSLA"],
          ["#14720", "#14720"],
        ]) {
          expect((yield* watch("orderbook", { symbol: asked })).seen).toMatchObject([{ symbol }])
        }
        const [coins] = (yield* server.traffic).sockets
        expect(coins.map(({ coin }) => coin)).toEqual(["@107", "PURR/USDC", "kPEPE", "xyz:TSLA", "#14720"])
        expect((yield* read("prices")).prices).toEqual({ "HYPE/USDC": "28.7", "#14720": "0.5", kPEPE: "0.0016" })
      },
      { perps },
    ),
  )

  it.effect(
    "fails a bad symbol alone, and never sends it",
    onServer(
      function* (server) {
        const good = yield* watch("orderbook", { symbol: "ETH" })
        for (const symbol of ["NOPE", "KPEPE", "@9999", "A/B", "xyz:NOPE", "nope:TSLA", "#1", "__proto__", ":"]) {
          const expected = { _tag: "FeedError", reason: "UnknownSymbol", provider: "hyperliquid" }
          expect(yield* (yield* watch("orderbook", { symbol })).error).toMatchObject(expected)
          expect(yield* (yield* watch("candle", { symbol, interval: "1m" })).error).toMatchObject(expected)
          expect(yield* Effect.flip(read("orderbook", { symbol }))).toMatchObject(expected)
        }
        expect((yield* Effect.flip(read("orderbook", { symbol: "KPEPE" }))).message).toContain('Did you mean "kPEPE"?')
        yield* server.setBook("ETH", bids("1.0"))
        expect(good.seen.map(pricesOf)).toEqual([[], ["1"]])
        expect(yield* server.traffic).toMatchObject({ connections: { length: 1 }, frames: { length: 1 } })
        expect(yield* requestsOf(server, "meta")).toHaveLength(2)
      },
      { perps },
    ),
  )

  it.effect(
    "ends the stream of a coin that has vanished, instead of losing every socket to it",
    onServer(function* (server) {
      const doomed = yield* watch("orderbook", { symbol: "SOL" })
      const good = yield* watch("orderbook", { symbol: "ETH" })
      yield* outage(server, Effect.all([server.setListed("SOL", false), server.setBook("ETH", bids("7.0"))]))
      expect(yield* doomed.error).toMatchObject({ reason: "UnknownSymbol" })
      expect(pricesOf(good.seen.at(-1))).toEqual(["7"])
      expect((yield* server.traffic).sockets).toMatchObject([[{ coin: "ETH" }]])
    }),
  )

  it.effect(
    "finds a market that was listed later",
    onServer(function* (server) {
      yield* Effect.flip(read("orderbook", { symbol: "NEW" }))
      yield* server.setListed("NEW", true)
      yield* TestClock.adjust("10 seconds")
      expect(yield* read("orderbook", { symbol: "NEW" })).toMatchObject({ symbol: "NEW" })
    }),
  )

  it.effect(
    "names the intervals that it has",
    onServer(function* (server) {
      for (const interval of ["1s", "7m", "1H"]) {
        const error = yield* (yield* watch("candle", { symbol: "ETH", interval })).error
        expect(error).toMatchObject({ _tag: "FeedError", reason: "UnsupportedInterval" })
        expect(error.message).toContain("1m, 3m, 5m")
      }
      expect(yield* server.traffic).toMatchObject({ connections: [], requests: [] })
    }),
  )

  it.effect(
    "merges the builder dexes that are asked for",
    onServer(
      function* (server) {
        const [prices, positions] = [yield* watch("prices"), yield* watch("positions", { address: alice })]
        yield* server.setMids({ ETH: "2000.0", "xyz:TSLA": "400.0" })
        yield* server.setMids({ ETH: "2001.0" })
        yield* server.setPositions(
          alice,
          ["ETH", "xyz:TSLA"].map((coin) => ({ coin, szi: "1.0", entryPx: "5.0" })),
        )
        expect(prices.seen.at(-1).prices).toEqual({ ETH: "2001", "xyz:TSLA": "400" })
        expect(positions.seen.at(-1).map(({ asset }) => asset.assetId)).toEqual(["ETH", "xyz:TSLA"])
        expect(yield* read("positions", { address: alice })).toEqual(positions.seen.at(-1))
      },
      { perps, dexes: ["xyz"] },
    ),
  )

  it.effect(
    "refuses a builder dex that does not exist",
    onServer(
      function* () {
        expect(yield* (yield* watch("prices")).error).toMatchObject({ _tag: "InvalidInput", field: "dexes" })
      },
      { dexes: ["nope"] },
    ),
  )
})
