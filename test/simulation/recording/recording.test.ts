import { readFileSync } from "node:fs"
import { expect, it } from "@effect/vitest"
import { BigDecimal, DateTime, Effect, Stream, TestClock } from "effect"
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

it.scoped("writes version 1, and reads it back", () =>
  Effect.gen(function* () {
    const path = yield* fileWith()
    yield* Recording.save(path, Stream.make(book(1)))
    expect(readFileSync(path, "utf8")).toBe(version1)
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
  [version1.replace('"version":1', '"version":2'), 1, /has version 2/],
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
    expect(merged).toEqual([book(1), book(2, "BTC"), book(3), book(3), book(3, "BTC"), book(9)])
  }),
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
        { time: at(60), channel: "candle", symbol: "ETH", interval: "1m", data: candle(0, "3") },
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
