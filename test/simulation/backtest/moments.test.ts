import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, Clock, Effect, Random, Schedule, Stream } from "effect"
import { Feed } from "effect-dango"
import { Recording } from "effect-dango/testing"
import {
  afterCandle,
  at,
  backtest,
  book,
  candle,
  candles,
  candlesOf,
  eth,
  fillLine,
  fillsOf,
  format,
} from "./harness.js"

const test = (name, body) => it.effect(name, () => Effect.gen(body))
const of = (symbol, ...rows) => rows.map((figures, index) => candle(index, figures, symbol))
/** By time alone, so that the events of a moment stay in the order of the arguments. */
const joined = (...lists) => lists.flat().sort((a, b) => a.time.epochMillis - b.time.epochMillis)
const btc = (side, size, more = {}) => ({ symbol: "BTC", side, size, ...more })
const placing = (...orders) =>
  function* (trader) {
    yield* Effect.forEach(orders, trader.place)
  }

describe("one moment", () => {
  test("has traded in every market before the strategy sees one", function* () {
    const [one, other] = [of("BTC", 100, [100, 100, 90, 90]), of("ETH", 100, [100, 100, 90, 90])]
    for (const events of [joined(one, other), joined(other, one)]) {
      const fills = yield* fillsOf(events, function* (trader) {
        yield* trader.place(eth("BUY", "1", { price: "99" }))
        yield* Stream.runDrain(Stream.take(candlesOf(trader, "BTC"), 2))
        yield* trader.cancelAll()
      })
      expect(fills).toEqual(["BUY 1 at 99 maker"])
    }
  })

  const hedge = placing(btc("BUY", "50"), eth("SELL", "50"))
  const moves = {
    "a fall": [100, 100, 84, 84],
    "a rise": [100, 116, 100, 116],
    wicks: [100, 120, 80, 100],
    "a gap": 80,
  }
  for (const [name, move] of Object.entries(moves)) {
    test(`a hedge survives ${name}`, function* () {
      const result = yield* backtest(joined(of("BTC", 100, move, 100), of("ETH", 100, move, 100)), hedge)
      expect(result.fills).toHaveLength(2)
      expect([result.finalEquity, result.maxDrawdown].map(format)).toEqual(["1000", "0"])
    })
  }

  test("so does one on books, or on prices", function* () {
    const books = (minutes, price) =>
      ["BTC", "ETH"].map((symbol) => ({ ...book(minutes, [[price, 99]], [[price, 99]]), symbol }))
    const prices = (minutes, value) => {
      const price = BigDecimal.unsafeFromNumber(value)
      return [{ time: at(minutes), channel: "prices", data: { prices: { BTC: price, ETH: price } } }]
    }
    for (const make of [books, prices]) {
      const events = [100, 100, 100, 80, 120].flatMap((price, minutes) => make(minutes, price))
      expect(yield* fillsOf(events, hedge)).toEqual(["BUY 50 at 100 taker", "SELL 50 at 100 taker"])
    }
  })

  const longs = placing(btc("BUY", "50"), eth("BUY", "50"))

  test("two longs that go straight in opposite ways make up for each other", function* () {
    const events = joined(of("BTC", 100, moves["a fall"]), of("ETH", 100, moves["a rise"]))
    expect(yield* fillsOf(events, longs)).toHaveLength(2)
  })

  // 1000 + 100 × (p − 100) = 100 × p ÷ 40
  test("two lows liquidate together, where neither would alone", function* () {
    const dip = [100, 100, 90, 100]
    expect((yield* fillsOf(joined(of("BTC", 100, dip), of("ETH", 100, dip)), longs)).slice(2)).toEqual(
      Array(2).fill("SELL 50 at 92.307692307692307692307692 forced"),
    )
    expect(yield* fillsOf(joined(of("BTC", 100, dip), of("ETH", 100, 100)), longs)).toHaveLength(2)
  })

  test("a stop wins over its take-profit in both legs of a hedge", function* () {
    const wide = [100, 110, 90, 100]
    const orders = [
      btc("BUY", "1", { stopLoss: "95", takeProfit: "105" }),
      eth("SELL", "1", { stopLoss: "105", takeProfit: "95" }),
    ]
    const fills = yield* fillsOf(joined(of("BTC", 100, wide), of("ETH", 100, wide)), placing(...orders))
    expect(fills.slice(2)).toEqual(["SELL 1 at 95 taker", "BUY 1 at 105 taker"])
  })
})

describe("a doubt never flatters", () => {
  test("the open comes before the high and the low", function* () {
    const long = placing(eth("BUY", "1", { stopLoss: "95", takeProfit: "105" }))
    const short = placing(eth("SELL", "1", { stopLoss: "105", takeProfit: "95" }))
    expect((yield* fillsOf(candles(100, [107, 108, 90, 100]), long))[1]).toBe("SELL 1 at 107 taker")
    expect((yield* fillsOf(candles(100, [93, 110, 92, 100]), short))[1]).toBe("BUY 1 at 93 taker")
  })

  test("an entry on the way to the high meets the low afterwards, and the other way round", function* () {
    const events = candles(100, [100, 110, 90, 100])
    expect(yield* fillsOf(events, placing(eth("BUY", "1", { triggerPrice: "105", stopLoss: "102" })))).toEqual([
      "BUY 1 at 105 taker",
      "SELL 1 at 102 taker",
    ])
    expect(yield* fillsOf(events, placing(eth("SELL", "1", { triggerPrice: "95", stopLoss: "98" })))).toEqual([
      "SELL 1 at 95 taker",
      "BUY 1 at 98 taker",
    ])
  })

  test("drawdown counts the end that hurts, as far as the stop", function* () {
    const drawdownOf = (order) =>
      Effect.map(backtest(candles(100, [100, 107, 90, 100]), placing(order)), ({ maxDrawdown }) => format(maxDrawdown))
    const orders = [eth("BUY", "1"), eth("SELL", "1"), eth("BUY", "1", { stopLoss: "96" })]
    expect(yield* Effect.forEach(orders, drawdownOf)).toEqual(["10", "7", "4"])
  })

  /** Bids these prices in turn, each for 20 seconds of the second candle. */
  const bidding = (figures, prices, more = {}) =>
    fillsOf(candles(100, figures), function* (trader) {
      yield* afterCandle(trader)
      for (const price of prices) {
        yield* trader.cancelAll()
        if (price !== undefined) yield* trader.place(eth("BUY", "1", { price, ...more }))
        yield* Effect.sleep("20 seconds")
      }
    })
  const [recovers, falls] = [
    [100, 100, 90, 100],
    [100, 100, 90, 91],
  ]
  const cases = [
    ["a bid that is placed again fills once", recovers, [99, 99, 99], ["BUY 1 at 99 maker"]],
    ["a bid that moves fills at its worst price", recovers, [97, 99, 98], ["BUY 1 at 99 maker"]],
    ["and only once, though the close is beyond them all", falls, [97, 99, 98], ["BUY 1 at 99 maker"]],
    ["a cancelled bid fills if that hurts", falls, [99, undefined], ["BUY 1 at 99 maker"]],
    ["but not if it would gain", recovers, [99, undefined], []],
    ["unless the open had filled it", [98, 101, 98, 100], [99, undefined], ["BUY 1 at 99 maker"]],
    ["a bid that moves out of reach does not escape", falls, [99, 80, 80], ["BUY 1 at 99 maker"]],
  ]
  for (const [name, figures, prices, expected] of cases) {
    test(name, function* () {
      expect(yield* bidding(figures, prices)).toEqual(expected)
    })
  }

  test("a late or a cancelled bid meets its own stop", function* () {
    for (const prices of [
      [undefined, 99],
      [99, undefined],
    ]) {
      expect(yield* bidding(recovers, prices, { stopLoss: "95" })).toEqual(["BUY 1 at 99 maker", "SELL 1 at 95 taker"])
    }
  })

  test("a stop that is moved away within a candle still meets its low", function* () {
    const result = yield* backtest(candles(100, recovers, 100), function* (trader) {
      yield* trader.place(eth("BUY", "1"))
      yield* trader.setStops("ETH", { stopLoss: "95" })
      yield* Effect.delay(trader.setStops("ETH", { stopLoss: "80" }), "90 seconds")
      expect((yield* Effect.delay(trader.account, "1 minute")).openOrders).toEqual([])
    })
    expect(result.fills.map(fillLine)).toEqual(["BUY 1 at 100 taker", "SELL 1 at 95 taker"])
  })

  test("volumes that are all zero are no limit", function* () {
    const events = candles([100, 100, 100, 100, 0], [100, 100, 90, 100, 0])
    expect(yield* fillsOf(events, placing(eth("BUY", "1", { price: "99" })))).toEqual(["BUY 1 at 99 maker"])
  })
})

describe("on random prices", () => {
  const symbols = ["BTC", "ETH", "SOL"]
  const length = 30

  /** One market's candles from a minute on, with a few holes. */
  const walk = Effect.fnUntraced(function* (symbol, from = 0) {
    const events = []
    let close = 1000
    for (let minutes = from; minutes < length; minutes++) {
      const [gap, body, above, below, hole] = yield* Effect.replicateEffect(Random.nextIntBetween(0, 21), 5)
      const open = close + (gap > 17 ? gap * 2 - 38 : 0)
      close = open + body - 10
      const figures = [open, Math.max(open, close) + above, Math.min(open, close) - below, close]
      if (hole > 1 || minutes === 0) events.push(candle(minutes, figures, symbol))
    }
    return events
  })

  /** Trades each market on another's candles, and one on a timer. `seen` gets all that it is shown. */
  const busy = (seen) =>
    function* (trader) {
      const act = Effect.fnUntraced(function* (symbol) {
        const { prices } = yield* Feed.read({ provider: "backtest", channel: "prices" })
        const { equity, openOrders } = yield* trader.account
        seen.push([yield* Clock.currentTimeMillis, symbol, format(prices[symbol]), format(equity), openOrders.length])
        const [price, dice] = [Math.round(Number(format(prices[symbol]))), yield* Random.nextIntBetween(0, 5)]
        const [side, sign] = (yield* Random.nextBoolean) ? ["BUY", 1] : ["SELL", -1]
        if (dice < 2) return yield* trader.cancelAll({ symbol })
        const limit = dice > 2 && { price: price - 5 * sign, stopLoss: price - 20 * sign }
        yield* trader.place({ symbol, side, size: "3", ...limit })
      }, Effect.ignore)
      yield* Effect.fork(Effect.repeat(act("SOL"), Schedule.spaced("50 seconds")))
      const watch = (symbol, index) => Stream.runForEach(candlesOf(trader, symbol), () => act(symbols.at(index - 1)))
      yield* Effect.forEach(symbols, watch, { concurrency: "unbounded" })
    }

  const run = (data, seed) =>
    Effect.gen(function* () {
      const seen = []
      return { seen, ...(yield* backtest([], busy(seen), { data, seed, takerFee: "0.001" })) }
    })
  const seeded = (name, body) => {
    for (const seed of [1, 2, 3]) {
      it.effect(`${name}, seed ${seed}`, () =>
        Effect.withRandom(
          Effect.gen(() => body(seed)),
          Random.make(seed),
        ),
      )
    }
  }

  seeded("the order of merging changes nothing", function* (seed) {
    const [a, b, c] = yield* Effect.forEach(symbols, (symbol) => walk(symbol))
    const first = yield* run(Stream.fromIterable(joined(a, b, c)), seed)
    expect(first.fills.length).toBeGreaterThan(10)
    const others = [
      Stream.rechunk(Stream.fromIterable(joined(c, b, a)), 2),
      Recording.merge(...[b, c, a].map((events) => Stream.fromIterable(events))),
    ]
    for (const data of others) expect(JSON.stringify(yield* run(data, seed))).toBe(JSON.stringify(first))
  })

  seeded("changing the data after a time changes nothing before it", function* (seed) {
    const cut = 15 + seed
    const all = joined(...(yield* Effect.forEach(symbols, (symbol) => walk(symbol))))
    const other = joined(...(yield* Effect.forEach(symbols, (symbol) => walk(symbol, cut))))
    const changed = [...all.filter(({ time }) => time.epochMillis <= at(cut).epochMillis), ...other]
    const [one, two] = yield* Effect.forEach([all, changed], (events) => run(Stream.fromIterable(events), seed))
    const before = ({ seen, fills }) => [
      seen.filter(([millis]) => millis < at(cut).epochMillis),
      fills.filter(({ createdAt }) => createdAt.epochMillis < at(cut).epochMillis).map(fillLine),
    ]
    expect(before(one)[1].length).toBeGreaterThan(5)
    expect(before(two)).toEqual(before(one))
    expect(two.seen).not.toEqual(one.seen)
  })

  seeded("placing the same quotes again on a timer changes no fill", function* () {
    const events = yield* walk("ETH")
    const quoting = (every) =>
      fillsOf(events, function* (trader) {
        yield* afterCandle(trader)
        const quote = Effect.gen(function* () {
          const { prices } = yield* Feed.read({ provider: "backtest", channel: "prices" })
          const price = Number(format(prices.ETH))
          yield* trader.cancelAll()
          yield* trader.place(eth("BUY", "0.1", { price: price - 8 }))
          yield* trader.place(eth("SELL", "0.1", { price: price + 8 }))
        })
        yield* Effect.repeat(quote, Schedule.spaced(every))
      })
    const slow = yield* quoting("1 minute")
    expect(slow.length).toBeGreaterThan(10)
    expect(yield* quoting("20 seconds")).toEqual(slow)
  })
})
