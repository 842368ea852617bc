import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import {
  afterCandle,
  at,
  backtest,
  book,
  candle,
  candles,
  eth,
  fillLine,
  fillsOf,
  format,
  trade,
} from "../backtest/harness.js"

/** Places the orders once the first candle has closed, or there is a book, and expects these fills. */
const rule = (name, events, orders, expected, options = {}) =>
  it.effect(name, () =>
    fillsOf(
      events,
      function* (trader) {
        if (events[0].channel === "candle") yield* afterCandle(trader)
        yield* Effect.forEach(orders, trader.place)
      },
      options,
    ).pipe(Effect.map((fills) => expect(fills).toEqual(expected))),
  )

const bracket = { stopLoss: "95", takeProfit: "105" }
const bid = (price, size = "1", more = {}) => eth("BUY", size, { price, ...more })
const ask = (price, size = "1", more = {}) => eth("SELL", size, { price, ...more })

describe("on candles", () => {
  rule(
    "a market order fills at the next open",
    candles(100, [110, 120, 90, 115]),
    [eth("BUY", "1")],
    ["BUY 1 at 110 taker"],
  )
  rule("so does a limit order that crosses", candles(100, [101, 120, 90, 115]), [bid("102")], ["BUY 1 at 101 taker"])
  rule("which rests if the open is beyond it", candles(100, [103, 120, 90, 115]), [bid("102")], ["BUY 1 at 102 maker"])
  rule("a touch fills nothing", candles(100, [100, 101, 99, 100]), [bid("99"), ask("101")], [])
  rule("a resting order gets its own price, also in a gap", candles(100, 97), [bid("99")], ["BUY 1 at 99 maker"])
  rule(
    "orders share the volume, best price first",
    candles(100, [100, 102, 97, 100, 1.5], [100, 100, 97, 100, 0], [100, 100, 97, 100, 9]),
    [bid("98"), bid("99"), ask("101")],
    ["BUY 1 at 99 maker", "BUY 0.5 at 98 maker", "BUY 0.5 at 98 maker"],
  )
  rule(
    "an unknown volume is no limit",
    [candle(0, 100), { ...candle(1, [100, 100, 97, 100, 0]), isVolumeUnknown: true }],
    [bid("99")],
    ["BUY 1 at 99 maker"],
  )
  rule(
    "longer candles of the same market do not count twice",
    [
      candle(3, 100),
      candle(4, [100, 100, 97, 100, 1]),
      { ...candle(0, [100, 100, 97, 97]), time: at(5), interval: "5m" },
    ],
    [bid("99", "2")],
    ["BUY 1 at 99 maker"],
  )
  rule(
    "the stop wins over the take-profit",
    candles(100, [100, 110, 90, 108]),
    [eth("BUY", "1", bracket)],
    ["BUY 1 at 100 taker", "SELL 1 at 95 taker"],
  )
  rule(
    "for a short too",
    candles(100, [100, 110, 90, 92]),
    [eth("SELL", "1", { stopLoss: "105", takeProfit: "95" })],
    ["SELL 1 at 100 taker", "BUY 1 at 105 taker"],
  )
  rule(
    "a take-profit ends its stop",
    candles(100, [100, 105, 99, 100], 90),
    [eth("BUY", "1", bracket)],
    ["BUY 1 at 100 taker", "SELL 1 at 105 taker"],
  )
  rule(
    "a stop in a gap gets the open",
    candles(100, 100, [90, 91, 80, 85]),
    [eth("BUY", "1", bracket)],
    ["BUY 1 at 100 taker", "SELL 1 at 90 taker"],
  )
  rule(
    "the high may have come before the entry",
    candles(100, [100, 110, 98, 100]),
    [bid("99", "1", bracket)],
    ["BUY 1 at 99 maker"],
  )
  rule(
    "but the close did not",
    candles(100, [100, 110, 98, 106]),
    [bid("99", "1", bracket)],
    ["BUY 1 at 99 maker", "SELL 1 at 105 taker"],
  )
  // 100 + 10 × (p − 100) = 10 × p ÷ 40
  rule(
    "a wick liquidates, and cancels the orders",
    candles(100, [100, 120, 92, 100]),
    [eth("BUY", "10"), ask("110")],
    ["BUY 10 at 100 taker", "SELL 10 at 92.307692307692307692307692 forced"],
    { balance: "100" },
  )

  it.effect("an order placed within a candle can count only on its close", () =>
    fillsOf(candles(100, [100, 100, 90, 98]), function* (trader) {
      yield* Effect.sleep("90 seconds")
      yield* trader.setOrders(
        "ETH",
        [99, 95].map((price) => ({ side: "BUY", size: "1", price })),
      )
    }).pipe(Effect.map((fills) => expect(fills).toEqual(["BUY 1 at 99 maker"]))),
  )
})

describe("on books and trades", () => {
  const first = book(
    0,
    [[99, 5]],
    [
      [101, 1],
      [102, 1],
      [110, 5],
    ],
  )
  rule(
    "takers walk the book, use it up, and keep to their slippage",
    [first],
    [eth("BUY", "1.5"), eth("BUY", "3")],
    ["BUY 1 at 101 taker", "BUY 0.5 at 102 taker", "BUY 0.5 at 102 taker"],
  )
  rule(
    "only a trade through the price fills, and for no more than its size",
    [first, trade(1, 100, 9), book(2, [[90, 1]], [[91, 9]]), trade(3, 99.5, 0.4), trade(4, 95, 9)],
    [bid("100")],
    ["BUY 0.4 at 100 maker", "BUY 0.6 at 100 maker"],
  )
  rule("a trade from before the order does not", [first, { ...trade(-1, 90, 9), time: at(1) }], [bid("100")], [])
  rule("a newer order cancels an own one that it meets", [first, trade(1, 105, 9)], [ask("100"), bid("100.5")], [])
  rule(
    "a stop walks the book, and what finds no bid stays",
    [
      first,
      book(
        1,
        [
          [94, 0.25],
          [93, 0.25],
        ],
        [[95, 1]],
      ),
      book(2, [[92, 9]], [[93, 1]]),
    ],
    [eth("BUY", "1", bracket)],
    ["BUY 1 at 101 taker", "SELL 0.25 at 94 taker", "SELL 0.25 at 93 taker", "SELL 0.5 at 92 taker"],
  )
})

describe("the account", () => {
  it.effect("counts fees and rebates exactly, through an average price that has no end", () =>
    Effect.gen(function* () {
      const result = yield* backtest(
        candles(100, 100, [100, 100, 98, 99], 90, 120),
        function* (trader) {
          yield* afterCandle(trader)
          yield* trader.place(eth("BUY", "1"))
          yield* trader.place(bid("99", "2"))
        },
        { makerFee: "-0.0001", takerFee: "0.001" },
      )
      const { fees, finalEquity, maxDrawdown } = result
      expect([fees, finalEquity, maxDrawdown].map(format)).toEqual(["0.0802", "1061.9198", "28.0802"])
    }),
  )

  it.effect("loses no more than it had", () =>
    Effect.gen(function* () {
      const result = yield* backtest(candles(100, 50, 200), function* (trader) {
        yield* trader.place(eth("BUY", "100"))
      })
      expect(result.fills.map(fillLine)).toEqual(["BUY 100 at 100 taker", "SELL 100 at 50 forced"])
      expect([result.finalEquity, result.maxDrawdownShare].map(format)).toEqual(["0", "1"])
    }),
  )

  it.effect("takes any price and size, unless it is given rules", () =>
    Effect.gen(function* () {
      const seen = []
      const orders = [bid("99.123456789"), bid("99", "0.001"), bid("99", "0.01"), bid("99", "25"), bid("90", "250")]
      const rules = { tickSize: "1", lotSize: "0.01", minOrderValue: "10", maxLeverage: 2 }
      for (const instruments of [undefined, { ETH: rules }]) {
        const tryAll = function* (trader) {
          const results = yield* Effect.forEach(orders, (order) => Effect.merge(trader.place(order)))
          seen.push(results.map((each) => each.status ?? each.field ?? each.reason))
        }
        yield* backtest(candles(100), tryAll, { instruments })
      }
      expect(seen).toEqual([
        ["OPEN", "OPEN", "OPEN", "OPEN", "InsufficientMargin"],
        ["price", "size", "MinOrderSize", "InsufficientMargin", "InsufficientMargin"],
      ])
    }),
  )
})
