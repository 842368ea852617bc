import { describe, expect, it } from "@effect/vitest"
import { Chunk, Clock, Effect, Schedule, Stream } from "effect"
import { Decimal, Feed, Indexer, Subscriptions } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { collect, pass, settle } from "./harness.js"
import { asFill, keyOf, onSandbox, pairId } from "./sandbox.js"

const retry = { reconnects: Schedule.spaced("250 millis") }
const test = (name, body, options) => it.effect(name, onSandbox(body, { retry, ...options }))
const all = (rows) => Effect.map(Stream.runCollect(rows), Chunk.toArray)
const fillsOf = (user, more) => Subscriptions.perpsEvents({ users: [user], types: ["OrderFilled"], ...more })

const late = { lateBlocks: { rate: 1, lag: "5 seconds" } }
const lost = { lostBlocks: 1 }
const indexed = (faults, work) => Effect.all([Sandbox.setNodeFaults(faults), work, Sandbox.setNodeFaults({})])

/** One block each of a trade, a payment and a new account. */
const busy = ({ sandbox, exchange, trade }, key) =>
  Effect.gen(function* () {
    yield* trade()
    const { address: to } = yield* sandbox.createAccount(yield* keyOf(key))
    yield* exchange.transfer({ to, coins: { "bridge/usdc": 5n } }, { gasLimit: 50_000_000 })
    yield* settle
  })

const indexerFeeds = ["blocks", "transactions", "messages", "events", "accounts", "transfers"]

describe("a block that is indexed after a later one", () => {
  test("reaches each of the indexer's feeds in its place", function* (tools) {
    const indexer = yield* Indexer.Indexer
    const since = (yield* tools.height) + 1
    const readers = yield* Effect.forEach(indexerFeeds, (name) => collect(Subscriptions[name]({ since })))
    yield* Effect.all([indexed(late, busy(tools, 2)), busy(tools, 3)])
    expect(readers.flatMap(({ seen }) => seen)).toEqual([])
    yield* pass(6_000)
    for (const [at, name] of indexerFeeds.entries()) {
      const rows = yield* all(indexer[`${name}All`]({ order: "oldestFirst", sinceBlockHeight: since }))
      expect(readers[at].seen, name).toEqual(rows)
      expect(rows.length).toBeGreaterThan(1)
    }
  })

  test(
    "reaches perps events in its place on a node without /ws",
    function* ({ trade, user, fills, wire }) {
      const reader = yield* collect(fillsOf(user))
      yield* Effect.all([indexed(late, trade()), trade(), pass(6_000)])
      expect(reader.seen.map(asFill)).toEqual(yield* fills((fill) => fill.user === user))
      expect(wire.warnings).toContain("The node has no /ws, so its feeds run over GraphQL.")
    },
    { hasWs: false },
  )

  test("fails perps trades with Gap, even if a check comes before it is written", function* ({ trade, height }) {
    const reader = yield* collect(Subscriptions.perpsTrades({ pairId }))
    yield* trade()
    const lastHeight = yield* height
    yield* Effect.all([pass(28_000), indexed(late, trade()), trade(2), pass(10_000)])
    expect(yield* reader.isRunning).toBe(false)
    expect(yield* reader.error).toMatchObject({ reason: "Gap", lastHeight })
  })

  test(
    "holds polled trades back until it is there",
    function* ({ trade, fills }) {
      const reader = yield* collect(Subscriptions.perpsTrades({ pairId }))
      yield* Effect.all([indexed(late, trade()), trade(), pass(10_000)])
      expect(reader.seen.map(asFill)).toEqual(yield* fills())
    },
    { socket: false },
  )
})

describe("a block that is never indexed", () => {
  test("ends the indexer's feeds and perps trades with Gap, and leaves those on /ws whole", function* (tools) {
    const { trade, user, fills, height, wire } = tools
    const lastHeight = yield* height
    const ended = [...indexerFeeds.map((name) => Subscriptions[name]()), Subscriptions.perpsTrades({ pairId })]
    const readers = yield* Effect.forEach(ended, collect)
    const [own, blocks] = [yield* collect(fillsOf(user)), yield* collect(Subscriptions.blockInfos())]
    yield* Effect.all([indexed(lost, trade()), trade(), pass(61_000)])
    for (const reader of readers) expect(yield* reader.error).toMatchObject({ reason: "Gap", lastHeight })
    expect(own.seen.map(asFill)).toEqual(yield* fills((fill) => fill.user === user))
    expect(blocks.seen).toHaveLength(3)
    expect(wire.sent.some((frame) => frame.subscription?.type === "perpsEvents")).toBe(true)
  })

  test("costs fills from a time on nothing, and is a Gap once it is too old to be seen", function* (tools) {
    const { trade, user, sandbox } = tools
    const stream = Feed.subscribe({ channel: "fills", provider: "dango", address: user, since: new Date(0) })
    yield* Effect.all([trade(), indexed(lost, trade()), trade()])
    expect((yield* collect(stream)).seen.flat()).toHaveLength(3)
    yield* sandbox.makeBlocks(5_000)
    expect(yield* (yield* collect(stream)).error).toMatchObject({ reason: "Gap" })
  })
})

describe("a subscription that goes silent on a socket that answers", () => {
  const muted = (wire, word, work) =>
    Effect.gen(function* () {
      wire.loses = (text) => text.includes(word)
      yield* work
      wire.loses = () => false
    })

  test("never moves the cursor past a fill", function* ({ trade, user, sandbox, wire, fills }) {
    const reader = yield* collect(fillsOf(user))
    const minute = Effect.replicateEffect(Effect.zipRight(sandbox.makeBlock, pass(10_000)), 6)
    yield* muted(wire, "order_filled", Effect.all([trade(), minute]))
    yield* pass(15_000)
    expect(reader.seen.map(asFill)).toEqual(yield* fills((fill) => fill.user === user))
  })

  test("is renewed for state, candles, statistics and blocks", function* ({ trade, user, wire }) {
    yield* trade()
    const readers = yield* Effect.forEach(
      [
        Subscriptions.userState({ user }),
        Subscriptions.perpsCandles({ pairId, interval: "ONE_DAY" }),
        Subscriptions.allPerpsPairStats(),
        Subscriptions.blocks(),
        Subscriptions.blockInfos(),
      ],
      collect,
    )
    yield* muted(wire, '"data"', trade())
    expect(readers.map(({ seen }) => seen.length)).toEqual([1, 1, 1, 1, 1])
    yield* pass(30_000)
    expect(readers.map(({ seen }) => seen.length)).toEqual([2, 2, 2, 2, 2])
  })

  test("is renewed for trades once the history has some that it lacks", function* ({ trade, wire }) {
    const reader = yield* collect(Subscriptions.perpsTrades({ pairId }))
    yield* Effect.all([muted(wire, "perpsTrades", trade()), pass(30_000)])
    expect(reader.seen).toHaveLength(2)
    expect(wire.sent.filter(({ payload }) => payload?.query.includes("perpsTrades"))).toHaveLength(2)
  })

  test("behind a request that hangs on /ws moves to a new socket", function* ({ trade, user, sandbox }) {
    yield* collect(Subscriptions.blockInfos())
    yield* sandbox.failNext({ type: "delayRequest", duration: "1 hour" }, { route: "query" })
    yield* collect(Subscriptions.rawBlocks({ since: 1 }))
    const reader = yield* collect(fillsOf(user))
    yield* Effect.replicateEffect(Effect.zipRight(trade(), pass(7_000)), 6)
    expect(reader.seen).toHaveLength(6)
    expect(yield* sandbox.sockets).toMatchObject({ accepted: 2 })
  })

  test("keeps up with a busy chain by other people's events, with no HTTP", function* (tools) {
    const { trade, sandbox, wire, outage } = tools
    const { address } = yield* sandbox.createAccount(yield* keyOf(2))
    const reader = yield* collect(fillsOf(address))
    for (let round = 0; round < 6; round++) yield* Effect.all([sandbox.makeBlocks(200), trade(), pass(15_000)])
    yield* outage(Effect.void)
    expect(wire.requests.filter((path) => path.startsWith("/block"))).toEqual([])
    expect([reader.seen, yield* reader.isRunning]).toEqual([[], true])
  })
})

describe("the host's clock", () => {
  for (const skew of [300_000, -300_000]) {
    test(`hides no lost trade and invents none when it is off by ${skew} ms`, function* (tools) {
      const { trade, sandbox, height } = tools
      const clock = yield* Effect.clock
      const wrong = Object.create(clock, {
        unsafeCurrentTimeMillis: { value: () => clock.unsafeCurrentTimeMillis() + skew },
        currentTimeMillis: {
          value: Effect.map(Clock.currentTimeMillis.pipe(Effect.withClock(clock)), (now) => now + skew),
        },
      })
      yield* trade(2)
      const reader = yield* Effect.withClock(collect(Subscriptions.perpsTrades({ pairId })), wrong)
      yield* Effect.all([trade(), pass(61_000)])
      expect(yield* reader.isRunning).toBe(true)
      const lastHeight = yield* height
      yield* Effect.all([sandbox.loseFrames(2), trade(2), pass(30_000)])
      expect(yield* reader.error).toMatchObject({ reason: "Gap", lastHeight })
    })
  }
})

describe("trouble", () => {
  test("with a pair that is not listed is logged, and the stream waits", function* ({ wire }) {
    const unknown = "perp/nopeusd"
    const readers = yield* Effect.forEach(
      [
        Subscriptions.perpsTrades({ pairId: unknown }),
        Subscriptions.perpsCandles({ pairId: unknown, interval: "ONE_DAY" }),
        Subscriptions.perpsEvents({ pairIds: [pairId, unknown] }),
        Subscriptions.pairState({ pairId: unknown }),
        Subscriptions.perpsTrades({ pairId }),
      ],
      collect,
    )
    expect(wire.warnings).toEqual(Array(4).fill(expect.stringMatching(/no pair "perp\/nopeusd".*perp\/ethusd/)))
    for (const reader of readers) expect(yield* reader.isRunning).toBe(true)
  })

  test("with a `since` that the chain is far from is logged", function* ({ user, wire }) {
    yield* collect(fillsOf(user, { since: 5_000 }))
    yield* pass(15_000)
    expect(wire.warnings).toEqual([expect.stringContaining("waits for block 5000")])
  })

  test("with HTTP is logged with its status, less and less often", function* ({ wire }) {
    wire.answers = () => new Response("down", { status: 503 })
    yield* collect(Subscriptions.events())
    yield* pass(40_000)
    expect(wire.warnings[0]).toContain("503")
    expect(wire.warnings.map((text) => /failure (\d+)/.exec(text)[1])).toEqual(["1", "2", "4", "8"])
  })

  test("leaves a late reader no stale state", function* ({ user, wire, outage, trade }) {
    yield* trade()
    const streams = [Subscriptions.userState({ user }), Subscriptions.perpsCandles({ pairId, interval: "ONE_DAY" })]
    const early = yield* Effect.forEach(streams, collect)
    let late = []
    yield* outage(
      Effect.gen(function* () {
        wire.answers = () => new Response("down", { status: 503 })
        yield* pass(15_000)
        late = yield* Effect.forEach(streams, collect)
        expect(late.flatMap(({ seen }) => seen)).toEqual([])
      }),
    )
    expect([...early, ...late].map(({ seen }) => seen.length)).toEqual([1, 1, 1, 1])
    expect(Decimal.format(late[1].seen[0].volume)).toBe("0.1")
  })
})
