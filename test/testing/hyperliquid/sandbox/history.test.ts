import { expect, it } from "@effect/vitest"
import { Effect, Layer, Stream, TestClock } from "effect"
import { Decimal, Feed } from "effect-dango"
import { HyperliquidSandbox } from "effect-dango/testing"
import { alice, bob, START } from "./harness.js"

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000]
/** In the middle of a candle of every interval. */
const NOW = START + 7 * HOUR + 7 * MINUTE + 7_000
const intervals = "1m 3m 5m 15m 30m 1h 2h 4h 8h 12h 1d 3d 1w 1M".split(" ")

const on = (options, body, now = NOW) =>
  Effect.flatMap(HyperliquidSandbox.HyperliquidSandbox, (sandbox) =>
    Effect.gen(() =>
      body({
        ...sandbox,
        candles: (interval, coin = "ETH") =>
          sandbox.info({ type: "candleSnapshot", req: { coin, interval, startTime: 0 } }),
        funding: (startTime, endTime) => sandbox.info({ type: "fundingHistory", coin: "ETH", startTime, endTime }),
      }),
    ),
  ).pipe(Effect.scoped, Effect.provide(HyperliquidSandbox.layer(options)), (test) =>
    Effect.zipRight(TestClock.setTime(now), test),
  )

const lots = (size) => Math.round(size * 1e4)
const summary = (parts) =>
  [
    parts[0].o,
    Math.max(...parts.map(({ h }) => +h)),
    Math.min(...parts.map(({ l }) => +l)),
    parts.at(-1).c,
    parts.reduce((sum, { v }) => sum + lots(v), 0),
    parts.reduce((sum, { n }) => sum + n, 0),
  ].join()

/** The candles of `coarse` that `fine` covers whole, and that are not the sum of their parts there. */
const disagreements = (fine, coarse) => {
  const length = coarse[0].T + 1 - coarse[0].t
  const parts = new Map()
  for (const candle of fine) {
    const start = candle.t - (candle.t % length)
    parts.set(start, [...(parts.get(start) ?? []), candle])
  }
  const covered = coarse.filter(({ t }) => t >= fine[0].t)
  expect(covered.length).toBeGreaterThan(100)
  return covered.filter((candle) => summary([candle]) !== summary(parts.get(candle.t)))
}

it.effect("every interval leads up to the starting price without a gap, and agrees with the finer ones", () =>
  on({ history: true, prices: { ETH: "3127.4" } }, function* ({ candles }) {
    const all = {}
    for (const interval of intervals) {
      const series = yield* candles(interval)
      all[interval] = series
      const last = series.at(-1)
      expect([last.c, last.t <= NOW, last.T >= NOW]).toEqual(["3127.4", true, true])
      if (last.T - last.t < DAY) expect(series).toHaveLength(5000)
      else expect(series[0].t).toBeLessThan(NOW - 4999 * DAY)
      const faulty = series.filter(({ t, o, h, l, c, v }, index) => {
        const before = series[index - 1] ?? { T: t - 1, c: o }
        const isOnTick = [o, h, l, c].every((price) => +(+price).toPrecision(5) === +price)
        const isSane = +l > 300 && +l <= Math.min(o, c) && +h >= Math.max(o, c) && +h < 30_000 && +v > 0
        return !(isOnTick && isSane && before.T === t - 1 && before.c === o)
      })
      expect(faulty).toEqual([])
    }
    const pairs = "1m:3m 1m:5m 3m:15m 5m:15m 15m:30m 30m:1h 1h:2h 2h:4h 4h:8h 4h:12h 8h:1d 12h:1d 1d:3d 1d:1w 3d:1M"
    for (const [fine, coarse] of pairs.split(" ").map((pair) => pair.split(":"))) {
      expect(disagreements(all[fine], all[coarse])).toEqual([])
    }
    const moves = all["1h"].map(({ o, c }) => Math.log(c / o) ** 2)
    expect(Math.sqrt(moves.reduce((a, b) => a + b) / moves.length / 60)).toBeCloseTo(0.0008, 4)
  }),
)

it.effect("live trades go on from the seeded candles, whether those were read before them or after", () =>
  on({ history: true }, function* ({ candles, fund, executeAs, info }) {
    const open = (yield* candles("1m")).at(-1)
    const buy = { a: 1, b: true, p: "2100", s: "1", r: false, t: { limit: { tif: "Ioc" } } }
    for (const user of [alice, bob]) {
      yield* fund(user, { margin: "1000" })
      yield* executeAs(user, { type: "order", orders: [buy], grouping: "na" })
      yield* TestClock.adjust("1 minute")
    }
    const minutes = yield* candles("1m")
    expect(minutes).toHaveLength(5000)
    expect(minutes.slice(-2)).toMatchObject([
      { t: open.t, o: open.o, c: "2001.0", n: open.n + 1 },
      { t: open.t + MINUTE, c: "2001.0", v: "1.0" },
    ])
    const fives = yield* candles("5m")
    expect(disagreements(minutes, fives)).toEqual([])
    const [, [, context]] = yield* info({ type: "metaAndAssetCtxs" })
    expect(context.prevDayPx).toBe(fives.at(-289).c)
  }),
)

it.effect("funding has every hour by the venue's formula, in pages of 500, and runs on into the live hours", () =>
  on({ history: true }, function* ({ funding }) {
    const first = yield* funding(0)
    expect([first.length, first[0].time]).toEqual([500, START - 4999 * DAY + HOUR])
    expect(yield* funding(first[10].time, first[12].time)).toEqual(first.slice(10, 13))
    for (const { premium, fundingRate } of first) {
      expect(+fundingRate).toBeCloseTo((+premium + Math.max(-0.0005, Math.min(0.0005, 0.0001 - premium))) / 8, 9)
    }
    const rates = first.map(({ fundingRate }) => +fundingRate)
    expect([rates.includes(0.0000125), rates.some((rate) => rate !== 0.0000125)]).toEqual([true, true])
    yield* TestClock.adjust("2 hours")
    const hours = (yield* funding(START + 5 * HOUR)).map(({ time }) => (time - START) / HOUR)
    expect(hours).toEqual([5, 6, 7, 8, 9])
  }),
)

it.effect("the seed and the coin choose the path, and without the option there is none", () =>
  Effect.gen(function* () {
    const closes = (history, coin = "ETH") =>
      on({ history, prices: { BTC: "2000" } }, function* ({ candles }) {
        return (yield* candles("1m", coin)).map(({ c }) => c).join()
      })
    const usual = yield* closes(true)
    expect(yield* closes({ seed: 1 })).toBe(usual)
    expect(new Set([usual, yield* closes({ seed: 2 }), yield* closes(true, "BTC")]).size).toBe(3)
    expect(new Set((yield* closes({ volatility: 0 })).split(","))).toEqual(new Set(["2000.0"]))
    expect(yield* closes(undefined)).toBe("")
  }),
)

it.effect("a feed warms up on it", () =>
  on({ history: true }, function* () {
    const { url, wsUrl } = HyperliquidSandbox
    const feed = yield* Layer.build(Feed.layerHyperliquid({ wsUrl, infoUrl: `${url}/info`, rateLimit: false }))
    const request = { provider: "hyperliquid", channel: "candle", symbol: "ETH", interval: "1h", history: 200 }
    const reader = yield* Feed.subscribe(request).pipe(
      Stream.take(201),
      Stream.runCollect,
      Effect.provide(feed),
      Effect.fork,
    )
    yield* TestClock.adjust("1 second")
    const candles = [...(yield* reader)]
    expect(candles.filter(({ closed }) => closed)).toHaveLength(200)
    expect(Decimal.format(candles.at(-1).close)).toBe("2000")
  }),
)

it.effect("a clock that was never set, or a bad option, is refused", () =>
  Effect.gen(function* () {
    const refusal = (history) => Effect.flip(Effect.scoped(Layer.build(HyperliquidSandbox.layer({ history }))))
    expect((yield* refusal(true)).message).toContain("TestClock.setTime")
    yield* TestClock.setTime(NOW)
    for (const bad of [{ volatility: 1 }, { sed: 1 }, "yes"]) expect((yield* refusal(bad))._tag).toBe("InvalidInput")
  }),
)
