import { describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Stream } from "effect"
import { Decimal, Feed, Indexer, StoreError } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { collect, pass } from "../../streams/harness.js"
import { onSandbox } from "../../streams/sandbox.js"

const test = (name, body, options) => it.effect(name, onSandbox(body, options))
const eth = { provider: "dango", symbol: "ETH" }
const minute = (count) => new Date(Date.UTC(2026, 0, 5, 0, count))

test("trades gives each new match of one market once, with the taker's side", function* (tools) {
  const { trade, sandbox, outage, user } = tools
  yield* trade(2)
  const reader = yield* collect(Feed.subscribe({ ...eth, channel: "trades" }))
  const fills = yield* collect(Feed.subscribe({ provider: "dango", channel: "fills", address: user }))
  yield* Effect.all([sandbox.loseFrames(2), trade(), outage(trade()), trade(1, "perp/btcusd")])
  const matches = fills.seen.flat().slice(0, 2)
  expect(reader.seen.flat()).toEqual(
    matches.map(({ id, asset, side, price, size, createdAt }) => ({ id, asset, side, price, size, createdAt })),
  )
  expect(matches.map(({ side }) => side)).toEqual(["BUY", "SELL"])
  const unknown = Stream.runDrain(Feed.subscribe({ ...eth, channel: "trades", symbol: "NOPE" }))
  expect(yield* Effect.flip(unknown)).toMatchObject({ reason: "UnknownSymbol" })
})

test(
  "a read of candles has the open one, the quiet ones, and any range",
  function* ({ trade, sandbox }) {
    const read = (options) =>
      Effect.map(Feed.read({ ...eth, channel: "candle", interval: "1m", ...options }), (candles) =>
        candles.map(
          ({ openTime, volume }) => `${(openTime.epochMillis - minute(0)) / 60_000}:${Decimal.format(volume)}`,
        ),
      )
    expect(yield* read({})).toEqual([])
    yield* trade()
    expect(yield* read({ limit: 1 })).toEqual(["0:0.1"])
    yield* Effect.all([pass(180_000), trade(2)])
    expect(yield* read({ limit: 3 })).toEqual(["1:0", "2:0", "3:0.2"])
    expect(yield* read({ since: minute(3) })).toEqual(["3:0.2"])
    expect(yield* read({ since: minute(1), until: minute(3) })).toEqual(["1:0", "2:0"])
    expect(yield* read({ until: minute(2), limit: 1 })).toEqual(["1:0"])
    expect(yield* read({ since: minute(2), until: minute(9) })).toEqual(["2:0", "3:0.2"])
    expect(yield* read({ since: minute(4) })).toEqual([])

    yield* Effect.all([pass(1_397 * 60_000), sandbox.makeBlock])
    const many = yield* read({ limit: 1_350 })
    expect([many.length, new Set(many).size, many.at(-1)]).toEqual([1_350, 1_350, "1400:0"])
  },
  { socket: false },
)

test("the provider shows its connection's state", function* ({ outage }) {
  const states = yield* collect(Feed.connectionState("dango"))
  yield* collect(Feed.subscribe({ provider: "dango", channel: "prices" }))
  yield* outage(Effect.void)
  const tags = states.seen.map(({ _tag }) => _tag)
  expect(tags).toEqual(["Idle", "Connecting", "Connected", "Reconnecting", "Connected"])
})

test("fills since a time has those of an old block that the indexer lost", function* ({ trade, sandbox, user }) {
  const since = new Date(yield* Clock.currentTimeMillis)
  yield* trade()
  yield* Effect.all([Sandbox.setNodeFaults({ lostBlocks: 1 }), trade(2), Sandbox.setNodeFaults({})])
  yield* sandbox.makeBlocks(110)
  const fills = yield* collect(Feed.subscribe({ provider: "dango", channel: "fills", address: user, since }))
  yield* pass(1_000)
  expect(fills.seen.flat().map(({ side }) => side)).toEqual(["BUY", "SELL", "BUY"])
})

test("fills since a time fails where a position jumps in the indexer's list", function* ({ trade, sandbox, user }) {
  const since = new Date(yield* Clock.currentTimeMillis)
  yield* Effect.all([trade(3), sandbox.makeBlocks(110)])
  const indexer = yield* Indexer.Indexer
  const isBuy = ({ event }) => event.fillSize.value > 0n
  const perpsEventsAll = (options) => Stream.filter(indexer.perpsEventsAll(options), isBuy)
  const stream = Feed.subscribe({ provider: "dango", channel: "fills", address: user, since })
  const fills = yield* collect(Stream.provideService(stream, Indexer.Indexer, { ...indexer, perpsEventsAll }))
  yield* pass(1_000)
  expect(fills.seen.flat().map(({ side }) => side)).toEqual(["BUY"])
  expect(yield* fills.error).toMatchObject({ reason: "Gap", message: expect.stringContaining("perp/ethusd") })
})

test("fills since a time sits out a store that goes down between two pages", function* ({ trade, sandbox, user }) {
  const since = new Date(yield* Clock.currentTimeMillis)
  yield* Effect.all([trade(3), sandbox.makeBlocks(110)])
  const indexer = yield* Indexer.Indexer
  let rows = 0
  const breakOnce = () => (++rows === 2 ? new StoreError({ message: "Redis is down." }) : Effect.void)
  const perpsEventsAll = (options) => Stream.tap(indexer.perpsEventsAll({ ...options, pageSize: 1 }), breakOnce)
  const stream = Feed.subscribe({ provider: "dango", channel: "fills", address: user, since })
  const fills = yield* collect(Stream.provideService(stream, Indexer.Indexer, { ...indexer, perpsEventsAll }))
  yield* pass(2_000)
  expect(fills.seen.flat().map(({ side }) => side)).toEqual(["BUY", "SELL", "BUY"])
})

describe("past fills are held against the positions", () => {
  const btc = "perp/btcusd"
  const now = Effect.map(Effect.zipRight(pass(1_000), Clock.currentTimeMillis), (millis) => new Date(millis))
  const lost = (trade) => Effect.all([Sandbox.setNodeFaults({ lostBlocks: 1 }), trade, Sandbox.setNodeFaults({})])
  const symbols = (fills) => fills.map(({ asset }) => asset.displaySymbol)

  /** The search for holes sees none, as when they are too old or another node answers it. */
  const both = Effect.fnUntraced(function* (address, since) {
    const indexer = yield* Indexer.Indexer
    const blind = { ...indexer, blocksAll: () => Stream.take(indexer.blocksAll(), 1) }
    const asked = { provider: "dango", channel: "fills", address, since }
    const stream = yield* collect(Stream.provideService(Feed.subscribe(asked), Indexer.Indexer, blind))
    const read = yield* Effect.fork(Effect.either(Feed.read(asked)))
    yield* pass(20_000)
    return { stream, read: yield* read }
  })

  for (const [which, steps, given] of [
    ["only", ({ trade }) => [now, trade(), lost(trade(1, btc)), trade()], ["ETH", "ETH"]],
    ["first", ({ trade }) => [now, lost(trade(1, btc)), trade(1, btc)], []],
    ["last", ({ trade }) => [now, trade(1, btc), lost(trade(1, btc))], ["BTC"]],
    ["closing", ({ trade }) => [trade(1, btc), now, lost(trade(1, btc))], []],
  ]) {
    test(`so the loss of a market's ${which} fill is a Gap, and fails a read`, function* (tools) {
      const since = (yield* Effect.all(steps(tools))).find((result) => result instanceof Date)
      yield* tools.sandbox.makeBlocks(110)
      const { stream, read } = yield* both(tools.user, since)
      expect(symbols(stream.seen.flat())).toEqual(given)
      expect(yield* stream.error).toMatchObject({ reason: "Gap", message: expect.stringContaining(btc) })
      expect(read.left).toMatchObject({ _tag: "ServerError", message: expect.stringContaining(btc) })
    })
  }

  test("with no Gap for a position from before, or a fill in the newest blocks", function* ({ trade, sandbox, user }) {
    yield* trade(1, "perp/solusd")
    const since = yield* now
    yield* Effect.all([trade(), sandbox.makeBlocks(110), trade()])
    expect(symbols((yield* both(user, since)).read.right)).toEqual(["ETH", "ETH"])
    yield* lost(trade(1, btc))
    const { stream } = yield* both(user, since)
    yield* trade(1, "perp/solusd")
    expect(symbols(stream.seen.flat())).toEqual(["ETH", "ETH", "BTC", "SOL"])
  })
})
