import { describe, expect, it } from "@effect/vitest"
import { Clock, DateTime, Effect, Fiber, Layer, Logger, LogLevel, Stream } from "effect"
import { DangoTrader, Decimal, OrderJournal, Trader } from "effect-dango"
import { HyperliquidTrader } from "effect-dango/hyperliquid"
import { Backtest, HyperliquidSandbox, PaperTrader, Sandbox } from "effect-dango/testing"
import { hedger } from "../../examples/bots/hedger.js"
import { limits, maker } from "../../examples/bots/maker.js"
import { trendFollower } from "../../examples/bots/trend-follower.js"
import { aWhile, build, collect, eth, holds, withTimePassing } from "../trading/traderSuite.js"
import * as OnDango from "../venues/dango/trader/harness.js"
import * as OnHyperliquid from "../venues/hyperliquid/trader/harness.js"

const start = Date.UTC(2026, 0, 5)
const minute = 60_000
const firstPrices = { BTC: "60000", ETH: "2000", SOL: "100" }

/** Each has its own venue, and `restarted` is the account's `Trader` in a process that knows nothing. */
const places = {
  "the Dango sandbox": {
    venue: () => OnDango.venue({ blocks: { every: "5 seconds" } }),
    trader: DangoTrader.layer,
    restarted: OnDango.newProcess(OrderJournal.layer),
    moveMarket: Sandbox.moveMarket,
  },
  "the Hyperliquid sandbox": {
    venue: OnHyperliquid.venue,
    trader: HyperliquidTrader.layer,
    restarted: OnHyperliquid.newProcess(OrderJournal.layer),
    moveMarket: HyperliquidSandbox.moveMarket,
  },
  paper: {
    venue: HyperliquidSandbox.layerClient,
    trader: (options) => PaperTrader.layer({ ...options, provider: "hyperliquid", balance: "100000" }),
    moveMarket: HyperliquidSandbox.moveMarket,
  },
}

const sleepUntil = (millis) => Effect.flatMap(Clock.currentTimeMillis, (now) => Effect.sleep(Math.max(0, millis - now)))

/** `minutes` has the prices by symbol. A sandbox trades at each in the middle of its minute, and again at its end. */
const play = ({ moveMarket }, minutes, from = 0) =>
  Effect.forEach(minutes, (prices, at) => {
    const ticks = Object.entries(prices).flatMap(([symbol, price]) => {
      const size = symbol === "BTC" ? "0.05" : symbol === "ETH" ? "1.5" : "20"
      return [size, `-${size}`].map((signed) => ({ symbol, price, size: signed }))
    })
    const opened = start + (from + at) * minute
    return Effect.all([
      sleepUntil(opened + 20_000),
      moveMarket(Stream.fromIterable(ticks)),
      sleepUntil(opened + 75_000),
    ])
  })

const candlesOf = (minutes) =>
  Stream.fromIterable(
    minutes.flatMap((prices, at) =>
      Object.entries(prices).map(([symbol, price]) => {
        const [open, close] = [minutes[at - 1]?.[symbol] ?? price, price].map((each) => Decimal.sum(each))
        const [openTime, time] = [at, at + 1].map((each) => DateTime.unsafeMake(start + each * minute))
        const [high, low] = [Decimal.max(open, close), Decimal.min(open, close)]
        const data = { openTime, open, high, low, close, volume: Decimal.sum("1000"), closed: true }
        return { time, channel: "candle", symbol, interval: "1m", data }
      }),
    ),
  )

const rules = { ETH: { tickSize: "1", lotSize: "0.001" }, BTC: { lotSize: "0.0001" }, SOL: { lotSize: "0.01" } }
const inBacktest = (bot, minutes, options = {}) =>
  Backtest.run(bot, { data: candlesOf(minutes), balance: "100000", instruments: rules, ...options }).pipe(
    Logger.withMinimumLogLevel(LogLevel.None),
  )

const on = (place, body, options = {}) =>
  Effect.flatMap(build(place.trader(options)), (trader) => Effect.gen(() => body(trader))).pipe(
    Effect.scoped,
    Effect.provide(place.venue()),
    withTimePassing,
  )

const launch = (bot, trader) => Effect.forkScoped(Effect.provideService(bot, Trader.Trader, trader))

describe("the trend follower", () => {
  // A quiet spell, a rise through the first target, a fall to the stop, and a fall that goes on.
  const closes = [...Array(11).fill(2000), 2010, 2025, 2050, 2045, 2020, 2020, 1985, 1970, 1970, 1970]
  const minutes = closes.map((price) => ({ ETH: `${price}` }))

  /** Gives the trader a log of each entry and each new stop, with the minute in which it was decided. */
  const noting = (decisions) => (trader) => {
    const note = (text) =>
      Effect.map(Clock.currentTimeMillis, (now) => decisions.push(`${Math.floor((now - start) / minute)}: ${text}`))
    return {
      ...trader,
      place: (order) => Effect.zipRight(note(`${order.side} ${order.size}`), trader.place(order)),
      setStops: (symbol, stops) =>
        Effect.zipRight(
          note(`stop near ${Math.round(Decimal.toNumber(stops.stopLoss) / 5) * 5}`),
          trader.setStops(symbol, stops),
        ),
    }
  }
  const sides = (fills) => fills.map(({ side, size }) => `${side} ${size}`)

  const backtested = Effect.gen(function* () {
    const decisions = []
    const bot = Effect.updateService(trendFollower, Trader.Trader, noting(decisions))
    const { fills } = yield* inBacktest(bot, minutes)
    return { decisions, fills: sides(fills) }
  })

  it.effect("enters, trails its stop, takes a target, is stopped out and turns, in a backtest", () =>
    Effect.gen(function* () {
      const { decisions, fills } = yield* backtested
      expect(fills).toEqual(["BUY 1", "SELL 0.5", "SELL 0.5", "SELL 1"])
      expect(decisions.slice(0, 7)).toEqual([
        "12: BUY 1",
        "12: stop near 1990",
        "13: stop near 2005",
        "14: stop near 2030",
        "15: stop near 2030",
        "18: SELL 1",
        "18: stop near 2005",
      ])
    }),
  )

  for (const [name, place] of Object.entries(places)) {
    it.effect(`takes the backtest's decisions on ${name}`, () =>
      Effect.gen(function* () {
        const expected = yield* backtested
        yield* on(place, function* (trader) {
          const [decisions, fills] = [[], yield* collect(trader.fills)]
          yield* launch(trendFollower, noting(decisions)(trader))
          yield* play(place, minutes)
          expect({ decisions, fills: sides(fills) }).toEqual(expected)
        })
      }),
    )

    it.effect(`carries on when it is killed in mid-position, on ${name}`, () =>
      on(place, function* (trader) {
        const fills = yield* collect(trader.fills)
        const first = yield* launch(trendFollower, trader)
        yield* play(place, minutes.slice(0, 12))
        yield* aWhile
        const before = yield* holds(trader)
        expect(before).toHaveLength(4)
        yield* Fiber.interrupt(first)
        yield* launch(trendFollower, place.restarted ? yield* build(place.restarted) : trader)
        yield* aWhile
        expect(yield* holds(trader)).toEqual(before)
        yield* play(place, minutes.slice(12, 15), 12)
        expect(sides(fills)).toEqual(["BUY 1", "SELL 0.5"])
        expect((yield* holds(trader)).join()).toMatch(/^LONG 0.5 ETH,SELL 0.5 ETH 207\d\S*,SELL 0.5 ETH stop 20[23]\d/)
      }),
    )
  }
})

describe("the maker", () => {
  const scaled = (by) =>
    Object.fromEntries(Object.entries(firstPrices).map(([s, p]) => [s, `${Decimal.multiply(p, by)}`]))
  const minutes = ["1", "1", "0.99", "0.97", "0.93", "0.93"].map(scaled)
  const markets = (all) => [...new Set(all.map(({ asset }) => asset.displaySymbol))].sort()

  it.effect("trades three markets in a backtest, and stands aside past its loss limit", () =>
    Effect.map(inBacktest(maker, minutes, limits), ({ fills, positions, finalEquity }) => {
      expect([markets(fills), positions]).toEqual([["BTC", "ETH", "SOL"], []])
      expect(Decimal.toNumber(finalEquity)).toBeLessThan(99_900)
    }),
  )

  for (const [name, place] of Object.entries(places)) {
    it.effect(`does the same on ${name}`, () =>
      on(
        place,
        function* (trader) {
          const fills = yield* collect(trader.fills)
          const bot = yield* launch(maker, trader)
          yield* play(place, minutes.slice(0, 2))
          expect(markets((yield* trader.account).openOrders)).toEqual(["BTC", "ETH", "SOL"])
          yield* play(place, minutes.slice(2), 2)
          expect([markets(fills), yield* holds(trader), bot.unsafePoll()]).toEqual([["BTC", "ETH", "SOL"], [], null])
          expect((yield* Effect.flip(trader.place(eth({ side: "BUY", size: "0.1" })))).reason).toBe("RiskLimit")
        },
        limits,
      ),
    )
  }
})

it.effect.each([
  ["Dango on Hyperliquid", DangoTrader, HyperliquidTrader, HyperliquidSandbox.HyperliquidSandbox],
  ["Hyperliquid on Dango", HyperliquidTrader, DangoTrader, Sandbox.Sandbox],
])("the hedger hedges %s, through faults and a kill", ([, from, to, sandbox]) =>
  Effect.gen(function* () {
    const [source, hedge] = [yield* from.make(), yield* to.make()]
    yield* (yield* sandbox).setFaults({ seed: 1, rate: 0.1 })
    const trade = (side, size) => Effect.all([source.place(eth({ side, size })), aWhile, aWhile])
    const first = yield* Effect.fork(hedger(source, hedge))
    yield* trade("BUY", "1.5")
    expect(yield* holds(hedge)).toEqual(["SHORT 1.5 ETH"])
    yield* Fiber.interrupt(first)
    yield* trade("SELL", "2")
    yield* Effect.forkScoped(hedger(source, hedge))
    yield* trade("SELL", "0.25")
    expect(yield* holds(hedge)).toEqual(["LONG 0.75 ETH"])
  }).pipe(
    Effect.scoped,
    Effect.provide(Layer.merge(Sandbox.layerClient(), HyperliquidSandbox.layerClient())),
    withTimePassing,
  ),
)
