import { readFile } from "node:fs"
import { gzip } from "node:zlib"
import { describe, expect, it, onTestFinished, vi } from "@effect/vitest"
import { Cause, Clock, Deferred, Effect, Fiber, Logger, Random, Runtime, Schedule, Stream } from "effect"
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
  fillsOf,
  format,
  minute,
  start,
} from "./harness.js"

const rising = candles([100, 109, 99, 105], [110, 119, 109, 115], [120, 129, 119, 125], [130, 139, 129, 135])
const minutes = Effect.map(Clock.currentTimeMillis, (now) => (now - start) / minute)
const test = (name, body) => it.effect(name, () => Effect.gen(body))

/** A short patience with a Promise. It also bounds a strategy's busy time, so the stopwatch for that stands still. */
const soonGivenUp = () => {
  const stopwatch = vi.spyOn(performance, "now").mockReturnValue(0)
  onTestFinished(() => stopwatch.mockRestore())
  return { patience: "20 millis" }
}

describe("time", () => {
  test("sleeps, schedules, timeouts and forked fibers follow the data's clock", function* () {
    const seen = []
    const note = (name) => Effect.map(minutes, (now) => seen.push(`${name} ${now}`))
    yield* backtest(rising, function* (trader) {
      yield* Effect.fork(Effect.repeat(note("tick"), Schedule.spaced("2 minutes")))
      yield* Effect.fork(Effect.zipRight(Effect.timeoutOption(Effect.never, "30 seconds"), note("late")))
      yield* Stream.runForEach(candlesOf(trader), () => note("candle"))
      yield* note("end")
    })
    expect(seen.join()).toBe("tick 0,late 0.5,candle 1,candle 2,tick 2,candle 3,candle 4,tick 4,end 4")
  })

  test("a strategy cannot see the future, by reading or by trading", function* () {
    const seen = []
    yield* backtest(rising, function* (trader) {
      const { provider } = trader
      const look = Effect.gen(function* () {
        const past = yield* Feed.read({ provider, channel: "candle", symbol: "ETH", interval: "1m", until: at(99) })
        const { prices } = yield* Feed.read({ provider, channel: "prices" })
        const { equity } = yield* trader.account
        seen.push([yield* minutes, past.map(({ close }) => format(close)).join(), format(prices.ETH), format(equity)])
      })
      yield* afterCandle(trader)
      yield* trader.place(eth("BUY", "1"))
      yield* look
      yield* Effect.sleep("59 seconds")
      yield* Effect.zipRight(Effect.sleep("31 seconds"), look)
      yield* trader.place(eth("BUY", "1"))
      yield* look
    })
    expect(seen).toEqual([
      [1, "105", "105", "1000"],
      [2.5, "105,115", "115", "1005"],
      [3, "105,115,125", "125", "1020"],
    ])
  })

  test("an order waits out a gap in the data, and for another market's candle of the same moment", function* () {
    const btc = Stream.make(candle(0, 50, "BTC"), candle(1, 51, "BTC"))
    const data = Recording.merge(Stream.make(candle(0, 100), candle(9, 90)), btc)
    const both = function* (trader) {
      yield* afterCandle(trader)
      yield* trader.place({ symbol: "BTC", side: "BUY", size: "1" })
      yield* trader.place(eth("BUY", "1"))
    }
    const { fills } = yield* backtest([], both, { data })
    expect(fills.map(({ price, createdAt }) => [format(price), createdAt.epochMillis])).toEqual([
      ["51", at(1).epochMillis],
      ["90", at(9).epochMillis],
    ])
  })

  const waits = {
    "a Promise": Effect.promise(() => new Promise((resolve) => setTimeout(resolve, 2))),
    "a timer": Effect.async((resume) => void setTimeout(() => resume(Effect.void), 2)),
    "a callback": Effect.async((resume) => void gzip("text", () => resume(Effect.void))),
    "a Promise, and not for what that leaves behind": Effect.promise(() =>
      Promise.race([new Promise((resolve) => setTimeout(resolve, 600_000).unref()), Promise.resolve()]),
    ),
    "nothing that is only started": Effect.sync(() => setTimeout(() => {}, 600_000).unref()),
    "no timer of a function that then throws": Effect.exit(
      Effect.async(() => {
        setTimeout(() => {}, 600_000).unref()
        throw new Error("no")
      }),
    ),
    "a Promise that can be aborted, wherever its fiber is made to yield": Effect.forEach(
      [200, 201, 202, 203, 204, 205, 206],
      (ops) =>
        Effect.promise((_signal) => new Promise((resolve) => setTimeout(resolve, 1))).pipe(
          (wait) => Effect.zipRight(Effect.replicateEffect(Effect.void, ops), wait),
          Effect.withMaxOpsBeforeYield(ops),
        ),
    ),
    "nothing that was started just before a sleep": Effect.suspend(() => {
      setTimeout(() => {}, 600_000).unref()
      return Effect.sleep(0)
    }),
    "a Promise in a finalizer": Effect.ensuring(
      Effect.void,
      Effect.promise((_signal) => new Promise((resolve) => setTimeout(resolve, 2))),
    ),
    "a Promise under a timeout": Effect.timeout(
      Effect.promise(() => new Promise((resolve) => setTimeout(resolve, 2))),
      "1 second",
    ),
    "a file": Effect.async((resume) => void readFile(import.meta.filename, () => resume(Effect.void))),
  }
  for (const [name, wait] of Object.entries(waits)) {
    test(`the data waits for ${name}`, function* () {
      const strategy = function* (trader) {
        yield* Stream.runForEach(candlesOf(trader), () => Effect.zipRight(wait, trader.place(eth("BUY", "1"))))
      }
      const logs = []
      const logger = Logger.replace(
        Logger.defaultLogger,
        Logger.make(({ message }) => logs.push(String(message))),
      )
      const fills = yield* Effect.provide(fillsOf(rising, strategy, { patience: "1 minute" }), logger)
      expect(logs).toEqual([])
      expect(fills).toEqual([110, 120, 130].map((price) => `BUY 1 at ${price} taker`))
    })
  }

  test("an async function can trade", function* () {
    const strategy = function* (trader) {
      const run = Runtime.runPromise(yield* Effect.runtime())
      yield* afterCandle(trader)
      yield* Effect.promise(async () => run(trader.place(eth("BUY", await Promise.resolve("1")))))
    }
    const fills = yield* fillsOf(rising, strategy, soonGivenUp())
    expect(fills).toEqual(["BUY 1 at 110 taker"])
  })

  test("a Promise that itself waits for the market is passed with a warning, and still sees each candle", function* () {
    const logs = []
    const loop = function* (trader) {
      const run = Runtime.runPromise(yield* Effect.runtime())
      yield* Effect.promise(async () => {
        for (const size of ["1", "2"]) await run(afterCandle(trader)).then(() => run(trader.place(eth("BUY", size))))
      })
    }
    const logger = Logger.replace(
      Logger.defaultLogger,
      Logger.make(({ message }) => logs.push(String(message))),
    )
    const fills = yield* Effect.provide(fillsOf(rising, loop, soonGivenUp()), logger)
    expect(fills).toEqual(["BUY 1 at 110 taker", "BUY 2 at 120 taker"])
    expect(logs).toEqual([expect.stringContaining("without a Promise")])
  })

  test("the same inputs give the same result, however the data is cut", function* () {
    const events = Array.from({ length: 60 }, (_, index) => candle(index, 100 + (index % 7)))
    const gamble = function* (trader) {
      const bet = Effect.flatMap(Random.nextBoolean, (up) => trader.place(eth(up ? "BUY" : "SELL", "1")))
      yield* Effect.all(
        [1, 2].map(() => Effect.repeat(bet, Schedule.jittered(Schedule.spaced("3 minutes")))),
        { concurrency: 2 },
      )
    }
    const data = Stream.rechunk(Stream.fromIterable(events), 7)
    const [one, other] = yield* Effect.all([backtest(events, gamble), backtest([], gamble, { data })], {
      concurrency: 2,
    })
    expect(one.fills.length).toBeGreaterThan(20)
    expect(JSON.stringify(other)).toBe(JSON.stringify(one))
    expect(JSON.stringify(yield* backtest(events, gamble, { seed: 2 }))).not.toBe(JSON.stringify(one))
  })
})

test("readers of one candle run in the order that they subscribed", function* () {
  const seen = []
  const events = Array.from({ length: 40 }, (_, index) => candle(index, 100))
  yield* backtest(events, function* (trader) {
    const read = (name) => Stream.runForEach(candlesOf(trader), () => Effect.sync(() => seen.push(name)))
    yield* Effect.forEach(["a", "b", "c"], read, { concurrency: "unbounded" })
  })
  expect(seen.join("")).toBe("abc".repeat(40))
})

test("a run starts wherever its caller's fiber happens to yield", function* () {
  const buy = function* (trader) {
    yield* trader.place(eth("BUY", "1"))
  }
  for (let ops = 10; ops < 30; ops++) {
    expect(yield* Effect.withMaxOpsBeforeYield(fillsOf(rising, buy), ops)).toEqual(["BUY 1 at 100 taker"])
  }
})

describe("the end", () => {
  test("a position is valued to the last candle, also after the strategy has returned", function* () {
    const { finalEquity, equityCurve } = yield* backtest(rising, function* (trader) {
      yield* trader.place(eth("BUY", "1"))
    })
    expect(format(finalEquity)).toBe("1035")
    expect(equityCurve.map(({ value }) => format(value))).toEqual(["1000", "1005", "1015", "1025", "1035"])
  })

  test("an endless strategy ends with the data, and its finalizer can sleep and close", function* () {
    const statuses = []
    const fills = yield* fillsOf(rising, function* (trader) {
      yield* trader.place(eth("BUY", "1"))
      const leave = Effect.gen(function* () {
        yield* Effect.sleep("1 hour")
        statuses.push((yield* trader.place(eth("BUY", "1"))).status)
        yield* Effect.zipRight(trader.closePosition("ETH"), Stream.runDrain(trader.changes))
      })
      yield* Effect.ensuring(Effect.forever(Stream.runDrain(candlesOf(trader))), Effect.orDie(leave))
    })
    expect([fills, statuses]).toEqual([["BUY 1 at 100 taker", "SELL 1 at 135 taker"], ["CANCELLED"]])
  })

  test("a loop that pulls one candle at a time ends with the data, and not in a failure", function* () {
    const pulls = [Stream.toPull, (stream) => Effect.succeed(Effect.flatten(Stream.runHead(stream)))]
    for (const toPull of pulls) {
      const { equityCurve } = yield* backtest(rising, function* (trader) {
        yield* Effect.forever(yield* toPull(candlesOf(trader)))
      })
      expect(equityCurve).toHaveLength(5)
    }
  })

  test("a strategy that interrupts itself gives no result for a part of the data", function* () {
    const quit = function* () {
      yield* Effect.delay(Effect.interrupt, "2 minutes")
    }
    expect(Cause.isInterruptedOnly(yield* Effect.cause(backtest(rising, quit)))).toBe(true)
    expect((yield* Effect.exit(backtest(rising, quit)))._tag).toBe("Failure")
  })

  test("a failure of the strategy, of its finalizer or of the data is the run's", function* () {
    const causeOf = (...args) => Effect.map(Effect.cause(backtest(...args)), Cause.squash)
    const failing = function* () {
      yield* Effect.delay(Effect.fail("mine"), "2 minutes")
    }
    const dying = function* () {
      yield* Effect.ensuring(Effect.never, Effect.die("last"))
    }
    const data = Stream.concat(Stream.fromIterable(rising), Stream.fail("torn"))
    expect(yield* Effect.all([causeOf(rising, failing), causeOf(rising, dying), causeOf([], dying, { data })])).toEqual(
      ["mine", "last", "torn"],
    )
  })

  test("a strategy that never rests, or never stops, is an error and no hang", function* () {
    const endless = [
      Effect.forever(Effect.yieldNow()),
      Effect.ensuring(Effect.never, Effect.flatMap(Deferred.make(), Deferred.await)),
      Effect.uninterruptible(Effect.forever(Effect.sleep("1 minute"))),
    ]
    for (const effect of endless) {
      const strategy = function* () {
        yield* effect
      }
      expect(yield* Effect.flip(backtest(rising, strategy, { patience: "50 millis" }))).toMatchObject({
        field: "strategy",
      })
    }
  })

  test("an interrupted run ends its strategy", function* () {
    const [started, stopped] = [yield* Deferred.make(), yield* Deferred.make()]
    const run = yield* Effect.fork(
      backtest(rising, function* () {
        yield* Effect.ensuring(Effect.forever(Deferred.succeed(started, 1)), Deferred.succeed(stopped, 1))
      }),
    )
    yield* Effect.zipRight(Deferred.await(started), Fiber.interrupt(run))
    expect(yield* Deferred.isDone(stopped)).toBe(true)
  })
})

test("a long run reports its progress, and thins its curve without losing the extremes", function* () {
  const flat = candle(0, 100)
  const events = Array.from({ length: 20_500 }, (_, index) => ({
    ...flat,
    time: at(index + 1),
    data: { ...flat.data, openTime: at(index) },
  }))
  events[777] = candle(777, 60)
  const reports = []
  const onProgress = ({ events }) => Effect.sync(() => reports.push(events))
  const hold = function* (trader) {
    yield* trader.place(eth("BUY", "1"))
    yield* Effect.sleep("6000 minutes")
    const past = { provider: trader.provider, channel: "candle", symbol: "ETH", interval: "1m" }
    expect(yield* Feed.read({ ...past, limit: 5000 })).toHaveLength(5000)
    expect((yield* Effect.flip(Feed.read({ ...past, until: at(500) }))).message).toContain("only the last 5000")
  }
  const { equityCurve, maxDrawdown, maxDrawdownShare } = yield* backtest(events, hold, { onProgress })
  expect([reports.length, reports[0], reports.at(-1)]).toEqual([21, 1_000, 20_500])
  expect([maxDrawdown, maxDrawdownShare].map(format)).toEqual(["40", "0.04"])
  expect(equityCurve.length).toBeLessThan(11_000)
  expect(equityCurve.filter(({ value }) => format(value) === "960").map(({ time }) => time.epochMillis)).toEqual([
    at(778).epochMillis,
  ])
})

test("names data, a market or a channel that is wrong", function* () {
  const idle = function* () {}
  const early = { ...candle(0, 100), time: at(0) }
  for (const events of [[], rising.toReversed(), [early], [{ price: 1 }]]) {
    expect(yield* Effect.flip(backtest(events, idle))).toMatchObject({ _tag: "InvalidInput", field: "data" })
  }
  expect(yield* Effect.flip(backtest([], idle, { data: "prices.csv" }))).toMatchObject({ field: "data" })
  const failureOf = (use, events = rising) =>
    Effect.flip(
      backtest(events, function* (trader) {
        yield* use(trader)
      }),
    )
  const reading =
    (options) =>
    ({ provider }) =>
      Stream.runDrain(Feed.subscribe({ provider, symbol: "ETH", ...options }))
  expect((yield* failureOf((trader) => trader.closePosition("SOL"))).message).toContain("only ETH")
  expect(yield* failureOf(reading({ channel: "trades", symbol: "SOL" }))).toMatchObject({ reason: "UnknownSymbol" })
  expect(yield* failureOf(reading({ channel: "candle", interval: "1s" }))).toMatchObject({
    reason: "UnsupportedInterval",
  })
  const past = (options) => () =>
    Feed.read({ provider: "backtest", channel: "candle", symbol: "ETH", interval: "1m", ...options })
  expect(yield* failureOf(past({ interval: "1s" }))).toMatchObject({ reason: "UnsupportedInterval" })
  expect(yield* failureOf(past({ symbol: "SOL" }))).toMatchObject({ reason: "UnknownSymbol" })
  expect(yield* failureOf(({ provider }) => Feed.instrument({ provider, symbol: "SOL" }))).toMatchObject({
    reason: "UnknownSymbol",
  })
  expect(yield* failureOf(reading({ channel: "trades" }), [book(0, [], [])])).toMatchObject({
    reason: "UnsupportedChannel",
  })
})

it.effect("fibers take the same turns, whether or not the only reader plays on in place", () =>
  Effect.gen(function* () {
    const data = Array.from({ length: 120 }, (_, index) => candle(index, 100 + (index % 7)))
    const logOf = Effect.fnUntraced(function* (hasIdleReader) {
      const log = []
      const note = (what) => Effect.map(Clock.currentTimeMillis, (millis) => log.push(`${millis} ${what}`))
      let count = 0
      const result = yield* backtest(data, function* (trader) {
        if (hasIdleReader) yield* Effect.fork(Stream.runDrain(trader.fills))
        yield* Stream.runForEach(candlesOf(trader), () =>
          Effect.gen(function* () {
            let steps = 0
            count++
            if (count % 5 === 0) yield* Effect.fork(Effect.suspend(() => note(`fork after ${steps} steps`)))
            if (count % 11 === 0) {
              const order = Effect.delay(trader.place(eth("BUY", "0.1")), "90 seconds")
              yield* Effect.fork(Effect.zipRight(order, note("filled")))
            }
            // On some candles it takes enough steps to be made to yield.
            for (; steps < (count % 3) * 1500; steps++) yield* Effect.sync(() => steps)
            yield* note("candle")
          }),
        )
      })
      return [...log, ...result.fills.map(({ createdAt }) => createdAt.epochMillis)]
    })
    const alone = yield* logOf(false)
    expect(alone.filter((line) => /fork after 20\d\d steps|filled/.test(line)).length).toBeGreaterThan(10)
    expect(alone).toEqual(yield* logOf(true))
  }),
)
