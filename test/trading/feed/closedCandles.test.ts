import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, DateTime, Effect, Logger, LogLevel, Mailbox, Schema, Stream, TestClock } from "effect"
import { Exchange, Feed, FeedError, Market, Message } from "effect-dango"
import { HyperliquidSandbox, Sandbox } from "effect-dango/testing"
import { makeTestClock } from "../../../scripts/simulation/testClock.js"
import * as Replay from "../../simulation/backtest/harness.js"
import { collect, onServer, onSkewedHost, plain, stalled, start } from "../../venues/hyperliquid/feed/harness.js"

const minute = 60_000
const at = (minutes) => Effect.asVoid(TestClock.setTime(start + Math.round(minutes * minute)))
const time = (minutes) => new Date(start + minutes * minute)

/** The minute of each candle and its close, with `-` if it had no trade and `?` if it is open. */
const brief = (candles) =>
  plain(candles).map(
    ({ openTime, close, volume, closed }) =>
      `${(openTime - start) / minute}:${close}${volume === "0" ? "-" : ""}${closed === true ? "" : closed === false ? "?" : "!"}`,
  )

const onClock = (effect) =>
  effect.pipe(Effect.scoped, Effect.withClock(makeTestClock(start)), Logger.withMinimumLogLevel(LogLevel.None))

// With no quotes of the venue's own, the only trades are those with this maker.
const maker = `0x${"a1".repeat(20)}`

const dango = {
  sandbox: Sandbox,
  tag: Sandbox.Sandbox,
  options: { vaultFunding: 0 },
  offer: Effect.fnUntraced(function* (venue, _, price) {
    const { address } = yield* Exchange.Exchange
    const kind = { limit: { limit_price: price, time_in_force: "GTC" } }
    const msg = { trade: { submit_order: { pair_id: "perp/ethusd", size: "-0.2", kind, reduce_only: false } } }
    yield* venue.executeAs(address, [Message.execute({ contract: venue.addresses.perps, msg })])
  }),
}

const hyperliquid = {
  sandbox: HyperliquidSandbox,
  tag: HyperliquidSandbox.HyperliquidSandbox,
  options: { quotes: false },
  offer: Effect.fnUntraced(function* (venue, symbol, p) {
    const a = (yield* venue.info({ type: "meta" })).universe.findIndex(({ name }) => name === symbol)
    const orders = [{ a, b: false, p, s: "0.2", r: false, t: { limit: { tif: "Gtc" } } }]
    yield* venue.fund(maker, { margin: "1000" })
    yield* venue.executeAs(maker, { type: "order", orders, grouping: "na" })
  }),
}

const venues = {
  dango,
  "dango with timed blocks": { ...dango, options: { ...dango.options, blocks: { every: "2 seconds" } } },
  hyperliquid,
}

describe.each(Object.entries(venues))("candles on %s", (name, { sandbox, tag, options, offer }) => {
  const series = { provider: name.split(" ")[0], channel: "candle", symbol: "ETH", interval: "1m" }
  const subscribe = (more) => Feed.subscribe({ ...series, ...more })
  const read = (more) => Effect.map(Feed.read({ ...series, ...more }), brief)
  const trade = (minutes, price, symbol = "ETH") =>
    Effect.all([
      at(minutes),
      Effect.flatMap(tag, (venue) => offer(venue, symbol, price)),
      sandbox.tradeTo(symbol, price),
    ])
  const test = (title, body, more = {}) =>
    it.effect(title, () =>
      Effect.flatMap(tag, (controls) => Effect.scoped(Effect.gen(() => body(controls)))).pipe(
        Effect.provide(sandbox.layerClient({ ...options, rateLimit: true, ...more })),
        onClock,
      ),
    )

  /** Also keeps how long after its close each candle came. */
  const timed = Effect.fnUntraced(function* (more, wrap = (effect) => effect) {
    const clock = yield* Effect.clock
    const delays = []
    const note = ({ openTime }) =>
      Effect.sync(() => delays.push(clock.unsafeCurrentTimeMillis() - openTime.epochMillis - minute))
    return { delays, ...(yield* wrap(collect(Stream.tap(subscribe({ closed: true, ...more }), note)))) }
  })

  for (const [skew, latency] of [
    [0, 0],
    [7.3 * minute, 0],
    [-7.3 * minute, 0],
    [0, 1500],
  ]) {
    test(`close on time on a thin market, with the host ${skew} ms fast and replies of ${latency} ms`, function* (venue) {
      yield* trade(0.2, "2001")
      yield* venue.setLatency(latency)
      yield* at(1.1)
      const { seen, delays } = yield* timed(
        {},
        onSkewedHost(() => skew),
      )
      yield* trade(2.3, "2002")
      yield* trade(2.99, "2003")
      yield* at(5.09)
      expect(brief(seen)).toEqual(["1:2001-", "2:2003", "3:2003-", "4:2003-"])
      expect(Math.min(...delays)).toBeGreaterThanOrEqual(0)
      expect(Math.max(...delays)).toBeLessThanOrEqual(5000)
    })
  }

  for (const outage of ["dropSockets", "stallSockets"]) {
    test(`come once each through an outage by ${outage}`, function* (venue) {
      const { seen } = yield* collect(subscribe({ closed: true }))
      yield* trade(0.2, "2001")
      yield* at(0.5)
      yield* Effect.all([venue.refuseSockets(), venue[outage]])
      yield* trade(0.9, "2002")
      yield* trade(2.5, "2003")
      yield* at(4.5)
      expect(seen).toEqual([])
      yield* Effect.all([venue.acceptSockets, venue.resumeSockets])
      yield* trade(5.5, "2004")
      yield* at(7.09)
      expect(brief(seen)).toEqual(["0:2002", "1:2002-", "2:2003", "3:2003-", "4:2003-", "5:2004", "6:2004-"])
      expect(plain(yield* Feed.read({ ...series, closed: true }))).toEqual(seen)
    })
  }

  test("wait for a socket that stalls over a close, and for reads that fail after it", function* (venue) {
    const { seen } = yield* collect(subscribe({ closed: true }))
    yield* trade(0.2, "2001")
    yield* Effect.all([at(0.95), venue.stallSockets, trade(0.98, "2002"), at(1.1), venue.resumeSockets, at(1.2)])
    expect(brief(seen)).toEqual(["0:2002"])
    yield* Effect.all([venue.refuseSockets(), venue.dropSockets, trade(1.5, "2003"), trade(2.5, "2004")])
    yield* Effect.all([venue.setFaults({ seed: 1, rate: 1, kinds: [{ type: "serverError" }] }), venue.acceptSockets])
    yield* Effect.all([at(5.5), venue.clearFaults, at(7.09)])
    expect(brief(seen)).toEqual(["0:2002", "1:2003", "2:2004", "3:2004-", "4:2004-", "5:2004-", "6:2004-"])
  })

  test("start with their history, and go on with no gap or repeat", function* () {
    yield* Effect.all([trade(0.5, "2001"), trade(3.5, "2002"), at(5)])
    const closed = yield* collect(subscribe({ closed: true, history: 4 }))
    const growing = yield* collect(subscribe({ history: 1 }))
    const young = yield* collect(subscribe({ closed: true, history: 100 }))
    expect(brief(closed.seen)).toEqual(["1:2001-", "2:2001-", "3:2002", "4:2002-"])
    expect(young.seen).toHaveLength(5)
    yield* Effect.all([trade(5.5, "2003"), at(6.09)])
    expect(brief(closed.seen.slice(4))).toEqual(["5:2003"])
    expect(brief(growing.seen).filter((each) => !each.endsWith("-?"))).toEqual(["4:2002-", "5:2003?", "5:2003"])
  })

  test("lose nothing to a history that is slow to come, or to a slow reader", function* (venue) {
    yield* Effect.all([trade(0.5, "2001"), at(1.95), venue.setLatency(2000)])
    const { seen, resume } = yield* stalled(subscribe({ closed: true, history: 1 }))
    yield* Effect.all([trade(1.99, "2002"), trade(2.02, "2003"), at(4.09), resume])
    const all = ["0:2001", "1:2002", "2:2003", "3:2003-"]
    expect([all, all.slice(1)]).toContainEqual(brief(seen))
  })

  it.effect("close under Effect's own TestClock, which starts at zero", () =>
    Effect.gen(function* () {
      const { seen } = yield* collect(subscribe({ closed: true, history: 2 }))
      yield* Effect.all([offer(yield* tag, "ETH", "2001"), sandbox.tradeTo("ETH", "2001")])
      yield* TestClock.adjust("65 seconds")
      expect(seen).toMatchObject([{ openTime: 0, close: "2001", closed: true }])
    }).pipe(Effect.scoped, Effect.provide(sandbox.layerClient(options))),
  )

  test("say in a read and in a plain stream whether they are closed", function* () {
    yield* Effect.all([trade(0.5, "2001"), trade(3.5, "2002"), at(3.6)])
    const fast = onSkewedHost(() => 10 * minute)
    const traded = (candles) => candles.filter((each) => !each.includes("-"))
    expect(traded(yield* fast(read()))).toEqual(["0:2001", "3:2002?"])
    expect(yield* read({ until: time(1) })).toEqual(["0:2001"])
    expect(yield* read({ closed: true, limit: 2 })).toEqual(["1:2001-", "2:2001-"])
    expect(yield* read({ closed: true, since: time(1), until: time(2) })).toEqual(["1:2001-"])
    expect(brief((yield* fast(collect(subscribe()))).seen)).toEqual(["3:2002?"])
    yield* at(6.5)
    const { seen } = yield* collect(subscribe({ interval: "5m" }))
    expect(brief(seen)).toEqual([series.provider === "dango" ? "5:2002-?" : "0:2002"])
  })

  if (series.provider !== "hyperliquid") return
  test("close a little later when the venue first refuses to tell its time", function* (venue) {
    yield* trade(0.2, "2001")
    const { seen } = yield* collect(subscribe({ closed: true }))
    yield* Effect.all([venue.failNext({ type: "serverError" }, { route: "info", times: 2 }), at(1.08)])
    expect(brief(seen)).toEqual(["0:2001"])
  })

  const symbols = Array.from({ length: 100 }, (_, index) => `C${index}`)
  test(
    "close on 100 thin markets for one light request a minute, and a short outage adds no read",
    function* (venue) {
      for (const symbol of symbols) yield* trade(0.1, "100", symbol)
      const readers = yield* Effect.forEach(symbols, (symbol) => timed({ symbol }))
      yield* at(0.5)
      const before = (yield* venue.ledger).requests.info
      yield* at(3.09)
      for (const { seen } of readers) expect(brief(seen)).toEqual(["0:100", "1:100-", "2:100-"])
      expect(Math.max(...readers.flatMap(({ delays }) => delays))).toBe(1000)
      expect((yield* venue.ledger).requests.info - before).toBe(3)
      yield* Effect.all([at(3.5), venue.dropSockets, at(4.09)])
      expect(Math.max(...readers.flatMap(({ delays }) => delays))).toBe(1000)
      expect((yield* venue.ledger).requests.info - before).toBe(5)
      for (const { seen } of readers) expect(seen).toHaveLength(4)
    },
    { prices: Object.fromEntries(symbols.map((symbol) => [symbol, "100"])) },
  )
})

it.effect(
  "Hyperliquid's candles close when a subscription opens with no frame",
  onServer(function* (server) {
    const row = { t: start - 3 * minute, o: "7", h: "7", l: "7", c: "7", v: "1" }
    yield* server.setReply("candleSnapshot", { body: [row] })
    const options = { provider: "hyperliquid", channel: "candle", symbol: "ETH", interval: "1m", closed: true }
    const { seen } = yield* collect(Feed.subscribe(options))
    yield* at(2.09)
    expect(brief(seen)).toEqual(["0:7-", "1:7-"])
  }),
)

it.effect("a backtest gives history, and a flat candle on time for each period that its data lacks", () =>
  Effect.gen(function* () {
    const data = [0, 1, 3, 4, 7].map((minutes) => Replay.candle(minutes, 100 + minutes))
    const seen = []
    const note = (candle) =>
      Effect.map(DateTime.now, (now) => {
        const [opened, known] = [candle.openTime, now].map(({ epochMillis }) => (epochMillis - Replay.start) / minute)
        seen.push(`${opened}:${plain(candle.close)} at ${Math.floor(known + 0.01)}`)
        expect((known % 1) * minute).toBeLessThanOrEqual(5000)
      })
    const strategy = function* ({ provider }) {
      const options = { provider, channel: "candle", symbol: "ETH", interval: "1m", closed: true, history: 3 }
      yield* Stream.runForEach(Feed.subscribe(options), note)
    }
    yield* Replay.backtest(data, strategy, { from: Replay.at(4) })
    expect(seen).toEqual([
      "1:101 at 4",
      "2:101 at 4",
      "3:103 at 4",
      "4:104 at 5",
      "5:104 at 6",
      "6:104 at 7",
      "7:107 at 8",
    ])
  }),
)

describe("candles of a provider that has no clock of its own", () => {
  const series = { provider: "own", channel: "candle", symbol: "ETH", interval: "1m" }
  const candle = (minutes, price) => {
    const close = BigDecimal.unsafeFromNumber(price)
    return { openTime: DateTime.unsafeMake(time(minutes)), open: close, high: close, low: close, close, volume: close }
  }
  const test = (title, body) =>
    it.effect(title, () =>
      Effect.gen(function* () {
        const updates = yield* Mailbox.make()
        const install = (more) => {
          const provider = { subscribe: { candle: () => Mailbox.toStream(updates) }, ...more }
          return Effect.provide(Feed.layerProvider("own", Effect.succeed(provider)))
        }
        yield* Effect.gen(() => body((...args) => updates.offer(candle(...args)), install))
      }).pipe(onClock),
    )

  test("close by the Clock, and have no history without a read", function* (send, install) {
    const { seen } = yield* collect(Feed.subscribe({ ...series, closed: true })).pipe(install())
    yield* Effect.all([send(0, 1), at(1.01), send(0, 2), at(2.5), send(2, 3), at(3.09)])
    expect(brief(seen)).toEqual(["0:2", "1:2-", "2:3"])
    const error = yield* Effect.flip(Stream.runHead(Feed.subscribe({ ...series, history: 1 }))).pipe(install())
    expect(error).toMatchObject({ _tag: "FeedError", reason: "UnsupportedChannel" })
  })

  test("take from a read what the stream did not send", function* (send, install) {
    const rows = [candle(0, 1), candle(2, 2)]
    const withRead = install({ read: { candle: () => Effect.sync(() => [...rows]) } })
    yield* at(2.5)
    expect(brief(yield* withRead(Feed.read(series)))).toEqual(["0:1", "2:2?"])
    const { seen } = yield* withRead(collect(Feed.subscribe({ ...series, closed: true, history: 2 })))
    rows.splice(1, 1, candle(2, 3), candle(3, 4))
    yield* Effect.all([at(4.5), send(4, 5), at(5.01), send(5, 6), at(5.02)])
    expect(brief(seen)).toEqual(["0:1", "1:1-", "2:3", "3:4", "4:5"])
  })

  test("fail when the read that would confirm a close does", function* (send, install) {
    const down = new FeedError({ reason: "Provider", provider: "own", message: "down" })
    const reader = yield* collect(Feed.subscribe({ ...series, closed: true })).pipe(
      install({ read: { candle: () => down } }),
    )
    yield* Effect.all([send(0, 1), at(1.09)])
    expect([yield* reader.error, reader.seen]).toEqual([down, []])
  })

  test("follow the calendar's months", function* (_, install) {
    const withRead = install({ read: { candle: () => Effect.succeed([candle(0, 1)]) } })
    yield* TestClock.setTime(Date.UTC(2026, 3, 15))
    const months = yield* withRead(Feed.read({ ...series, interval: "1M", closed: true }))
    expect(months.map(({ openTime }) => DateTime.formatIsoDate(openTime))).toEqual([
      "2026-01-01",
      "2026-02-01",
      "2026-03-01",
    ])
  })

  test("refuse bad options", function* (_, install) {
    for (const [field, value] of [
      ["history", -1],
      ["history", 5000],
      ["history", 1.5],
      ["closed", "yes"],
    ]) {
      const error = yield* Effect.flip(Stream.runHead(Feed.subscribe({ ...series, [field]: value }))).pipe(install())
      expect(error).toMatchObject({ _tag: "InvalidInput", field })
    }
  })
})

it("a candle that was saved without closed opens, and saves as it was", () => {
  const saved = { openTime: "2026-01-01T00:00:00.000Z", open: "1", high: "2", low: "1", close: "2", volume: "3" }
  expect(Schema.encodeSync(Market.Candle)(Schema.decodeSync(Market.Candle)(saved))).toEqual(saved)
})
