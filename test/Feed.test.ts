import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, DateTime, Effect, Fiber, Layer, Stream } from "effect"
import { Exchange, Feed } from "effect-dango"
import { HyperliquidServer, Sandbox } from "effect-dango/testing"
import { alice, plain, settle } from "./venues/hyperliquid/feed/harness.js"

const first = (options) => Effect.map(Effect.flatten(Stream.runHead(Feed.subscribe(options))), plain)
const level = (price) => ({ price: BigDecimal.unsafeFromNumber(price), size: BigDecimal.unsafeFromNumber(1) })

const layerPaper = Feed.layerProvider(
  "paper",
  Effect.succeed({
    subscribe: {
      orderbook: ({ symbol }) =>
        Stream.make({
          provider: "paper",
          symbol,
          bids: [level(2), level(1)],
          asks: [],
          timestamp: DateTime.unsafeMake(0),
        }),
    },
  }),
)

describe("providers", () => {
  const layers = { d: Sandbox.layerClient(), h: HyperliquidServer.layerClient(), p: layerPaper }

  it.effect.each(["dhp", "dph", "hdp", "hpd", "pdh", "phd"])("merge in the order %s", (order) =>
    Effect.gen(function* () {
      for (const provider of ["dango", "hyperliquid", "paper"]) {
        expect(yield* first({ channel: "orderbook", provider, symbol: "ETH" })).toMatchObject({
          provider,
          symbol: "ETH",
        })
      }
    }).pipe(Effect.provide(Layer.mergeAll(...[...order].map((key) => layers[key])))),
  )

  it.effect("that are missing say which layer gives them", () =>
    Effect.gen(function* () {
      for (const [provider, advice] of [
        ["dango", "Dango.layerPublic"],
        ["hyperliquid", "Feed.layerHyperliquid"],
        ["toString", "Feed.layerProvider"],
      ]) {
        for (const call of [first, Feed.read]) {
          const error = yield* Effect.flip(call({ channel: "prices", provider }))
          expect(error).toMatchObject({ _tag: "FeedError", reason: "ProviderNotInstalled", provider })
          expect(error.message).toContain(advice)
          expect(error.message).toContain("Installed: paper.")
        }
      }
    }).pipe(Effect.provide(layerPaper)),
  )

  it.effect("of your own get depth for free, and may leave channels out", () =>
    Effect.gen(function* () {
      const book = { channel: "orderbook", provider: "paper", symbol: "ETH", depth: 1 }
      expect((yield* first(book)).bids).toEqual([{ price: "2", size: "1" }])
      expect(yield* Effect.flip(first({ channel: "prices", provider: "paper" }))).toMatchObject({
        reason: "UnsupportedChannel",
      })
      expect(yield* Effect.flip(Feed.read(book))).toMatchObject({ reason: "UnsupportedChannel" })
    }).pipe(Effect.provide(layerPaper)),
  )

  it.effect("installed as a layer come before the client in the context", () => {
    const other = Layer.provide(
      Feed.layerDango,
      Layer.fresh(Sandbox.layerClient({ prices: { "perp/ethusd": "3000" } })),
    )
    return Effect.gen(function* () {
      expect((yield* first({ channel: "prices", provider: "dango" })).prices.ETH).toBe("3000")
    }).pipe(Effect.provide(Layer.merge(other, Sandbox.layerClient())))
  })

  it.effect.each([
    [undefined, "channel"],
    [{ channel: "ticker", provider: "paper" }, "channel"],
    [{ channel: "prices" }, "provider"],
    [{ channel: "prices", provider: "paper", depth: 1 }, "depth"],
    [{ channel: "orderbook", provider: "paper" }, "symbol"],
    [{ channel: "orderbook", provider: "paper", symbol: "E".repeat(257) }, "symbol"],
    [{ channel: "orderbook", provider: "paper", symbol: "ETH", depth: 0 }, "depth"],
    [{ channel: "orderbook", provider: "paper", symbol: "ETH", dept: 5 }, "dept"],
    [{ channel: "fills", provider: "paper", address: alice, since: "yesterday" }, "since"],
  ])("never see bad options (%#)", ([options, field]) =>
    Effect.gen(function* () {
      for (const call of [first, Feed.read]) {
        expect(yield* Effect.flip(call(options))).toMatchObject({ _tag: "InvalidInput", field })
      }
    }).pipe(Effect.provide(layerPaper)),
  )
})

describe("one strategy", () => {
  /** Lifts the best offer, and reports what became of it. It knows nothing of the venue but how to send an order. */
  const strategy = Effect.fnUntraced(function* (provider, address, buy) {
    const next = (channel, wanted) =>
      Feed.subscribe({ channel, provider, address }).pipe(
        Stream.flattenIterables,
        Stream.find(wanted),
        Stream.runHead,
        Effect.flatten,
        Effect.fork,
      )
    const waiting = yield* Effect.all([
      next("fills", ({ asset }) => asset.displaySymbol === "ETH"),
      next("orderUpdates", ({ status }) => status === "FILLED"),
      next("positions", ({ asset }) => asset.displaySymbol === "ETH"),
    ])
    const { asks } = yield* first({ channel: "orderbook", provider, symbol: "ETH", depth: 1 })
    yield* settle
    yield* buy("0.5", asks[0].price)
    const [fill, order, position] = plain(yield* Effect.forEach(waiting, Fiber.join))
    const { prices } = yield* first({ channel: "prices", provider })
    const candle = yield* first({ channel: "candle", provider, symbol: "ETH", interval: "1h" })
    const balances = yield* first({ channel: "spotBalances", provider, address })
    return [
      `${fill.classification}: ${fill.side} ${fill.size} at ${fill.price} as ${fill.liquidity}`,
      `${order.orderId === fill.orderId} ${order.filledSize}/${order.originalSize}`,
      `${position.side} ${position.size} from ${position.entryPrice}`,
      `mid ${prices.ETH}, close ${candle.close}, ${balances[0].total} ${balances[0].coin}`,
    ]
  })

  const report = [
    "Opened Long: BUY 0.5 at 2002 as taker",
    "true 0.5/0.5",
    "LONG 0.5 from 2002",
    "mid 2000, close 2002, 100 USDC",
  ]

  it.effect.each(["graphql", "rest"])("runs unchanged on Hyperliquid and on Dango over %s", (api) =>
    Effect.gen(function* () {
      const exchange = yield* Exchange.Exchange
      const onDango = (size, limitPrice) => exchange.submitLimitOrder({ pairId: "perp/ethusd", size, limitPrice })
      expect(yield* strategy("dango", exchange.address, onDango)).toEqual(report)

      const server = yield* HyperliquidServer.HyperliquidServer
      yield* server.setMids({ ETH: "2000.0" })
      yield* server.setBook("ETH", { bids: [["1998.0", "5.0"]], asks: [["2002.0", "5.0"]] })
      yield* server.setBalances(alice, [{ coin: "USDC", total: "100.0" }])
      const onHyperliquid = (sz, px) =>
        Effect.all([
          server.updateOrders(alice, [
            { oid: 1, sz, limitPx: px },
            { oid: 1, status: "filled" },
          ]),
          server.addFills(alice, [{ oid: 1, px, sz }]),
          server.setPositions(alice, [{ coin: "ETH", szi: sz, entryPx: px }]),
          server.setCandle("ETH", "1h", { t: 0, c: px, v: sz }),
        ])
      expect(yield* strategy("hyperliquid", alice, onHyperliquid)).toEqual(report)
    }).pipe(
      Effect.provide(Layer.merge(Sandbox.layerClient({ api, balance: 100_000_000n }), HyperliquidServer.layerClient())),
    ),
  )
})
