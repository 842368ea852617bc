import { expect, it } from "@effect/vitest"
import { Cause, Effect, Fiber, Layer, Option, Schema, Stream, TestClock } from "effect"
import {
  Decimal,
  Exchange,
  Feed,
  Info,
  Market,
  NodeApi,
  ServerError,
  Signer,
  Subscriptions,
  Trader,
} from "effect-dango"
import { Mock, Sample } from "effect-dango/testing"
import { appConfig, collect, eth, plain, read } from "../services/support.js"

const order = { pairId: eth, size: "1" }
const down = new ServerError({ reason: "Network", message: "down" })

it.effect("gives canned answers, and records only what was run", () =>
  Effect.gen(function* () {
    const mock = Mock.info({
      pairState: () => Effect.succeedSome(Sample.pairState({ indexPrice: "1890.5" })),
      pairParams: Effect.succeed({ [eth]: Sample.pairParam({ tickSize: 0.5 }) }),
      userStates: Stream.make(Sample.userState({ positions: { [eth]: Sample.position({ size: "-2" }) } })),
    })
    const info = yield* Effect.provide(Info.Info, mock.layer)
    info.pairState("never/run")
    expect(yield* read(info.pairState(eth))).toMatchObject({ indexPrice: "1890.5", oraclePrice: "1890.5" })
    expect((yield* read(info.pairParams))[eth].tickSize).toBe("0.5")
    expect(yield* collect(info.userStates)).toMatchObject([{ margin: "10000", positions: { [eth]: { size: "-2" } } }])
    expect(mock.calls).toEqual([
      { method: "pairState", args: [eth] },
      { method: "pairParams", args: [] },
      { method: "userStates", args: [] },
    ])
  }),
)

it.effect("a member with no answer dies with its name", () =>
  Effect.gen(function* () {
    const info = yield* Effect.provide(Info.Info, Mock.info().layer)
    for (const [name, use] of [
      ["volume", info.volume("")],
      ["perpsState", info.perpsState],
      ["codes", Stream.runDrain(info.codes)],
    ]) {
      expect(Cause.pretty(yield* Effect.flip(Effect.sandbox(use)))).toContain(name)
    }
  }),
)

it.effect("a script moves on with each run, and stays at its last step", () =>
  Effect.gen(function* () {
    const answer = Mock.script(Effect.fail(down), Effect.succeed(1), Effect.succeed(2))()
    expect(yield* Effect.all([Effect.retry(answer, { times: 1 }), answer, answer])).toEqual([1, 2, 2])
  }),
)

it.effect("the exchange checks arguments as the real one does, and gives each transaction its own hash", () =>
  Effect.gen(function* () {
    const exchange = yield* Exchange.Exchange
    expect(yield* Effect.flip(exchange.submitMarketOrder({ ...order, size: 0.1 + 0.2 }))).toMatchObject({
      field: "size",
    })
    const sent = yield* Effect.all(Array(120).fill(exchange.submitMarketOrder(order)))
    expect(new Set(sent.map(({ txHash }) => txHash)).size).toBe(120)
    expect(yield* exchange.waitForTx(sent[0].txHash)).toMatchObject({ txHash: sent[0].txHash, fills: [] })
  }).pipe(Effect.provide(Mock.exchange().layer)),
)

it.effect("real services run on mocks of those below them", () =>
  Effect.gen(function* () {
    const signer = Mock.signer()
    const below = Layer.mergeAll(Mock.info().layer, signer.layer, Mock.nonceStore().layer)
    const send = Effect.flatMap(Exchange.Exchange, (exchange) => exchange.submitMarketOrder(order))
    const { tx } = yield* Effect.provide(send, Layer.provide(Exchange.layer, below))
    expect(tx).toMatchObject({
      gas_limit: 1_270_000,
      sender: (yield* Effect.provide(Signer.Signer, signer.layer)).address,
    })
    expect(signer.calls.map(({ method }) => method)).toEqual(["buildUnsignedTx", "signTx"])

    const http = Mock.httpClient({ graphql: () => Effect.succeed({ queryApp: { app_config: appConfig } }) })
    const info = Info.layer().pipe(Layer.provide(NodeApi.layerGraphQL), Layer.provide(http.layer))
    const config = yield* Effect.provide(
      Effect.flatMap(Info.Info, ({ appConfig }) => appConfig),
      info,
    )
    expect(config.addresses.perps).toBe(appConfig.addresses.perps)
    expect(http.calls[0].args[1]).toEqual({ request: { app_config: {} } })
  }),
)

it("a sample refuses what is no decimal", () => {
  expect(() => Sample.position({ size: "much" })).toThrow("Invalid size")
  expect(plain(Sample.userState({ openOrderCount: 3 })).openOrderCount).toBe(3)
})

it.effect("the functions of Subscriptions run on a mock", () =>
  Effect.gen(function* () {
    const mock = Mock.subscriptions({ pairState: () => Stream.make(Option.some(Sample.pairState({ longOi: 5 }))) })
    const states = yield* Effect.provide(collect(Subscriptions.pairState({ pairId: eth })), mock.layer)
    expect(states).toMatchObject([{ longOi: "5" }])
    expect(mock.calls).toEqual([{ method: "pairState", args: [{ pairId: eth }] }])
  }),
)

it.effect("a strategy runs on a mock Trader, which checks what it is given", () => {
  const account = Sample.account({ equity: "500", positions: [Sample.marketPosition({ symbol: "BTC", size: "0.1" })] })
  const mock = Mock.trader({ account: Effect.succeed(account) })
  return Effect.gen(function* () {
    const trader = yield* Trader.Trader
    const bid = { side: "BUY", size: "2", price: "1950" }
    expect(plain(yield* trader.place({ symbol: "BTC", side: "SELL", size: "0.1" }))).toMatchObject({
      asset: { displaySymbol: "BTC" },
      status: "FILLED",
      filledSize: "0.1",
      remainingSize: "0",
    })
    expect(plain((yield* trader.setOrders("ETH", [bid])).placed)).toMatchObject([{ price: "1950", status: "OPEN" }])
    expect(yield* Effect.flip(trader.place({ symbol: "ETH", ...bid, size: "-1" }))).toMatchObject({ field: "size" })
    expect([...(yield* Stream.runCollect(trader.changes))]).toEqual([account])
    expect(mock.calls.map(({ method }) => method)).toEqual(["place", "setOrders", "place", "changes"])
  }).pipe(Effect.provide(mock.layer))
})

it.effect("the mock Trader holds a position's calls, and notes each", () => {
  const short = Sample.marketPosition({ symbol: "BTC", side: "SHORT", size: "0.1" })
  const mock = Mock.trader({ account: Effect.succeed(Sample.account({ positions: [short] })) })
  return Effect.gen(function* () {
    const trader = yield* Trader.Trader
    yield* mock.feed.setPrices({ ETH: "2000" })
    const entry = { symbol: "ETH", side: "BUY", size: "1", idempotencyKey: "entry" }
    const placed = yield* trader.place(entry)
    expect(plain(placed)).toMatchObject({ status: "FILLED", averagePrice: "2000" })
    expect(yield* trader.place(entry)).toEqual(placed)
    expect(yield* trader.order({ idempotencyKey: "entry" })).toEqual(Option.some(placed))
    expect(plain(yield* trader.place({ symbol: "ETH", side: "BUY", size: "1", triggerPrice: "2100" }))).toMatchObject({
      status: "OPEN",
      type: "STOP_MARKET",
      triggerPrice: "2100",
    })
    yield* trader.setStops("ETH", { stopLoss: "1900" })
    expect(yield* Effect.flip(trader.setStops("ETH", { stopLos: "1" }))).toMatchObject({ _tag: "InvalidInput" })
    yield* trader.setLeverage("ETH", { leverage: 3 })
    expect(plain(yield* Effect.forEach(["BTC", "ETH"], trader.netPosition))).toEqual(["-0.1", "0"])
    expect(plain(yield* trader.pnl({ since: new Date(0) }))).toEqual({
      realized: "0",
      fees: "0",
      funding: "0",
      bySymbol: {},
    })
    expect([...(yield* Stream.runCollect(trader.fillsSince(new Date(0))))]).toEqual([])
    yield* trader.flatten()
    expect([...new Set(mock.calls.map(({ method }) => method))].join(" ")).toBe(
      "place order setStops setLeverage netPosition pnl fillsSince flatten",
    )
  }).pipe(Effect.provide(mock.layer))
})

it.effect("a strategy reads the candles that a test pushes into the mock's feed", () =>
  Effect.gen(function* () {
    const { layer, calls, feed } = Mock.trader()
    const series = { symbol: "ETH", interval: "1h" }
    const seen = []
    const strategy = (options) =>
      Effect.flatMap(Trader.Trader, ({ provider, place }) =>
        Stream.runForEach(Feed.subscribe({ provider, channel: "candle", ...series, ...options }), ({ close }) => {
          seen.push(`${options.history ?? 0}:${Decimal.format(close)}`)
          return place({ symbol: "ETH", side: "BUY", size: "1" })
        }),
      ).pipe(Effect.provide(layer), Effect.fork)

    for (const close of [1, 2, 3]) yield* feed.pushCandle({ ...series, close })
    const runs = [yield* strategy({ closed: true, history: 2 }), yield* strategy({ closed: true })]
    yield* feed.pushCandle({ ...series, close: 4, closed: false })
    yield* TestClock.adjust("1 day")
    expect(seen).toEqual(["2:2", "2:3"])
    yield* feed.pushCandle({ ...series, close: 5 })
    expect(seen.slice(2).sort()).toEqual(["0:5", "2:5"])
    expect(calls).toHaveLength(4)
    const late = feed.pushCandle({ ...series, close: 6, openTime: new Date(0) })
    expect(yield* Effect.flip(late)).toMatchObject({ _tag: "InvalidInput", field: "openTime" })
    expect(yield* Effect.flip(feed.pushCandle({ ...series, close: "x" }))).toMatchObject({ field: "close" })
    yield* feed.end
    yield* Fiber.joinAll(runs)
  }),
)

it.effect("the mock's feed gives the prices, books and funding that were set", () => {
  const { layer, feed } = Mock.trader()
  const read = (channel, rest) => Effect.map(Feed.read({ provider: "mock", channel, ...rest }), plain)
  return Effect.gen(function* () {
    expect(yield* Effect.flip(read("prices"))).toMatchObject({ _tag: "FeedError", reason: "Provider" })
    yield* feed.setPrices({ ETH: "2000", BTC: 60_000 })
    yield* feed.pushCandle({ symbol: "ETH", interval: "1m", close: "2001" })
    yield* feed.setFunding({ symbol: "ETH", rate: "0.0001" })
    yield* feed.setOrderbook({ symbol: "ETH", bids: [{ price: "1999", size: 2 }], asks: [] })
    expect((yield* read("prices")).prices).toEqual({ ETH: "2001", BTC: "60000" })
    expect(yield* read("funding", { symbol: "ETH" })).toMatchObject([{ rate: "0.0001", markPrice: "2001" }])
    expect(yield* read("orderbook", { symbol: "ETH" })).toMatchObject({ bids: [{ price: "1999", size: "2" }] })
  }).pipe(Effect.provide(layer))
})

it("samples take plain ids and decimals, and are what their Schemas take", () => {
  const order = Sample.order({ orderId: "a", originalSize: 3, filledSize: "1", triggerPrice: "1900" })
  expect(Schema.encodeSync(Market.Order)(order)).toMatchObject({ remainingSize: "2", triggerPrice: "1900" })
  expect(Schema.encodeSync(Market.Fill)(Sample.fill({ id: "b", startPosition: -1 })).startPosition).toBe("-1")
  expect(Schema.encodeSync(Market.Trade)(Sample.trade({ symbol: "SOL" })).asset.displaySymbol).toBe("SOL")
  expect(Sample.restingOrder({ orderId: "7", clientOrderId: "8" })).toMatchObject({ orderId: "7", clientOrderId: "8" })
  expect(Sample.perpsParam({ maxActionBatchSize: 2 })).toMatchObject({ maxActionBatchSize: 2, maxOpenOrders: 100 })
})
