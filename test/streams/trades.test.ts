import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule } from "effect"
import { Decimal, Subscriptions } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { collect, pass, stalled } from "./harness.js"
import { asFill, onSandbox, pairId } from "./sandbox.js"
import { onScripted } from "./scripted.js"

const retry = { reconnects: Schedule.spaced("250 millis") }
const test = (name, body, options) => it.effect(name, onSandbox(body, { retry, ...options }))
const trades = (more) => Subscriptions.perpsTrades({ pairId, ...more })
const heightIn = (text) => JSON.parse(text).payload?.data?.perpsTrades?.blockHeight

describe("perps trades", () => {
  test("start with the replay, and drop it on each resubscribe with no HTTP", function* (tools) {
    const { trade, sandbox, outage, fills, wire } = tools
    yield* trade(2)
    const reader = yield* collect(trades())
    yield* outage(trade())
    wire.requests.length = 0
    yield* outage(sandbox.restart)
    expect(reader.seen.map(asFill)).toEqual(yield* fills())
    expect([reader.seen.length, wire.requests]).toEqual([6, []])
  })

  test("go on from the middle of a block", function* ({ trade, outage, fills, wire }) {
    const reader = yield* collect(trades())
    let frames = 0
    wire.loses = () => ++frames > 1
    yield* trade()
    expect(reader.seen).toHaveLength(1)
    yield* outage(Effect.sync(() => (wire.loses = () => false)))
    expect(reader.seen.map(asFill)).toEqual(yield* fills())
  })

  test("fetch what has left the node's cache, from an indexer that may lag", function* (tools) {
    const { trade, outage, fills, wire, height } = tools
    const reader = yield* collect(trades())
    yield* trade()
    const evicted = (yield* height) + 2
    wire.loses = (text) => heightIn(text) <= evicted
    let stale = 3
    const empty = { perpsEvents: { nodes: [], pageInfo: { hasNextPage: false } }, first: null, tip: null }
    const lag = Effect.sync(() => (wire.answers = () => (stale-- > 0 ? Response.json({ data: empty }) : undefined)))
    yield* outage(Effect.all([trade(3), lag]))
    yield* pass(2_000)
    yield* trade()
    expect(reader.seen.map(asFill)).toEqual(yield* fills())
  })

  test("fail with Gap when that cannot be fetched", function* ({ trade, outage, wire, height }) {
    const reader = yield* collect(trades())
    yield* trade()
    const last = yield* height
    wire.loses = (text) => heightIn(text) <= last + 1
    yield* outage(Effect.all([trade(2), Effect.sync(() => (wire.answers = () => new Response("", { status: 404 })))]))
    expect(yield* reader.error).toMatchObject({ reason: "Gap", lastHeight: last - 1 })
    expect(reader.seen).toHaveLength(2)
  })

  test("notice trades that the node dropped in silence", function* ({ trade, sandbox, height }) {
    const reader = yield* collect(trades())
    yield* trade(3)
    yield* pass(60_000)
    expect(yield* reader.isRunning).toBe(true)
    const lastHeight = yield* height
    yield* sandbox.loseFrames(2)
    yield* trade(2)
    yield* pass(30_000)
    expect(yield* reader.error).toMatchObject({ reason: "Gap", lastHeight })
  })

  for (const frames of [1, 2]) {
    test(`notice the loss of a market's very first ${frames}`, function* ({ trade, sandbox, height }) {
      const reader = yield* collect(trades())
      const lastHeight = yield* height
      yield* sandbox.loseFrames(frames)
      yield* trade(2)
      yield* pass(30_000)
      expect(yield* reader.isRunning).toBe(false)
      expect(yield* reader.error).toMatchObject({ reason: "Gap", lastHeight })
    })
  }

  for (const [lostBlocks, socket] of [
    [0, true],
    [1, true],
    [0, false],
    [1, false],
  ]) {
    const how = `with ${lostBlocks} lost, ${socket ? "on a socket" : "by polling"}`
    test(
      `check those from while they waited for the node, ${how}`,
      function* (tools) {
        const { trade, sandbox, wire, user, height, fills } = tools
        const order = { pair_id: pairId, size: "0.1", kind: { market: { max_slippage: "0.05" } }, reduce_only: false }
        const execute = { contract: sandbox.addresses.perps, msg: { trade: { submit_order: order } }, funds: {} }
        const buy = Effect.zipRight(pass(5_000), sandbox.executeAs(user, [{ execute }]))
        yield* trade()
        const lastHeight = yield* height
        // A trade in the very millisecond of the opening may count as before it or after it.
        yield* pass(5_000)
        wire.answers = () => new Response("", { status: 503 })
        const reader = yield* collect(trades())
        yield* Effect.all([Sandbox.setNodeFaults({ lostBlocks }), buy, sandbox.clearFaults, buy])
        wire.answers = () => undefined
        yield* pass(120_000)
        expect(yield* reader.isRunning).toBe(lostBlocks === 0)
        if (lostBlocks === 0) expect(reader.seen.map(asFill)).toEqual(yield* fills())
        else expect(yield* reader.error).toMatchObject({ reason: "Gap", lastHeight })
      },
      socket ? {} : { socket },
    )
  }

  test("notice them on sockets that never last until a check", function* ({ trade, sandbox, height }) {
    const reader = yield* collect(trades())
    yield* trade(2)
    const lastHeight = yield* height
    yield* sandbox.loseFrames(2)
    yield* trade(2)
    yield* Effect.replicateEffect(Effect.zipRight(sandbox.dropSockets, pass(12_000)), 3)
    expect(yield* reader.isRunning).toBe(false)
    expect(yield* reader.error).toMatchObject({ reason: "Gap", lastHeight })
  })

  test("deliver dropped trades that none has followed yet", function* ({ trade, sandbox, fills }) {
    const reader = yield* collect(trades())
    yield* trade()
    yield* sandbox.loseFrames(2)
    yield* trade()
    yield* pass(30_000)
    yield* trade()
    yield* pass(30_000)
    expect(reader.seen.map(asFill)).toEqual(yield* fills())
    expect(yield* reader.isRunning).toBe(true)
  })

  for (const how of ["replay", "check"]) {
    test(`never deliver one that a ${how} brings after a later one of its block`, function* (tools) {
      const { trade, sandbox, outage, height } = tools
      const reader = yield* collect(trades())
      const lastHeight = yield* height
      yield* Effect.all([sandbox.loseFrames(1), trade(), how === "replay" ? outage(Effect.void) : pass(30_000)])
      expect(yield* reader.error).toMatchObject({ reason: "Gap", lastHeight })
      expect(reader.seen).toHaveLength(1)
    })
  }

  test("start a late reader with the recent ones, or any reader at a height", function* (tools) {
    const { trade, fills, height, sandbox } = tools
    const first = yield* height
    yield* collect(trades())
    yield* trade(2)
    const late = yield* collect(trades())
    expect(yield* sandbox.sockets).toMatchObject({ subscriptions: 1 })
    const from = [yield* collect(trades({ since: first })), yield* collect(trades({ since: first + 2 }))]
    yield* trade()
    const made = yield* fills()
    expect([late, ...from].map(({ seen }) => seen.map(asFill))).toEqual([made, made, made.slice(2)])
  })

  test("are polled while the socket is down, and handed back without duplicates", function* (tools) {
    const { trade, outage, fills } = tools
    const reader = yield* collect(trades({ httpInterval: "1 second" }))
    yield* trade()
    yield* outage(Effect.all([trade(2), pass(2_000), Effect.sync(() => expect(reader.seen).toHaveLength(6)), trade()]))
    expect(reader.seen.map(asFill)).toEqual(yield* fills())
    const bySocket = yield* collect(trades())
    const withoutIdx = ({ tradeIdx, ...trade }) =>
      JSON.stringify(Object.entries(trade).sort(([a], [b]) => a.localeCompare(b)))
    expect(reader.seen.map(withoutIdx)).toEqual(bySocket.seen.map(withoutIdx))
  })

  test(
    "are polled when sockets are disabled, more than a page at a time",
    function* ({ trade, fills }) {
      yield* trade()
      const reader = yield* collect(trades())
      yield* trade(55)
      yield* pass(6_000)
      expect(reader.seen.map(asFill)).toEqual(yield* fills())
    },
    { socket: false },
  )

  test(
    "overflow between blocks",
    function* ({ trade, fills }) {
      const slow = yield* stalled(trades())
      yield* trade(5)
      yield* slow.resume
      const { reason, lastHeight } = yield* slow.error
      expect(reason).toBe("Overflow")
      expect(slow.seen.map(asFill)).toEqual(yield* fills((fill) => fill.height <= lastHeight))
    },
    { socket: { bufferSize: 3 } },
  )
})

describe("the spot feeds of a node up to v0.19", () => {
  const market = { baseDenom: "dango", quoteDenom: "bridge/usdc" }
  const createdAt = "2026-01-02T03:04:05.000000000Z"
  const spot = (blockHeight, filledBase = "1", more = {}) => ({
    ...market,
    ...{ addr: `0x${"a1".repeat(20)}`, direction: "bid", timeInForce: "GTC", blockHeight, createdAt, filledBase },
    ...{ filledQuote: "2", refundBase: "0", refundQuote: "0", feeBase: "0", feeQuote: "0.01", clearingPrice: "2" },
    ...more,
  })
  const frames = (...rows) => rows.map((trades) => ({ trades }))
  const page = (...nodes) => ({ data: { trades: { nodes: nodes.reverse(), pageInfo: { hasNextPage: false } } } })
  const shown = ({ seen }) => seen.map((trade) => `${trade.blockHeight}:${Decimal.format(trade.filledBase)}`)

  it.effect(
    "keeps two trades that look alike, and drops their replay",
    onScripted(function* (node) {
      const reader = yield* collect(Subscriptions.spotTrades(market))
      expect(node.running()).toMatchObject([
        { query: expect.stringContaining("trades(baseDenom: $baseDenom"), variables: market },
      ])
      yield* node.next(...frames(spot(1), spot(2), spot(2)))
      yield* node.drop()
      yield* pass(1_000)
      yield* node.next(...frames(spot(1), spot(2), spot(2, "1.0"), spot(2), spot(3, "5")))
      expect(shown(reader)).toEqual(["1:1", "2:1", "2:1", "2:1", "3:5"])
    }),
  )

  it.effect(
    "takes a burst of blocks, and fails once their check has failed and more wait than it keeps",
    onScripted(function* (node) {
      const reader = yield* collect(Subscriptions.spotTrades(market))
      for (let from = 1; from < 20_000; from += 1_000) {
        yield* node.next(...frames(...Array.from({ length: 1_000 }, (_, at) => spot(from + at))))
      }
      yield* node.next(...frames(spot(20_001), spot(20_002), spot(20_003)))
      expect(yield* reader.isRunning).toBe(true)
      node.answer = () => ({ errors: [{ message: "down" }] })
      yield* pass(45_000)
      yield* node.next(...frames(spot(20_004)))
      expect(yield* reader.isRunning).toBe(false)
      expect(yield* reader.error).toMatchObject({ reason: "Gap", lastHeight: 1 })
    }),
  )

  it.effect(
    "polls trades from the list of all markets, and hands back",
    onScripted(
      function* (node) {
        const reader = yield* collect(Subscriptions.spotTrades(market))
        yield* node.next(...frames(spot(1)))
        node.mode = "refuse"
        node.answer = () => page(spot(1), spot(2, "9", { baseDenom: "other" }), spot(2, "3"))
        yield* node.drop()
        yield* pass(3_000)
        expect(shown(reader)).toEqual(["1:1", "2:3"])
        node.mode = "accept"
        yield* pass(1_000)
        yield* node.next(...frames(spot(1), spot(2, "3"), spot(4)))
        expect(shown(reader)).toEqual(["1:1", "2:3", "4:1"])
      },
      { retry },
    ),
  )

  it.effect(
    "gives candles, and subscribes again if the node completes them",
    onScripted(function* (node) {
      const reader = yield* collect(Subscriptions.spotCandles({ ...market, interval: "ONE_HOUR" }))
      const candle = (close) => ({
        ...{ ...market, interval: "ONE_HOUR", timeStart: createdAt, timeEnd: createdAt, minBlockHeight: 1 },
        ...{ maxBlockHeight: 2, open: "1", high: "3", low: "1", close, volumeBase: "10", volumeQuote: "20" },
      })
      yield* node.next({ candles: [candle("2")] })
      node.open()[0].running.clear()
      yield* node.say({ type: "complete", id: "1" })
      yield* pass(1_000)
      yield* node.next({ candles: [candle("2")] })
      yield* node.next({ candles: [candle("2.5")] })
      expect(reader.seen.map(({ close }) => Decimal.format(close))).toEqual(["2", "2.5"])
    }),
  )

  const stats = (currentPrice) => ({
    allPairStats: [{ ...market, currentPrice, price24HAgo: null, volume24H: "7", priceChange24H: null }],
  })

  it.effect(
    "gives pair statistics from the socket, and by polling",
    onScripted(function* (node) {
      const reader = yield* collect(Subscriptions.allSpotPairStats())
      yield* node.next(stats("1"))
      Object.assign(node, { mode: "refuse", answer: () => ({ data: stats("2") }) })
      yield* node.drop()
      yield* pass(10_000)
      expect(reader.seen.map(([pair]) => Decimal.format(pair.currentPrice))).toEqual(["1", "2"])
    }),
  )

  it.effect(
    "ends at a trade of another shape",
    onScripted(function* (node) {
      const reader = yield* collect(Subscriptions.spotTrades(market))
      yield* node.next(...frames(spot(4), spot(5, 0.1)))
      const message = expect.stringContaining("trades.filledBase")
      expect(yield* reader.error).toMatchObject({ reason: "Decode", lastHeight: 3, message })
    }),
  )

  test("fail clearly on a newer node", function* () {
    const reader = yield* collect(Subscriptions.spotTrades(market))
    expect(yield* reader.error).toMatchObject({ reason: "Subscription", message: expect.stringContaining("trades") })
  })
})
