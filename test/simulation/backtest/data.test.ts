import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, Clock, DateTime, Effect, Stream } from "effect"
import { Feed } from "effect-dango"
import { at, backtest, candle, candles, eth, fillLine, format, minute, start } from "./harness.js"

const test = (name, body) => it.effect(name, () => Effect.gen(body))
const minutesOf = ({ epochMillis }) => (epochMillis - start) / minute
const now = Effect.map(Clock.currentTimeMillis, (epochMillis) => minutesOf({ epochMillis }))
const series = { provider: "backtest", channel: "candle", symbol: "ETH", interval: "1m" }
const line = ({ openTime, open, high, low, close, volume }) =>
  `${minutesOf(openTime)}: ${[open, high, low, close, volume].map(format).join(" ")}`
const rising = (minutes) => candle(minutes, [100 + minutes, 102 + minutes, 99 + minutes, 101 + minutes, 1])
const range = (from, until) => Array.from({ length: until - from }, (_, index) => from + index)
const long = (minutes, length, interval, figures) => ({
  ...candle(minutes, figures),
  time: at(minutes + length),
  interval,
})
const byTime = (events) => events.sort((a, b) => a.time.epochMillis - b.time.epochMillis)
const idle = function* () {}
const buy = function* (trader) {
  yield* trader.place(eth("BUY", "2"))
}

/** Each candle of a stream, after the minute in which it came. */
const watched = (events, params, options = {}) =>
  Effect.gen(function* () {
    const seen = []
    const note = (each) => Effect.map(now, (time) => seen.push(`${time} > ${line(each)}${each.closed ? "" : " open"}`))
    const strategy = function* () {
      yield* Stream.runForEach(Feed.subscribe({ ...series, ...params }), note)
    }
    yield* backtest(events, strategy, options)
    return seen
  })

describe("longer intervals", () => {
  test("are built from whole periods, and come as they close", function* () {
    expect(yield* watched(range(3, 17).map(rising), { interval: "5m" })).toEqual([
      "10 > 5: 105 111 104 110 5",
      "15 > 10: 110 116 109 115 5",
    ])
  })

  test("close on time though their last part is missing", function* () {
    expect(yield* watched([0, 1, 12, 14].map(rising), { interval: "5m" })).toEqual([
      "5 > 0: 100 103 99 102 2",
      "15 > 10: 112 116 111 115 2",
    ])
  })

  test("give way to the data's own", function* () {
    const events = [...range(0, 5).map(rising), long(0, 5, "5m", 7)]
    expect(yield* watched(events, { interval: "5m" })).toEqual(["5 > 0: 7 7 7 7 1000"])
  })

  test("can be read, with weeks from Monday and calendar months", function* () {
    const days = range(0, 62).map((day) => long(day * 1440, 1440, "1d", [100, 100, 100, 100, 1]))
    const found = []
    yield* backtest(days, function* () {
      yield* Effect.sleep("62 days")
      for (const interval of ["1w", "1M"]) found.push(...(yield* Feed.read({ ...series, interval, limit: 2 })))
    })
    expect(found.map(({ openTime, volume }) => `${DateTime.formatIsoDate(openTime)} ${format(volume)}`)).toEqual([
      "2024-02-12 7",
      "2024-02-19 7",
      "2024-01-01 31",
      "2024-02-01 29",
    ])
  })
})

describe("from and until", () => {
  test("bound the run, and what is earlier is history", function* () {
    const options = { from: at(10), until: at(12) }
    const events = range(0, 20).map(rising)
    expect(yield* watched(events, { closed: true, history: 1 }, options)).toEqual([
      "10 > 9: 109 111 108 110 1",
      "11 > 10: 110 112 109 111 1",
      "12 > 11: 111 113 110 112 1",
    ])
    expect(yield* watched(events, { interval: "5m", history: 9 }, options)).toHaveLength(2)
    const { fills, equityCurve } = yield* backtest(events, buy, options)
    expect(fills.map(fillLine)).toEqual(["BUY 2 at 110 taker"])
    expect(equityCurve.map(({ time }) => minutesOf(time))).toEqual([10, 11, 12])
  })

  test("must leave some of the data", function* () {
    const fieldOf = (options) => Effect.map(Effect.flip(backtest(candles(1, 2), idle, options)), ({ field }) => field)
    const bad = [{ from: at(2) }, { until: at(0) }, { from: at(1), until: at(1) }, { from: "soon" }]
    expect(yield* Effect.forEach(bad, fieldOf)).toEqual(["data", "data", "until", "from"])
  })
})

describe("a hole", () => {
  const events = [0, 3, 4].map(rising)
  const flat = (minutes) => `${minutes}: 101 101 101 101 0`

  test("is listed, as is the end of a market that stops early", function* () {
    const { holes } = yield* backtest(byTime([...events, candle(0, 1, "BTC"), candle(1, 1, "BTC")]), idle)
    expect(holes.map(({ symbol, from, until }) => [symbol, minutesOf(from), minutesOf(until)])).toEqual([
      ["ETH", 1, 3],
      ["BTC", 2, 5],
    ])
  })

  test("gives flat candles on time to a closed stream, to its history, and to a closed read", function* () {
    const all = [line(events[0].data), flat(1), flat(2), line(events[1].data), line(events[2].data)]
    expect(yield* watched(events, { closed: true })).toEqual(all.map((each, index) => `${index + 1} > ${each}`))
    expect((yield* watched(events, { closed: true, history: 1 }, { from: at(2.5) })).slice(0, 2)).toEqual([
      `2.5 > ${flat(1)}`,
      `3 > ${flat(2)}`,
    ])
    expect(yield* watched(events, {})).toHaveLength(3)
    let read = []
    yield* backtest(events, function* () {
      read = yield* Effect.delay(Feed.read({ ...series, closed: true }), "5 minutes")
    })
    expect(read.map(line)).toEqual(all)
  })
})

describe("funding", () => {
  const hours = range(0, 3).map((hour) => long(hour * 60, 60, "1h", 100))
  const rate = (hour, value, lateMillis = 0) => {
    const time = DateTime.add(at(hour * 60), { millis: lateMillis })
    const data = { symbol: "ETH", rate: BigDecimal.unsafeFromString(value), timestamp: time }
    return { time, channel: "funding", symbol: "ETH", data }
  }
  const paid = (events, options) =>
    Effect.map(backtest(byTime(events), buy, options), (result) => [format(result.finalEquity), result.missingFunding])

  test("is charged on each hour of a position, from the data, or else from fundingRate", function* () {
    const rates = [rate(0, "0.5"), rate(1, "0.001"), rate(2, "-0.003", 48)]
    expect(yield* paid([...hours, ...rates], { fundingRate: "0.01" })).toEqual(["998.4", []])
    expect(yield* paid([...hours, ...rates])).toEqual(["1000.4", ["ETH"]])
    expect(yield* paid([long(0, 1440, "1d", 100)], { fundingRate: "0.001" })).toEqual(["995.2", []])
  })

  test("can be watched and read, as far as it has been paid", function* () {
    const seen = []
    yield* backtest(byTime([...hours, rate(1, "0.001"), rate(2, "0.002"), rate(3, "0.003")]), function* () {
      const funding = { provider: "backtest", channel: "funding", symbol: "ETH" }
      yield* Stream.runForEach(Stream.take(Feed.subscribe(funding), 2), (present) =>
        Effect.map(Feed.read({ ...funding, since: at(0) }), (past) =>
          seen.push([present.rate, present.markPrice, ...past.map((each) => each.rate)].map(format).join(" ")),
        ),
      )
    })
    expect(seen).toEqual(["0.001 100 0.001", "0.002 100 0.001 0.002"])
  })
})

test("a rule for no market of the data fails the run, if a traded market has none", function* () {
  const rule = { maxLeverage: 3 }
  const error = yield* Effect.flip(backtest(candles(100), buy, { instruments: { "ETH-USD": rule } }))
  expect([error.field, error.message]).toEqual(["instruments", expect.stringContaining("ETH-USD")])
  expect((yield* backtest(candles(100), buy, { instruments: { ETH: rule, SOL: rule } })).fills).toHaveLength(1)
})

test("a failure ends the run at once, whatever the finalizers wait for", function* () {
  const failures = [
    Effect.zipRight(
      Effect.addFinalizer(() => Effect.sleep("1 hour")),
      Effect.fail({ reason: "mine" }),
    ),
    Stream.runDrain(Feed.subscribe({ ...series, interval: "1s" })),
  ]
  const played = []
  const onProgress = ({ events }) => Effect.sync(() => played.push(events))
  for (const failure of failures) {
    const strategy = function* () {
      yield* Effect.zipRight(Effect.sleep("2 minutes"), failure)
    }
    played.push((yield* Effect.flip(backtest(range(0, 99).map(rising), strategy, { onProgress }))).reason)
  }
  expect(played).toEqual([2, "mine", 2, "UnsupportedInterval"])
})
