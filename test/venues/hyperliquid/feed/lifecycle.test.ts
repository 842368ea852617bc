import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, TestClock } from "effect"
import { Feed, RetryPolicy } from "effect-dango"
import { HyperliquidServer } from "effect-dango/testing"
import { alice, bob, framesOf, onServer, outage, read, reconnect, requestsOf, start, watch } from "./harness.js"

const connections = (server) => Effect.map(server.traffic, (traffic) => traffic.connections.length)

describe("Hyperliquid's socket", () => {
  it.effect(
    "connects for the first reader, shares a subscription, and closes after the last",
    onServer(function* (server) {
      yield* TestClock.adjust("1 minute")
      expect(yield* server.traffic).toEqual({ connections: [], sockets: [], frames: [], requests: [] })
      const [first, second] = [yield* watch("prices"), yield* watch("prices")]
      const book = yield* watch("orderbook", { symbol: "ETH" })
      expect(second.seen).toEqual([{ prices: {}, timestamp: start + 60_000 }])
      expect(yield* framesOf(server, "subscribe")).toHaveLength(2)
      yield* first.stop
      expect(yield* framesOf(server, "unsubscribe")).toEqual([])
      yield* second.stop
      expect(yield* framesOf(server, "unsubscribe")).toEqual([
        { method: "unsubscribe", subscription: { type: "allMids" } },
      ])
      yield* book.stop
      expect(yield* server.traffic).toMatchObject({ connections: { length: 1 }, sockets: [] })
      yield* TestClock.adjust("2 minutes")
      expect(yield* server.traffic).toMatchObject({ connections: { length: 1 }, sockets: [] })
    }),
  )

  it.effect(
    "backs off from 150 ms to 10 s, then sends again only what still runs",
    onServer(function* (server) {
      yield* watch("prices")
      const ended = yield* watch("spotBalances", { address: alice })
      yield* server.setOnline(false)
      // The first seven delays sum to 19,050 ms, and each has 20% of jitter.
      for (const [elapsed, tries] of [
        [119, 0],
        [181, 1],
        [550, 2],
        [1300, 3],
        [22_000, 7],
      ]) {
        yield* TestClock.setTime(start + elapsed)
        expect(yield* connections(server)).toBe(1 + tries)
      }
      yield* TestClock.adjust("100 seconds")
      expect((yield* connections(server)) - 8).toBeOneOf([10, 11, 12, 13])
      yield* ended.stop
      yield* outage(server)
      expect((yield* server.traffic).sockets).toEqual([[{ type: "allMids" }]])
      expect(yield* framesOf(server, "subscribe")).toHaveLength(3)
    }),
  )

  it.effect(
    "pings every 30 s, and leaves a socket that stays open but says nothing",
    onServer(function* (server) {
      const prices = yield* watch("prices")
      yield* TestClock.adjust("29 seconds")
      expect(yield* framesOf(server, "ping")).toHaveLength(0)
      yield* TestClock.adjust("62 seconds")
      expect(yield* framesOf(server, "ping")).toHaveLength(3)
      expect(yield* connections(server)).toBe(1)
      yield* server.stallSockets
      yield* server.setMids({ ETH: "1.0" })
      const late = yield* watch("spotBalances", { address: alice })
      yield* TestClock.adjust("40 seconds")
      expect(yield* connections(server)).toBe(2)
      expect(prices.seen.at(-1).prices).toEqual({ ETH: "1" })
      expect(late.seen).toEqual([[]])
    }),
  )

  it.effect(
    "fails with Closed under a policy of no retries",
    onServer(function* (server) {
      const prices = yield* RetryPolicy.locally(watch("prices"), RetryPolicy.none)
      yield* server.dropSockets
      expect(yield* prices.error).toMatchObject({ _tag: "WsError", reason: "Closed" })
    }),
  )

  it.effect(
    'ends nothing for "Already subscribed", or for frames that are not its own',
    onServer(function* (server) {
      const books = yield* watch("orderbook", { symbol: "ETH" })
      const echo = '{"type":"l2Book","coin":"ETH","nSigFigs":null,"mantissa":null,"fast":false}'
      for (const frame of [
        { channel: "error", data: `Already subscribed: ${echo}` },
        { channel: "error", data: `Already unsubscribed: ${echo}` },
        { channel: "error", data: "Error parsing JSON into valid websocket request: {oops" },
        { channel: "somethingNew", data: [1] },
        { channel: "l2Book", data: { coin: "BTC", levels: "wrong" } },
        { channel: "orderUpdates", data: [] },
        "Websocket connection established.",
        null,
      ]) {
        yield* server.send(frame)
      }
      yield* TestClock.adjust("35 seconds")
      yield* server.setBook("ETH", { bids: [["1.0", "1.0"]], asks: [] })
      expect(books.seen).toHaveLength(2)
      expect(yield* connections(server)).toBe(1)
    }),
  )

  it.effect.each([
    ["Subscription", { channel: "error", data: 'Invalid subscription {"coin":"BTC","type":"l2Book"}' }],
    [
      "Subscription",
      {
        channel: "error",
        data: 'Error parsing JSON into valid websocket request: {"method":"subscribe","subscription":{"type":"l2Book","coin":"BTC"}}',
      },
    ],
    ["Decode", { channel: "l2Book", data: { coin: "BTC", time: 1, levels: [[{ px: 1.5, sz: "1" }], []] } }],
  ])("ends only the stream at fault, with %s", ([reason, frame]) =>
    onServer(function* (server) {
      const [bad, good] = [yield* watch("orderbook", { symbol: "BTC" }), yield* watch("orderbook", { symbol: "ETH" })]
      yield* server.send(frame)
      expect(yield* bad.error).toMatchObject({ _tag: "WsError", reason })
      yield* server.setBook("ETH", { bids: [], asks: [] })
      expect(good.seen).toHaveLength(2)
    })(),
  )

  it.effect(
    "does not pass over a frame that is cut short",
    onServer(function* (server) {
      const fills = yield* watch("fills", { address: alice })
      yield* server.send('{"channel":"userFills","data":{"fills":[{"coin"')
      expect(yield* fills.error).toMatchObject({ reason: "Decode" })
    }),
  )

  it.effect(
    "gives a refusal that names no request to the subscription that had no answer",
    onServer(function* (server) {
      const readers = []
      for (let user = 10; user < 25; user++)
        readers.push(yield* watch("positions", { address: `0x${`${user}`.repeat(20)}` }))
      const extra = yield* watch("positions", { address: bob })
      yield* TestClock.adjust("10 seconds")
      expect((yield* extra.error).message).toContain("Cannot track more than 15 total users.")
      expect(yield* Effect.every(readers, ({ isRunning }) => isRunning)).toBe(true)
      expect(yield* connections(server)).toBe(1)
    }),
  )

  it.effect(
    "keeps REST within 1200 weight a minute",
    onServer(function* (server) {
      yield* Effect.forkScoped(Effect.replicateEffect(read("orderUpdates", { address: alice }), 70))
      yield* TestClock.adjust("59 seconds")
      // Each weighs 20, and reads may use 75% of the limit.
      expect(yield* requestsOf(server, "frontendOpenOrders")).toHaveLength(45)
      yield* TestClock.adjust("3 seconds")
      expect(yield* requestsOf(server, "frontendOpenOrders")).toHaveLength(70)
    }),
  )
})

// The scripted server stands in for the platform, so these URLs are recorded and never reached.
describe("Hyperliquid's URLs", () => {
  const using = (options, test) =>
    Effect.flatMap(HyperliquidServer.HyperliquidServer, (server) => Effect.gen(() => test(server))).pipe(
      Effect.scoped,
      Effect.provide(Layer.provideMerge(Feed.layerHyperliquid(options), HyperliquidServer.layer())),
    )
  const providersUrl = "https://lists.test/v1/perps/providers"

  it.effect.each([
    [undefined, "wss://api.hyperliquid.xyz/ws", ["https://api.hyperliquid.xyz/info"]],
    [{ wsUrl: "wss://a.test/ws", infoUrl: "http://b.test/info" }, "wss://a.test/ws", ["http://b.test/info"]],
    [{ wsUrl: "ws://a.test:81/proxy/ws?key=1" }, "ws://a.test:81/proxy/ws?key=1", ["http://a.test:81/proxy/info"]],
    [{ wsUrl: "ws://a.test" }, "ws://a.test/", ["http://a.test/info"]],
    [{ infoUrl: "https://b.test/info" }, "wss://b.test/ws", ["https://b.test/info"]],
    [{ providersUrl }, "wss://hyperliquid.test/ws", [providersUrl, "https://hyperliquid.test/info"]],
    [{ providersUrl, wsUrl: "wss://a.test/ws" }, "wss://a.test/ws", ["https://a.test/info"]],
  ])("follow from %j", ([options, wsUrl, urls]) =>
    using(options, function* (server) {
      yield* Effect.all([watch("orderbook", { symbol: "ETH" }), watch("prices")])
      const { connections, requests } = yield* server.traffic
      expect(connections).toEqual([wsUrl])
      expect(requests.map(({ url }) => url)).toEqual(urls)
    }),
  )

  it.effect("are sought again after a list of providers that has none", () =>
    using({ providersUrl }, function* (server) {
      for (const providers of [[], [{ key: "hyperliquid" }], [{ key: "hyperliquid", wsUrl: "https://a.test" }]]) {
        yield* server.setReply("providers", { body: { providers } })
        expect(yield* (yield* watch("prices")).error).toMatchObject({ _tag: "FeedError", reason: "Discovery" })
      }
      const providers = [
        null,
        { key: "other", wsUrl: 5 },
        { key: "hyperliquid", wsUrl: "wss://found.test/ws", extra: {} },
      ]
      yield* server.setReply("providers", { body: { providers } })
      yield* watch("prices")
      yield* reconnect
      expect((yield* server.traffic).connections).toEqual(["wss://found.test/ws"])
    }),
  )

  it.effect.each([
    [{ wsUrl: "https://a.test" }, "wsUrl"],
    [{ infoUrl: "nonsense" }, "infoUrl"],
    [{ wsURL: "wss://a.test" }, "wsURL"],
    [{ socket: { bufferSize: 0 } }, "bufferSize"],
  ])("refuse %j", ([options, field]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(
        Layer.build(Layer.provide(Feed.layerHyperliquid(options), HyperliquidServer.layer())),
      )
      expect(error).toMatchObject({ _tag: "InvalidInput", field })
    }).pipe(Effect.scoped),
  )
})
