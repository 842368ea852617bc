import { expect, it } from "@effect/vitest"
import { Clock, Effect, Fiber, Stream, TestClock } from "effect"
import { Recording } from "effect-dango/testing"
import { book, candle, format, trade } from "../backtest/harness.js"

const played = Effect.fnUntraced(function* (...events) {
  const line = ({ symbol, price, size }) =>
    Effect.map(Clock.currentTimeMillis, (now) => `${now} ${symbol} ${format(price)} ${size ? format(size) : "-"}`)
  const ticks = Recording.ticks(Stream.fromIterable(events), { speed: 60 })
  const fiber = yield* Effect.fork(Stream.runCollect(Stream.mapEffect(ticks, line)))
  yield* TestClock.adjust("1 minute")
  return [...(yield* Fiber.join(fiber))]
})

it.effect(
  "spreads the candles of several markets over their length, with takers of a size that a sandbox can fill",
  () =>
    Effect.gen(function* () {
      expect(yield* played(candle(0, [100, 120, 90, 110, 8]), candle(0, [500, 625, 250, 400, 900], "BTC"))).toEqual([
        ...["0 ETH 100 2", "0 BTC 500 -10", "250 ETH 90 -2", "250 BTC 625 8"],
        ...["500 ETH 120 2", "500 BTC 250 -20", "750 ETH 110 -2", "750 BTC 400 12.5"],
      ])
    }),
)

it.effect("follows books and trades, and not the candle that repeats them", () =>
  Effect.gen(function* () {
    const events = [book(0, [[99, 1]], [[102, 1]]), trade(0.5, 99, 3), candle(0, 99), book(2, [], [])]
    expect(yield* played(...events)).toEqual(["0 ETH 100.5 -", "500 ETH 99 -3"])
    expect(yield* Effect.flip(Stream.runDrain(Recording.ticks(Stream.empty, { speed: 0 })))).toMatchObject({
      field: "speed",
    })
  }),
)
