import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, DateTime, Effect, Layer, Stream, TestClock } from "effect"
import { Decimal, Feed, ServerError, Trader } from "effect-dango"
import { Backtest, HyperliquidSandbox, Recording, Sandbox } from "effect-dango/testing"

const minute = 60_000
const hour = 60 * minute
const start = Date.UTC(2026, 0, 5)
const all = (options) => Effect.map(Stream.runCollect(Recording.fromHistory(options)), (events) => [...events])
const ofChannel = (events, name) => events.filter(({ channel }) => channel === name)
const fromStart = (layer) => Layer.provide(layer, Layer.effectDiscard(TestClock.setTime(start)))

describe.each([
  { provider: "dango", venue: Sandbox, paidHours: [] },
  { provider: "hyperliquid", venue: HyperliquidSandbox, paidHours: [1, 2, 3] },
])("$provider", ({ provider, venue, paidHours }) => {
  const options = { provider, symbol: "ETH", interval: "1h", since: new Date(start) }
  /** Trades in each of four hours. The last is still open. */
  const onVenue = (test) =>
    Effect.gen(function* () {
      for (const price of ["2000", "2010", "2020", "2030"]) {
        yield* venue.moveMarket(Stream.make({ symbol: "ETH", price, size: "0.1" }))
        yield* TestClock.adjust(price === "2030" ? minute : hour)
      }
      yield* venue.tradeTo("ETH", "2031")
      yield* test
    }).pipe(Effect.provide(fromStart(venue.layerClient())))

  it.effect("gives the closed candles and the rates that were paid, as data for a backtest", () =>
    onVenue(
      Effect.gen(function* () {
        const events = yield* all(options)
        const read = yield* Feed.read({ ...options, channel: "candle" })
        const figures = ({ open, high, low, close, volume }) => [open, high, low, close, volume].map(Decimal.format)
        const candles = ofChannel(events, "candle")
        const hoursOf = (list) => list.map(({ time }) => (time.epochMillis - start) / hour)
        expect(candles.map(({ data }) => figures(data))).toEqual(read.slice(0, 3).map(figures))
        expect(hoursOf(candles)).toEqual([1, 2, 3])
        expect(hoursOf(ofChannel(events, "funding"))).toEqual(paidHours)
        expect(
          hoursOf(
            ofChannel(
              yield* all({ ...options, since: new Date(start + hour), until: new Date(start + 2 * hour) }),
              "candle",
            ),
          ),
        ).toEqual([2])
        expect(yield* all({ ...options, since: new Date(start + 9 * hour) })).toEqual([])

        const buy = Effect.flatMap(Trader.Trader, (trader) => trader.place({ symbol: "ETH", side: "BUY", size: "1" }))
        const { fills } = yield* Backtest.run(buy, { data: Recording.fromHistory(options), balance: "10000" })
        expect(fills.map(({ price }) => Decimal.format(price))).toEqual([Decimal.format(read[0].open)])
      }),
    ),
  )

  it.effect.each([
    [
      { since: new Date(start - 24 * hour) },
      /do not reach back to 2026-01-04T00:00:00.000Z. They begin at 2026-01-05T00:00/,
    ],
    [{ since: "2020-01-01" }, /do not reach back to 2020-01-01/],
    [{ since: "2020-01-01", until: "2020-02-01" }, /do not reach back to 2020-01-01/],
  ])("says that it does not reach back to %j", ([range, message]) =>
    onVenue(
      Effect.map(Effect.flip(all({ ...options, ...range })), (error) =>
        expect(error).toMatchObject({
          _tag: "FeedError",
          reason: "HistoryTooShort",
          message: expect.stringMatching(message),
        }),
      ),
    ),
  )
})

it.effect("says when a venue has dropped the candles", () => {
  const candle = () => Effect.fail(new ServerError({ reason: "Limit", message: "It keeps the last 5000." }))
  return Effect.flip(all({ provider: "mine", symbol: "ETH", interval: "1m", since: new Date(start) })).pipe(
    Effect.map((error) =>
      expect(error).toMatchObject({ reason: "HistoryTooShort", message: expect.stringMatching(/keeps the last 5000/) }),
    ),
    Effect.provide(Feed.layerProvider("mine", Effect.succeed({ subscribe: {}, read: { candle } }))),
  )
})

it.effect("pages through more candles than one read gives, with no gap or repeat", () => {
  const one = BigDecimal.fromBigInt(1n)
  const kept = Array.from({ length: 12_000 }, (_, row) => ({
    openTime: DateTime.unsafeMake(start + row * minute),
    ...{ open: one, high: one, low: one, close: one, volume: one, closed: true },
  }))
  const candle = ({ since = kept[0].openTime, until, limit }) =>
    Effect.succeed(
      kept
        .filter(({ openTime: { epochMillis: at } }) => at >= since.epochMillis && !(at >= until?.epochMillis))
        .slice(-limit),
    )
  return Effect.gen(function* () {
    yield* TestClock.setTime(start + kept.length * minute + 5_000)
    const events = yield* all({ provider: "mine", symbol: "ETH", interval: "1m", since: new Date(start) })
    expect(events.length).toBe(kept.length)
    expect(events.every(({ data }, row) => data === kept[row])).toBe(true)
  }).pipe(Effect.provide(Feed.layerProvider("mine", Effect.succeed({ subscribe: {}, read: { candle } }))))
})

it.effect.each([
  [{ since: undefined }, "since"],
  [{ until: new Date(start) }, "until"],
  [{ from: new Date(start) }, "from"],
])("refuses the options %j", ([bad, field]) =>
  Effect.map(
    Effect.flip(all({ provider: "dango", symbol: "ETH", interval: "1h", since: new Date(start), ...bad })),
    (error) => expect(error).toMatchObject({ _tag: "InvalidInput", field }),
  ),
)
