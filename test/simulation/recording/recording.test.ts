import { readFileSync } from "node:fs"
import { expect, it } from "@effect/vitest"
import { BigDecimal, DateTime, Effect, FastCheck, Stream, TestClock } from "effect"
import { Feed } from "effect-dango"
import { Recording } from "effect-dango/testing"
import { fileWith } from "./files.js"

const n = BigDecimal.unsafeFromString
const at = (seconds) => DateTime.unsafeMake(1.7e12 + seconds * 1000)
const book = (seconds, symbol = "ETH") => ({
  time: at(seconds),
  channel: "orderbook",
  symbol,
  data: {
    provider: "mine",
    symbol,
    bids: [{ price: n("1999.123456789012345678"), size: n("1") }],
    asks: [],
    timestamp: at(seconds),
  },
})
const all = (stream) => Effect.map(Stream.runCollect(stream), (events) => [...events])
const version1 = `{"format":"effect-dango/recording","version":1}
{"time":"2023-11-14T22:13:21.000Z","channel":"orderbook","symbol":"ETH","data":{"provider":"mine","symbol":"ETH","bids":[{"price":"1999.123456789012345678","size":"1"}],"asks":[],"timestamp":"2023-11-14T22:13:21.000Z"}}
`

const version2 = version1.replace('"version":1', '"version":2')
const funding = (seconds, symbol = "ETH") => ({
  time: at(seconds),
  channel: "funding",
  symbol,
  data: { symbol, rate: n("-0.0000125"), markPrice: n("2000.5"), timestamp: at(seconds) },
})
const candleAt = (seconds, symbol, interval) => ({
  time: at(seconds),
  channel: "candle",
  symbol,
  interval,
  data: { openTime: at(0), open: n("2"), high: n("3"), low: n("1"), close: n("2"), volume: n("5"), closed: true },
})

it.scoped("opens the release's version 1 whole, with its candles closed, and adds funding to it", () =>
  Effect.gen(function* () {
    const released = readFileSync(new URL("../../fixtures/recording-v1.jsonl", import.meta.url), "utf8")
    const path = yield* fileWith(released)
    const events = yield* all(Recording.fromFile(path))
    expect(events.map(({ channel }) => channel)).toEqual(["orderbook", "trades", "prices", "candle", "candle"])
    expect(events[3]).toEqual(candleAt(60, "ETH", "1m"))
    expect(events[4]).toMatchObject({ isVolumeUnknown: true, data: { closed: true } })

    const copy = yield* fileWith()
    yield* Recording.save(copy, Stream.fromIterable(events))
    expect(readFileSync(copy, "utf8").replaceAll(',"closed":true', "")).toBe(released.replace(":1}", ":2}"))

    yield* Recording.save(path, Stream.empty)
    expect((yield* Effect.flip(Recording.save(path, Stream.make(funding(1))))).reason).toMatch(/after a later one/)
    yield* Recording.save(path, Stream.make(funding(200)))
    const before = yield* all(Recording.fromFile(yield* fileWith(released)))
    expect(yield* all(Recording.fromFile(path))).toEqual([...before, funding(200)])
    expect(readFileSync(path, "utf8").split("\n").at(-3)).toBe('{"format":"effect-dango/recording","version":2}')
  }),
)

it.effect("records each hour's last funding rate, on the hour", () => {
  const hour = 2_800
  const rates = [1, hour - 1, hour + 1, hour + 9].map((at) => ({ ...funding(at).data, rate: n(`${at}e-9`) }))
  const provider = { subscribe: { funding: () => Stream.fromIterable(rates) } }
  return all(Recording.fromFeed({ provider: "mine", symbol: "ETH", channels: ["funding"] })).pipe(
    Effect.map((events) => expect(events).toEqual([{ ...funding(hour), data: { ...rates[1], timestamp: at(hour) } }])),
    Effect.provide(Feed.layerProvider("mine", Effect.succeed(provider))),
  )
})

it.scoped("writes version 2, and reads it back", () =>
  Effect.gen(function* () {
    const path = yield* fileWith()
    yield* Recording.save(path, Stream.make(book(1)))
    expect(readFileSync(path, "utf8")).toBe(version2)
    expect(yield* all(Recording.fromFile(path, { symbol: "ETH" }))).toEqual([book(1)])
    expect((yield* Effect.flip(all(Recording.fromFile(path, { symbol: "BTC" })))).reason).toMatch(/is of ETH/)
  }),
)

it.scoped.each([`${version1}{"time":"2023-11-14T22:1`, version1.trim()])(
  "reads and goes on with a file that was cut (%#)",
  (contents) =>
    Effect.gen(function* () {
      const path = yield* fileWith(contents)
      expect(yield* all(Recording.fromFile(path))).toEqual([book(1)])
      expect((yield* Effect.flip(Recording.save(path, Stream.make(book(0))))).reason).toMatch(/after a later one/)
      yield* Recording.save(path, Stream.make(book(2)))
      expect(yield* all(Recording.fromFile(path))).toEqual([book(1), book(2)])
    }),
)

it.scoped.each([
  [version1.replace('"version":1', '"version":3'), 1, /has version 3/],
  [version1.replace('"size":"1"', '"size":1'), 2, /data.bids.0.size/],
  [`${version1}{"time\n${version1}`, 3, /not JSON/],
])("names a damaged line (%#)", ([contents, line, reason]) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(all(Recording.fromFile(yield* fileWith(contents))))
    expect(error).toMatchObject({ line, reason: expect.stringMatching(reason) })
  }),
)

it.scoped("leaves a file that is no recording as it is", () =>
  Effect.gen(function* () {
    const path = yield* fileWith("my notes")
    expect((yield* Effect.flip(Recording.save(path, Stream.make(book(1))))).reason).toMatch(/not a recording/)
    expect(readFileSync(path, "utf8")).toBe("my notes")
  }),
)

it.effect("merges by time, and keeps every event of one moment", () =>
  Effect.gen(function* () {
    const eth = Stream.rechunk(Stream.make(book(1), book(3), book(3), book(9)), 3)
    const merged = yield* all(Recording.merge(eth, Stream.empty, Stream.make(book(2, "BTC"), book(3, "BTC"))))
    expect(merged).toEqual([book(1), book(2, "BTC"), book(3, "BTC"), book(3), book(3), book(9)])
  }),
)

it.effect("puts one moment's finer data first, and its funding last", () =>
  Effect.gen(function* () {
    const moment = [book(1), candleAt(1, "ETH", "1m"), candleAt(1, "BTC", "1h"), funding(1, "BTC")]
    expect(yield* all(Recording.merge(...moment.toReversed().map(Stream.succeed)))).toEqual(moment)
  }),
)

const anyEvent = FastCheck.tuple(
  FastCheck.integer({ min: 0, max: 3 }),
  FastCheck.constantFrom("BTC", "ETH"),
  FastCheck.constantFrom(
    book,
    funding,
    (seconds, symbol) => ({ time: at(seconds), channel: "trades", symbol, data: [] }),
    (seconds, symbol) => ({ time: at(seconds), channel: "prices", data: { prices: { [symbol]: n("1") } } }),
    (seconds, symbol) => candleAt(seconds, symbol, "1m"),
    (seconds, symbol) => candleAt(seconds, symbol, "1h"),
  ),
).map(([seconds, symbol, make]) => make(seconds, symbol))
const anyRecording = FastCheck.array(anyEvent).map((events) => events.sort((a, b) => DateTime.Order(a.time, b.time)))

it.effect.prop(
  "merges alike in any order of its arguments, however they are chunked",
  [anyRecording, anyRecording, anyRecording],
  ([a, b, c]) =>
    Effect.gen(function* () {
      const merge = (size, ...lists) =>
        all(Recording.merge(...lists.map((list) => Stream.rechunk(Stream.fromIterable(list), size))))
      const merged = yield* merge(100, a, b, c)
      expect(merged.map((event) => JSON.stringify(event)).sort()).toEqual(
        [...a, ...b, ...c].map((event) => JSON.stringify(event)).sort(),
      )
      expect(merged).toEqual(merged.toSorted((x, y) => DateTime.Order(x.time, y.time)))
      expect(yield* merge(1, c, b, a)).toEqual(merged)
      expect(yield* merge(2, b, a, c)).toEqual(merged)
    }),
  { fastCheck: { seed: 1, numRuns: 50 } },
)

it.effect("records a candle once, as it closed", () => {
  const candle = (seconds, close) => ({
    openTime: at(seconds),
    open: n("1"),
    high: n("9"),
    low: n("1"),
    close: n(close),
    volume: n("1"),
  })
  const provider = { subscribe: { candle: () => Stream.make(candle(0, "2"), candle(0, "3"), candle(60, "4")) } }
  return all(Recording.fromFeed({ provider: "mine", symbol: "ETH", channels: ["candle"] })).pipe(
    Effect.map((events) =>
      expect(events).toEqual([
        { time: at(60), channel: "candle", symbol: "ETH", interval: "1m", data: { ...candle(0, "3"), closed: true } },
      ]),
    ),
    Effect.provide(Feed.layerProvider("mine", Effect.succeed(provider))),
  )
})

it.effect("keeps a recording on the venue's clock when prices have no time and the host's is wrong", () => {
  const prices = Effect.delay(Effect.succeed({ prices: { ETH: n("1") } }), 1)
  const orderbook = Stream.concat(Stream.make(book(1).data), Effect.delay(Effect.succeed(book(2).data), 2))
  const provider = { subscribe: { prices: () => Stream.fromEffect(prices), orderbook: () => orderbook } }
  return Effect.gen(function* () {
    yield* TestClock.setTime(at(9_999).epochMillis)
    const live = Recording.fromFeed({ provider: "mine", symbol: "ETH", channels: ["orderbook", "prices"] })
    const events = yield* Effect.fork(all(live))
    yield* TestClock.adjust("1 second")
    expect((yield* events).map(({ time }) => time.epochMillis)).toEqual([1, 1, 2].map((s) => at(s).epochMillis))
  }).pipe(Effect.provide(Feed.layerProvider("mine", Effect.succeed(provider))))
})
