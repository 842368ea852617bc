import { expect, it } from "@effect/vitest"
import { BigDecimal, Effect, Random, Stream } from "effect"
import { Feed } from "effect-dango"
import { afterCandle, at, backtest, candle, candles, eth, format, minute } from "./harness.js"

const number = BigDecimal.unsafeToNumber

const tripLine = ({ side, size, entryPrice, exitPrice, realized, fees, profit, closedBy }) =>
  [side, ...[size, entryPrice, exitPrice, realized, fees, profit].map(format), closedBy].join(" ")

const addsUp = ({ balance, realized, fees, funding, positions, finalEquity }) => {
  const parts = [balance, realized, ...[fees, funding].map(BigDecimal.negate), ...positions.map((p) => p.unrealizedPnl)]
  expect(format(BigDecimal.sumAll(parts))).toBe(format(finalEquity))
}

it.effect("a round trip runs from flat to flat, and a fill that turns the position is shared", () =>
  Effect.gen(function* () {
    const orders = [eth("BUY", "1"), eth("BUY", "2"), eth("SELL", "1"), eth("SELL", "5"), eth("BUY", "4")]
    const result = yield* backtest(
      candles(100, 103, 110, 104, 108, 120, 130, 125),
      function* (trader) {
        for (const order of orders) yield* Effect.zipRight(trader.place(order), afterCandle(trader))
      },
      { takerFee: "0.001" },
    )
    expect(result.trades.map(tripLine)).toEqual([
      "LONG 3 102 106 12 0.624 11.376 order",
      "SHORT 3 104 108 -12 0.636 -12.636 order",
    ])
    expect(result.trades.map(({ openedAt, closedAt }) => [openedAt, closedAt])).toEqual([
      [at(0), at(3)],
      [at(3), at(4)],
    ])
    expect(
      result.positions.map(({ side, size, unrealizedPnl }) => [side, format(size), format(unrealizedPnl)]),
    ).toEqual([["LONG", "1", "17"]])
    expect(result.stats).toMatchObject({ winRate: 0.5, exposure: 1, buyAndHold: 0.25, sharpe: undefined })
    expect(result.stats.profitFactor).toBeCloseTo(11.376 / 12.636, 12)
    addsUp(result)
  }),
)

it.effect.each([
  ["stopLoss", eth("BUY", "1", { stopLoss: "95", takeProfit: "120" }), [100, 100, 90, 100]],
  ["takeProfit", eth("BUY", "1", { stopLoss: "95", takeProfit: "120" }), [100, 125, 100, 100]],
  ["liquidation", eth("BUY", "100"), [100, 100, 80, 100]],
])("says that a %s closed a round trip", ([cause, order, move]) =>
  Effect.gen(function* () {
    const result = yield* backtest(candles(100, move, 100, 100), function* (trader) {
      yield* trader.place(order)
    })
    expect(result.trades.map(({ closedBy }) => closedBy)).toEqual([cause])
    expect([result.positions, result.stats.exposure]).toEqual([[], 0.5])
    addsUp(result)
  }),
)

it.effect("the figures add up when a gap takes more than the account had", () =>
  Effect.gen(function* () {
    const result = yield* backtest(candles(100, 50), function* (trader) {
      yield* trader.place(eth("BUY", "100"))
    })
    expect([result.finalEquity, result.realized, result.maxDrawdownShare].map(format)).toEqual(["0", "-1000", "1"])
  }),
)

it.effect.each([
  ["BUY", [100, 130, 66, 100]],
  ["SELL", [100, 134, 70, 100]],
])("drawdown counts the end of a candle that hurts a %s, and takes no peak from the other", ([side, move]) =>
  Effect.gen(function* () {
    const result = yield* backtest(candles(100, move, 100), function* (trader) {
      yield* trader.place(eth(side, "10"))
    })
    expect([result.maxDrawdown, result.maxDrawdownShare].map(format)).toEqual(["340", "0.34"])
    expect([result.maxDrawdownTime, format(result.finalEquity)]).toEqual([at(2), "1000"])
  }),
)

it.effect("a run with no trade has no ratios but buy-and-hold, over all its markets", () =>
  Effect.gen(function* () {
    const data = [candle(0, 100), candle(0, 10, "SOL"), candle(1, 150), candle(1, 10, "SOL")]
    const { stats, trades, missingFunding } = yield* backtest(data, function* () {})
    expect([trades, missingFunding]).toEqual([[], []])
    expect(stats).toEqual({ exposure: 0, buyAndHold: 0.25 })
  }),
)

const hourly = (hour, figures) => ({ ...candle(hour * 60, figures), interval: "1h", time: at(hour * 60 + 60) })

it.effect.each([1, 2, 3])("agrees with cash-flow arithmetic on random orders, seed %i", (seed) =>
  Effect.gen(function* () {
    const draw = (from, to) => Random.nextIntBetween(from, to + 1)
    const bars = []
    for (let hour = 0, open = 1000; hour < 240; hour++) {
      const close = open + (yield* draw(-9, 9))
      const [high, low] = [Math.max(open, close) + (yield* draw(0, 5)), Math.min(open, close) - (yield* draw(0, 5))]
      bars.push({ open, high, low, close, target: hour % 3 === 0 && hour > 0 ? yield* draw(-3, 3) : undefined })
      open = close
    }

    // Cash and coins alone, with no entry price: a trip's profit is the change in cash from flat to flat.
    let [cash, held, tripStart, peak, deepest, hoursHeld] = [10_000, 0, 10_000, 10_000, 0, 0]
    const [profits, days] = [[], [cash]]
    const deal = (size, price) => {
      cash -= size * price + Math.abs(size) * price * 0.0005
      held += size
      if (size === 0 || held !== 0) return
      profits.push(cash - tripStart)
      tripStart = cash
    }
    for (const [hour, { open, high, low, close, target = held }] of bars.entries()) {
      if (target * held < 0) deal(-held, open)
      deal(target - held, open)
      hoursHeld += Number(held !== 0)
      deepest = Math.max(deepest, 1 - (cash + held * (held > 0 ? low : high)) / peak)
      peak = Math.max(peak, cash + held * close)
      if (hour % 24 === 23) days.push(cash + held * close)
    }
    const total = (values) => values.reduce((a, b) => a + b, 0)
    const returns = days.slice(1).map((end, day) => end / days[day] - 1)
    const deviation = Math.sqrt((total(returns.map((each) => each ** 2)) - total(returns) ** 2 / 10) / 9)

    const result = yield* backtest(
      bars.map(({ open, high, low, close }, hour) => hourly(hour, [open, high, low, close])),
      function* (trader) {
        const closes = Feed.subscribe({ provider: trader.provider, channel: "candle", symbol: "ETH", interval: "1h" })
        yield* Stream.runForEach(closes, ({ openTime }) =>
          Effect.gen(function* () {
            const now = number(yield* trader.netPosition("ETH"))
            const { target = now } = bars[(openTime.epochMillis - at(0).epochMillis) / 60 / minute + 1] ?? {}
            if (target !== now) yield* trader.place(eth(target > now ? "BUY" : "SELL", String(Math.abs(target - now))))
          }),
        )
      },
      { balance: "10000", takerFee: "0.0005" },
    )
    const near = (value) => expect.closeTo(value, 8)
    expect(profits.length).toBeGreaterThan(20)
    expect(result.trades.map(({ profit }) => number(profit))).toEqual(profits.map(near))
    expect([result.finalEquity, result.maxDrawdownShare].map(number)).toEqual([days.at(-1), deepest].map(near))
    expect(result.stats).toEqual({
      winRate: profits.filter((each) => each > 0).length / profits.length,
      profitFactor: near(total(profits.filter((each) => each > 0)) / -total(profits.filter((each) => each < 0))),
      sharpe: near((total(returns) / 10 / deviation) * Math.sqrt(365)),
      exposure: hoursHeld / 240,
      buyAndHold: near(bars.at(-1).close / bars[0].close - 1),
    })
    addsUp(result)
  }).pipe(Effect.withRandom(Random.make(seed))),
)

it.effect("a round trip has the funding of its own hours, and a run with no rate says that it is missing", () =>
  Effect.gen(function* () {
    const data = [100, 100, 100, 100, 100].map((price, hour) => hourly(hour, price))
    const strategy = function* (trader) {
      yield* trader.place(eth("BUY", "2"))
      yield* Effect.sleep("150 minutes")
      yield* trader.place(eth("SELL", "3"))
    }
    const result = yield* backtest(data, strategy, { fundingRate: "0.001" })
    // Long 200 at 01:00, 02:00 and 03:00, and short 100 at 04:00 and 05:00.
    expect([result.trades[0].funding, result.trades[0].profit, result.funding].map(format)).toEqual([
      "0.6",
      "-0.6",
      "0.4",
    ])
    expect(result.missingFunding).toEqual([])
    addsUp(result)
    expect((yield* backtest(data, strategy)).missingFunding).toEqual(["ETH"])
  }),
)
