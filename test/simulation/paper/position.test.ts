import { expect, it } from "@effect/vitest"
import { BigDecimal, Effect, Logger, Random, TestClock } from "effect"
import { holds } from "../../trading/traderSuite.js"
import { afterCandle, backtest, book, candles, eth, fillLine, fillsOf, format, trade } from "../backtest/harness.js"
import { decimal, rateOf, scripted } from "./harness.js"

const free = { makerFee: "0", takerFee: "0" }
const around = (price, size = 100) => book(0, [[price - 1, size]], [[price + 1, size]])

const onBook = Effect.fnUntraced(function* (options = {}, more = []) {
  const market = yield* scripted(["orderbook", "trades", ...more], { ...free, ...options })
  yield* market.push(around(100))
  return market
})

const orders = (trader) =>
  Effect.map(trader.account, ({ openOrders }) =>
    openOrders.map(({ type, remainingSize, status }) => `${type} ${format(remainingSize)} ${status}`),
  )

it.scoped("an entry's stop waits, covers what has filled, and outlives the rest of the entry", () =>
  Effect.gen(function* () {
    const { trader, push, filled } = yield* onBook()
    const { orderId } = yield* trader.place(eth("BUY", "3", { price: "98", stopLoss: "90" }))
    expect(yield* orders(trader)).toEqual(["LIMIT 3 OPEN", "STOP_MARKET 3 WAITING"])
    const waiting = (yield* trader.account).openOrders[1]
    yield* push(trade(1, 97, 1))
    expect(yield* orders(trader)).toEqual(["LIMIT 2 PARTIALLY_FILLED", "STOP_MARKET 1 OPEN"])
    yield* trader.cancel({ symbol: "ETH", orderId })
    expect((yield* trader.account).openOrders).toMatchObject([{ orderId: waiting.orderId, status: "OPEN" }])
    yield* push(around(89))
    expect(filled()).toEqual(["BUY 1 at 98 maker", "SELL 1 at 88 taker"])
  }),
)

it.scoped("a waiting stop can be cancelled alone", () =>
  Effect.gen(function* () {
    const { trader, push } = yield* onBook()
    yield* trader.place(eth("BUY", "1", { price: "98", stopLoss: "90", takeProfit: "120" }))
    yield* trader.cancel({ symbol: "ETH", orderId: (yield* trader.account).openOrders[1].orderId })
    yield* push(trade(1, 97, 1))
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH", "SELL 1 ETH stop 120"])
  }),
)

it.scoped("a position's stop shrinks and grows with it, and goes when it turns", () =>
  Effect.gen(function* () {
    const { trader } = yield* onBook()
    yield* trader.place(eth("BUY", "3"))
    yield* trader.setStops("ETH", { stopLoss: "90" })
    const seen = []
    for (const order of [eth("SELL", "2"), eth("BUY", "4"), eth("SELL", "6")]) {
      yield* trader.place(order)
      seen.push(yield* orders(trader))
    }
    expect(seen).toEqual([["STOP_MARKET 1 OPEN"], ["STOP_MARKET 5 OPEN"], []])
  }),
)

it.scoped("a triggered order keeps its id, rests at its limit, and brings its stop", () =>
  Effect.gen(function* () {
    const { trader, push } = yield* onBook()
    const { orderId } = yield* trader.place(eth("BUY", "1", { triggerPrice: "105", price: "106", stopLoss: "95" }))
    expect(yield* orders(trader)).toEqual(["STOP_LIMIT 1 OPEN", "STOP_MARKET 1 WAITING"])
    yield* push(around(110))
    expect((yield* trader.account).openOrders[0]).toMatchObject({ orderId, type: "LIMIT", isTrigger: false })
    yield* push(trade(1, 104, 5))
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH", "SELL 1 ETH stop 95"])
  }),
)

it.scoped("gives the average of the levels that an order took, and holds every entry to the minimum", () =>
  Effect.gen(function* () {
    const { trader, push } = yield* onBook({ instruments: { ETH: { minOrderValue: "50" } } })
    const asks = [100, 101].map((price) => [price, 1])
    yield* push(book(0, [[99, 1]], asks))
    for (const more of [{}, { price: "90" }, { triggerPrice: "110" }]) {
      expect((yield* Effect.flip(trader.place(eth("BUY", "0.4", more)))).reason).toBe("MinOrderSize")
    }
    expect(format((yield* trader.place(eth("BUY", "2"))).averagePrice)).toBe("100.5")
    expect((yield* trader.place(eth("SELL", "0.1", { reduceOnly: true }))).status).toBe("FILLED")
  }),
)

it.scoped("leverage bounds what opens, and cannot fall below what a position needs", () =>
  Effect.gen(function* () {
    const { trader } = yield* onBook()
    yield* trader.setLeverage("ETH", { leverage: 2 })
    expect((yield* Effect.flip(trader.place(eth("BUY", "25")))).reason).toBe("InsufficientMargin")
    yield* trader.place(eth("BUY", "15"))
    expect((yield* Effect.flip(trader.setLeverage("ETH", { leverage: 1 }))).reason).toBe("InsufficientMargin")
    expect((yield* Effect.flip(trader.setLeverage("ETH", { leverage: 21 }))).field).toBe("leverage")
    expect((yield* Effect.flip(trader.setLeverage("ETH", { leverage: 2, marginMode: "ISOLATED" }))).reason).toBe(
      "Other",
    )
    expect((yield* trader.account).positions).toMatchObject([{ leverage: 2, marginMode: "CROSS" }])
  }),
)

it.effect.each([
  // 195 of margin stands behind 10 at 97.5, and keeping them takes 2.5% of their value.
  [[97.5, 97.5, 70, 97.5], "80", "825"],
  [50, "50", "805"],
])("an isolated position is liquidated by itself, and loses at most its own margin: %j", ([move, price, equity]) =>
  Effect.gen(function* () {
    const { fills, finalEquity } = yield* backtest(candles(97.5, move), function* (trader) {
      yield* trader.setLeverage("ETH", { leverage: 5, marginMode: "ISOLATED" })
      yield* trader.place(eth("BUY", "10"))
      const { equity, positions, openOrders } = yield* trader.account
      expect([equity, positions[0].marginUsed, positions[0].liquidationPrice].map(format)).toEqual([
        "1000",
        "195",
        "80",
      ])
      expect(openOrders).toEqual([])
    })
    expect([fillLine(fills[1]), format(finalEquity)]).toEqual([`SELL 10 at ${price} forced`, equity])
  }),
)

it.effect("each taker on candles pays the slippage, within its limit, and no maker does", () =>
  Effect.gen(function* () {
    const fills = yield* fillsOf(
      candles(100, 100, [100, 106, 100, 100], [100, 100, 80, 80]),
      function* (trader) {
        yield* trader.place(eth("BUY", "1", { stopLoss: "90" }))
        yield* afterCandle(trader)
        yield* trader.place(eth("BUY", "1", { price: "100.1" }))
        yield* trader.place(eth("SELL", "1", { price: "105" }))
      },
      { slippage: "0.002" },
    )
    expect(fills).toEqual([
      "BUY 1 at 100.2 taker",
      "BUY 1 at 100.1 taker",
      "SELL 1 at 105 maker",
      "SELL 1 at 89.82 taker",
    ])
  }),
)

it.scoped("a taker on a book pays no slippage beside the book's", () =>
  Effect.gen(function* () {
    const { trader } = yield* onBook({ slippage: "0.002" })
    expect(format((yield* trader.place(eth("BUY", "1"))).averagePrice)).toBe("101")
  }),
)

it.scoped.each([{ slippage: "-0.001" }, { slippage: 5 }, { fundingRate: "12" }])("refuses %j", (options) =>
  Effect.gen(function* () {
    expect(yield* Effect.flip(onBook(options))).toMatchObject({ _tag: "InvalidInput", field: Object.keys(options)[0] })
  }),
)

const since = { since: new Date("2024-01-01") }
const fromStart = TestClock.setTime(since.since.getTime())

it.scoped("charges funding on the hour: the feed's last rate, and fundingRate until it has one", () =>
  Effect.gen(function* () {
    yield* fromStart
    const { trader, push } = yield* onBook({ fundingRate: "0.0001" }, ["funding"])
    const funding = Effect.map(trader.pnl(since), (pnl) => format(pnl.funding))
    yield* trader.place(eth("SELL", "2"))
    yield* TestClock.adjust("59 minutes")
    expect(yield* funding).toBe("0")
    yield* TestClock.adjust("1 minute")
    expect(yield* funding).toBe("0.02")
    yield* push({ channel: "funding", data: rateOf("-0.001", 0, { markPrice: decimal("110") }) })
    yield* TestClock.adjust("2 hours")
    expect([yield* funding, format((yield* trader.account).equity)]).toEqual(["-0.42", "997.58"])
  }),
)

it.scoped("says once that funding is missing", () => {
  const logs = []
  return Effect.gen(function* () {
    const { trader } = yield* onBook()
    yield* trader.place(eth("BUY", "1"))
    yield* TestClock.adjust("3 hours")
    expect(logs).toEqual([expect.stringContaining("leaves out funding for ETH")])
  }).pipe(
    Effect.provide(
      Logger.replace(
        Logger.defaultLogger,
        Logger.make(({ message }) => logs.push(String(message))),
      ),
    ),
  )
})

it.scoped.each(["CROSS", "ISOLATED"])(
  "pnl is the change in equity to the digit after each random step, %s",
  (marginMode) =>
    Effect.gen(function* () {
      yield* fromStart
      const { trader, push } = yield* onBook({ takerFee: "0.00045", fundingRate: "0.0000125" })
      yield* trader.setLeverage("ETH", { leverage: 20, marginMode })
      for (let step = 0; step < 60; step++) {
        const [price, size] = [yield* Random.nextIntBetween(90, 110), yield* Random.nextIntBetween(1, 3000)]
        yield* push(around(price))
        yield* Effect.either(trader.place(eth((yield* Random.nextBoolean) ? "BUY" : "SELL", `${size}e-3`)))
        yield* TestClock.adjust("25 minutes")
        const [{ realized, fees, funding }, { equity, positions }] = [yield* trader.pnl(since), yield* trader.account]
        const parts = [
          decimal("1000"),
          realized,
          BigDecimal.negate(fees),
          funding,
          ...positions.map((p) => p.unrealizedPnl),
        ]
        expect(format(BigDecimal.sumAll(parts))).toBe(format(equity))
      }
    }).pipe(Effect.withRandom(Random.make(1))),
)

it.scoped("a position that is closed in parts has an exact profit, though its average price has no end", () =>
  Effect.gen(function* () {
    yield* fromStart
    const { trader, push } = yield* onBook()
    yield* trader.place(eth("BUY", "1"))
    yield* push(around(101))
    yield* trader.place(eth("BUY", "2"))
    yield* Effect.replicateEffect(trader.place(eth("SELL", "1")), 3)
    expect([(yield* trader.pnl(since)).realized, (yield* trader.account).equity].map(format)).toEqual(["-5", "995"])
  }),
)

it.scoped("an isolated position that takes the whole balance stands", () =>
  Effect.gen(function* () {
    const { trader, push } = yield* onBook({ balance: "990" })
    yield* trader.setLeverage("ETH", { leverage: 1, marginMode: "ISOLATED" })
    yield* trader.place(eth("SELL", "10"))
    yield* push(around(100), trade(1, 100, 1))
    expect([yield* holds(trader), format((yield* trader.account).equity)]).toEqual([["SHORT 10 ETH"], "980"])
  }),
)
