import { expect } from "@effect/vitest"
import { Clock, Context, DateTime, Effect, Logger, LogLevel } from "effect"
import { aWhile, traderSuite } from "../../trading/traderSuite.js"
import { backtest, candle, start } from "./harness.js"

/** The moves that the data has, and how many of them the test has asked for. */
const Script = Context.GenericTag("Script")

const seconds = 240

const candlesWith = (from, moves) => {
  const prices = { BTC: "60000", ETH: "2000" }
  return Array.from({ length: seconds }, (_, second) =>
    Object.entries(prices).map(([symbol, open]) => {
      const close = moves.find((move) => move.second === second && move.symbol === symbol)?.price ?? open
      prices[symbol] = close
      const event = candle(0, [open, Math.max(open, close), Math.min(open, close), close], symbol)
      const [openTime, time] = [second, second + 1].map((each) => DateTime.unsafeMake(from + each * 1000))
      return { ...event, time, interval: "1s", data: { ...event.data, openTime } }
    }),
  ).flat()
}

const rules = { tickSize: "0.1", lotSize: "0.0001", minOrderValue: "10", maxLeverage: 20 }

// Data is fixed before a run. So a move that it lacks is added, and the test starts again: its past stays the same.
const run = (body, options, from = start, moves = []) =>
  Effect.gen(function* () {
    const script = { from, moves, used: 0, isDone: false }
    const known = moves.length
    yield* backtest(
      candlesWith(from, moves),
      function* (trader) {
        yield* Effect.sleep("1 second")
        yield* Effect.provideService(body(trader), Script, script)
        script.isDone = true
      },
      { ...options, balance: "100000", takerFee: "0.00045", instruments: { BTC: rules, ETH: rules } },
    ).pipe(Logger.withMinimumLogLevel(LogLevel.None))
    if (moves.length > known) yield* run(body, options, from, moves)
    else expect(script.isDone, "the data ended first").toBe(true)
  })

traderSuite("a backtest on candles", {
  run,
  tradeTo: (symbol, price) =>
    Effect.gen(function* () {
      const script = yield* Script
      if (script.used++ < script.moves.length) return yield* aWhile
      script.moves.push({
        symbol,
        price,
        second: Math.ceil(((yield* Clock.currentTimeMillis) - script.from) / 1000) + 1,
      })
      yield* Effect.never
    }),
})
