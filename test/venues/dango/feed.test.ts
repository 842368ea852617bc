import { describe, expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { Exchange, Feed, Secret } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { collect, plain, settle, start } from "../hyperliquid/feed/harness.js"

const pairId = "perp/ethusd"
const asset = { assetId: pairId, market: "perp", displaySymbol: "ETH", displayQuote: "USD" }

const watch = (channel, params) => collect(Feed.subscribe({ channel, provider: "dango", ...params }))
const read = (channel, params) => Effect.map(Feed.read({ channel, provider: "dango", ...params }), plain)
const summary = ({ seen }) =>
  seen.flat().map(({ status, filledSize, originalSize }) => `${status} ${filledSize}/${originalSize}`)

describe.each(["graphql", "rest"])("the Dango feed over %s", (api) => {
  /** A test with empty books, our account, and another to trade against. Each step waits for the feeds. */
  const onSandbox = (test, options) => () =>
    Effect.gen(function* () {
      const sandbox = yield* Sandbox.Sandbox
      const exchange = yield* Exchange.Exchange
      const other = (yield* sandbox.createAccount({ ...(yield* Secret.random()), margin: "100000" })).address
      const execute = (sender, msg) =>
        Effect.tap(
          sandbox.executeAs(sender, [{ execute: { contract: sandbox.addresses.perps, msg, funds: {} } }]),
          settle,
        )
      const order =
        (sender) =>
        (size, limit_price, fields = {}) =>
          execute(sender, {
            trade: {
              submit_order: {
                pair_id: pairId,
                size,
                kind: { limit: { limit_price, ...fields } },
                reduce_only: fields.reduce_only ?? false,
              },
            },
          })
      const { address } = exchange
      const outage = Effect.fnUntraced(function* (meanwhile) {
        yield* Effect.all([sandbox.refuseSockets(), sandbox.dropSockets, meanwhile, sandbox.acceptSockets])
        yield* TestClock.adjust("11 seconds")
      })
      const cancelAll = execute(address, { trade: { cancel_order: "all" } })
      yield* Effect.gen(() =>
        test({ sandbox, address, other, execute, ours: order(address), theirs: order(other), outage, cancelAll }),
      )
    }).pipe(Effect.scoped, Effect.provide(Sandbox.layerClient({ api, vaultFunding: 0, ...options })), (run) =>
      Effect.zipRight(TestClock.setTime(start), run),
    )

  it.effect(
    "gives the middle of each book, or else the index, when it changes",
    onSandbox(function* ({ sandbox, ours, theirs }) {
      const prices = yield* watch("prices")
      yield* ours("1", "1990")
      yield* theirs("-1", "2001")
      yield* Effect.tap(sandbox.configure({ pairs: { "perp/xauusd": {} } }), sandbox.setPrice("perp/xauusd", "3000.5"))
      yield* settle
      expect(prices.seen.map(({ timestamp, ...rest }) => rest)).toEqual([
        { prices: { BTC: "60000", ETH: "2000", SOL: "100" } },
        { prices: { BTC: "60000", ETH: "1995.5", SOL: "100" } },
        { prices: { BTC: "60000", ETH: "1995.5", SOL: "100", XAU: "3000.5" } },
      ])
      expect(prices.seen[0].timestamp).toBeCloseTo(start, -2)
      expect(yield* read("prices")).toEqual(prices.seen.at(-1))
    }),
  )

  it.effect(
    "gives whole books by either name from one subscription, and none of an old one after a reconnect",
    onSandbox(function* ({ sandbox, ours, theirs, outage, cancelAll }) {
      yield* ours("1", "1991")
      const books = yield* watch("orderbook", { symbol: "ETH" })
      const top = yield* watch("orderbook", { symbol: pairId, depth: 1 })
      expect((yield* sandbox.sockets).subscriptions).toBe(1)
      yield* outage(Effect.all([cancelAll, ours("1", "1989"), ours("0.5", "1990"), theirs("-2", "2005")]))
      expect(books.seen[0].bids).toEqual([{ price: "1991", size: "1" }])
      expect(books.seen.at(-1).bids.map(({ price }) => price)).toEqual(["1990", "1989"])
      const book = {
        provider: "dango",
        symbol: "ETH",
        bids: [{ price: "1990", size: "0.5" }],
        asks: [{ price: "2005", size: "2" }],
      }
      expect(top.seen.at(-1)).toEqual({ ...book, timestamp: expect.closeTo(start, -5) })
      expect(yield* read("orderbook", { symbol: "ETH", depth: 1 })).toMatchObject(book)
    }),
  )

  it.effect(
    "fails an unknown symbol, a missing interval and a bad address alone",
    onSandbox(function* ({ ours }) {
      const books = yield* watch("orderbook", { symbol: "ETH" })
      for (const [channel, params, error] of [
        ["orderbook", { symbol: "NOPE" }, { _tag: "FeedError", reason: "UnknownSymbol", provider: "dango" }],
        ["candle", { symbol: "perp/nopeusd", interval: "1m" }, { reason: "UnknownSymbol" }],
        ["candle", { symbol: "ETH", interval: "3m" }, { reason: "UnsupportedInterval" }],
        ...["fills", "orderUpdates", "positions", "spotBalances"].map((channel) => [
          channel,
          { address: "0x1" },
          { _tag: "InvalidInput", field: "address" },
        ]),
      ]) {
        expect(yield* (yield* watch(channel, params)).error).toMatchObject(error)
        expect(yield* Effect.flip(read(channel, params))).toMatchObject(error)
      }
      yield* ours("1", "1990")
      expect(books.seen).toHaveLength(2)
    }),
  )

  it.effect(
    "follows a resting order to its end, and shows it to no one else",
    onSandbox(function* ({ address, other, ours, theirs }) {
      const orders = yield* watch("orderUpdates", { address })
      const others = yield* watch("orderUpdates", { address: other })
      yield* ours("0.3", "1990", { client_order_id: "7" })
      yield* theirs("-0.2", "1990")
      expect(orders.seen.at(-1)).toMatchObject([
        {
          asset,
          side: "BUY",
          type: "LIMIT",
          price: "1990",
          clientOrderId: "7",
          remainingSize: "0.1",
          filledSize: "0.2",
        },
      ])
      expect(yield* read("orderUpdates", { address })).toMatchObject(orders.seen.at(-1))
      yield* theirs("-0.1", "1990")
      expect(summary(orders)).toEqual(["OPEN 0/0.3", "PARTIALLY_FILLED 0.2/0.3", "FILLED 0.3/0.3"])
      expect(summary(others)).toEqual(["FILLED 0.2/0.2", "FILLED 0.1/0.1"])
    }),
  )

  it.effect(
    "ends an IOC order's remainder, and rests a GTC order's",
    onSandbox(function* ({ address, ours, theirs }) {
      const orders = yield* watch("orderUpdates", { address })
      yield* Effect.all([theirs("-0.1", "2000"), theirs("-0.1", "2001"), ours("1", "2001", { time_in_force: "IOC" })])
      yield* Effect.all([theirs("-0.4", "2000"), ours("1", "2000")])
      expect(summary(orders)).toEqual(["CANCELLED 0.2/1", "PARTIALLY_FILLED 0.4/1"])
      expect(orders.seen[1]).toMatchObject([{ price: "2000" }])
    }),
  )

  it.effect(
    "follows a reduce-only order that the chain cuts down and then removes",
    onSandbox(function* ({ address, ours, theirs }) {
      yield* Effect.all([
        theirs("-1", "2000"),
        ours("1", "2000"),
        ours("-1", "2050", { reduce_only: true }),
        theirs("1", "1990"),
      ])
      const orders = yield* watch("orderUpdates", { address })
      yield* Effect.all([ours("-0.4", "1990"), ours("-0.6", "1990")])
      expect(orders.seen.flat().filter(({ reduceOnly }) => reduceOnly)).toMatchObject([
        { status: "OPEN", remainingSize: "0.6", rawStatus: "order_resized" },
        { status: "CANCELLED", rawStatus: "reduce_only_resized" },
      ])
    }),
  )

  it.effect(
    "gives fills A, B and C once each and recovers a cancel, for an order older than the stream",
    onSandbox(function* ({ address, ours, theirs, outage, cancelAll }) {
      yield* Effect.all([ours("2", "1990"), theirs("-0.5", "1990")])
      const [fills, orders] = [yield* watch("fills", { address }), yield* watch("orderUpdates", { address })]
      yield* Effect.all([theirs("-0.1", "1990"), theirs("-0.2", "1990")])
      yield* outage(Effect.all([theirs("-0.3", "1990"), cancelAll]))
      expect(fills.seen.flat().map(({ size }) => size)).toEqual(["0.1", "0.2", "0.3"])
      expect(fills.seen[0]).toMatchObject([
        {
          id: "2",
          asset,
          side: "BUY",
          price: "1990",
          liquidity: "maker",
          fee: "0",
          startPosition: "0.5",
          classification: "Increased Long",
          forced: false,
        },
      ])
      expect(summary(orders).slice(-2)).toEqual(["PARTIALLY_FILLED 1.1/2", "CANCELLED 1.1/2"])
      expect((yield* read("fills", { address })).slice(1)).toEqual(fills.seen.flat())
    }),
  )

  it.effect(
    "starts fills from `since`, and goes on live",
    onSandbox(function* ({ address, ours, theirs }) {
      yield* Effect.all([
        ours("2", "1990"),
        theirs("-0.1", "1990"),
        TestClock.adjust("1 minute"),
        theirs("-0.2", "1990"),
      ])
      const since = new Date(start + 30_000)
      const fills = yield* watch("fills", { address, since })
      yield* theirs("-0.3", "1990")
      expect(fills.seen.flat().map(({ size }) => size)).toEqual(["0.2", "0.3"])
      expect(yield* read("fills", { address, since })).toEqual(fills.seen.flat())
    }),
  )

  it.effect(
    "gives positions with the liquidation price of the chain's worked example, and none at first",
    onSandbox(
      function* ({ sandbox, address, ours, theirs }) {
        expect(yield* read("positions", { address: `0x${"00".repeat(20)}` })).toEqual([])
        const positions = yield* watch("positions", { address })
        yield* Effect.all([ours("10", "2000"), theirs("-10", "2000"), sandbox.setPrice(pairId, "2010"), settle])
        expect(positions.seen[0]).toEqual([])
        expect(positions.seen.at(-1)).toEqual([
          {
            asset,
            side: "LONG",
            size: "10",
            entryPrice: "2000",
            markPrice: "2010",
            liquidationPrice: "1052.631578",
            unrealizedPnl: "100",
            leverage: 10,
            marginUsed: "2010",
            marginMode: "CROSS",
          },
        ])
        expect(yield* read("positions", { address })).toEqual(positions.seen.at(-1))
        yield* Effect.tap(sandbox.fund(address, { margin: "50000" }), settle)
        expect(positions.seen.at(-1)[0]).not.toHaveProperty("liquidationPrice")
      },
      { margin: "10000" },
    ),
  )

  it.effect(
    "gives a liquidation and both sides of its deleveraging as forced fills",
    onSandbox(
      function* ({ sandbox, address, other, execute, ours, theirs }) {
        const bidder = (yield* sandbox.createAccount({ ...(yield* Secret.random()), margin: "100000" })).address
        yield* Effect.all([ours("10", "2000"), theirs("-10", "2000"), sandbox.setPrice(pairId, "1700")])
        const kind = { limit: { limit_price: "1700" } }
        yield* execute(bidder, { trade: { submit_order: { pair_id: pairId, size: "4", kind, reduce_only: false } } })
        const [fills, counter] = [yield* watch("fills", { address }), yield* watch("fills", { address: other })]
        const orders = yield* watch("orderUpdates", { address })
        yield* execute(bidder, { maintain: { liquidate: { user: address } } })
        expect(fills.seen).toMatchObject([
          [
            { side: "SELL", size: "4", price: "1700", forced: true, classification: "Reduced Long" },
            { side: "SELL", size: "6", price: "1720", forced: true, classification: "Closed Long" },
          ],
        ])
        expect(counter.seen).toMatchObject([
          [{ side: "BUY", size: "6", price: "1720", forced: true, startPosition: "-10" }],
        ])
        expect((yield* read("fills", { address })).slice(1)).toEqual(fills.seen[0])
        expect(orders.seen).toEqual([])
      },
      { margin: "2800" },
    ),
  )

  it.effect(
    "gives bank balances in whole tokens",
    onSandbox(
      function* ({ sandbox, address }) {
        const balances = yield* watch("spotBalances", { address })
        yield* sandbox.fund(address, { denom: "bridge/eth", balance: 1_000_000_000_000_000_001n })
        yield* Effect.tap(sandbox.fund(address, { denom: "bridge/new", balance: 5n }), settle)
        expect(balances.seen[0]).toEqual([{ coin: "USDC", total: "1.5", hold: "0" }])
        expect(balances.seen.at(-1).map(({ coin, total }) => `${total} ${coin}`)).toEqual([
          "1.000000000000000001 ETH",
          "5 bridge/new",
          "1.5 USDC",
        ])
        expect(yield* read("spotBalances", { address })).toEqual(balances.seen.at(-1))
      },
      { balance: 1_500_000n },
    ),
  )

  it.effect(
    "gives candles, and fills in those of an outage",
    onSandbox(function* ({ ours, theirs, outage }) {
      const trade = (price) => Effect.all([ours("0.1", price), theirs("-0.1", price)])
      const nextMinute = TestClock.adjust("1 minute")
      const candles = yield* watch("candle", { symbol: "ETH", interval: "1m" })
      yield* trade("2000")
      yield* outage(Effect.all([trade("2001"), nextMinute, trade("2002"), nextMinute, trade("2003")]))
      const closes = candles.seen.map(({ openTime, close }) => `${(openTime - start) / 60_000}:${close}`)
      expect(closes).toEqual(["0:2000", "0:2001", "1:2002", "2:2003"])
      expect(candles.seen[1]).toEqual({
        openTime: start,
        open: "2000",
        high: "2001",
        low: "2000",
        close: "2001",
        volume: "0.2",
        closed: true,
      })
      expect(yield* read("candle", { symbol: "ETH", interval: "1m", limit: 2 })).toEqual(candles.seen.slice(-2))
    }),
  )

  it.effect(
    "fails with Gap when those candles cannot be read",
    onSandbox(function* ({ sandbox, ours, theirs, outage }) {
      const trade = Effect.all([ours("0.1", "2000"), theirs("-0.1", "2000")])
      const candles = yield* watch("candle", { symbol: "ETH", interval: "1m" })
      yield* trade
      yield* sandbox.failNext({ type: "serverError" }, { route: "history", times: 100 })
      yield* outage(Effect.all([trade, TestClock.adjust("1 minute"), trade]))
      yield* TestClock.adjust("1 minute")
      expect(yield* candles.error).toMatchObject({ reason: "Gap", cause: { _tag: "ServerError" } })
      expect(candles.seen).toHaveLength(1)
    }),
  )
})
