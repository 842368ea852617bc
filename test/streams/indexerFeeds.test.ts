import { describe, expect, it } from "@effect/vitest"
import { Chunk, Effect, Layer, Schedule, Stream } from "effect"
import { Decimal, Indexer, Subscriptions, WsSession } from "effect-dango"
import { Mock } from "effect-dango/testing"
import { collect, pass, settle, stalled } from "./harness.js"
import { keyOf, onSandbox, pairId } from "./sandbox.js"

const test = (name, body, options) =>
  it.effect(name, onSandbox(body, { retry: { reconnects: Schedule.spaced("250 millis") }, ...options }))

const all = (rows) => Effect.map(Stream.runCollect(rows), Chunk.toArray)
const pay = (exchange, to, amount) => Effect.tap(exchange.transfer({ to, coins: { "bridge/usdc": amount } }), settle)

describe("the indexer's feeds", () => {
  test("give the same rows live, replayed, backfilled and over a restart", function* (tools) {
    const { sandbox, exchange, trade, outage, user, height } = tools
    const indexer = yield* Indexer.Indexer
    const friend = yield* sandbox.createAccount(yield* keyOf(2))
    const since = (yield* height) + 1
    const payments = [{ type: "transfer", data: [{ path: ["transfer", "sender"], anyOf: [user] }] }]
    const streams = (options) => ({
      transactions: Subscriptions.transactions(options),
      messages: Subscriptions.messages(options),
      events: Subscriptions.events(options),
      payments: Subscriptions.events({ ...options, filter: payments }),
      byAddresses: Subscriptions.eventsByAddresses({ ...options, addresses: [user, friend.address] }),
      accounts: Subscriptions.accounts(options),
      transfers: Subscriptions.transfers(options),
      received: Subscriptions.transfers({ ...options, address: friend.address }),
      byUser: Subscriptions.transfers({ ...options, userIndex: friend.userIndex }),
    })
    const start = (options) =>
      Effect.all(Object.fromEntries(Object.entries(streams(options)).map(([name, each]) => [name, collect(each)])))
    const seenBy = (readers) => Object.fromEntries(Object.entries(readers).map(([name, { seen }]) => [name, seen]))
    let keys = 2
    const busy = Effect.gen(function* () {
      yield* pay(exchange, friend.address, 5n)
      yield* trade()
      yield* sandbox.createAccount(yield* keyOf(++keys))
    })

    const readers = yield* start({})
    yield* busy
    yield* outage(busy)
    yield* outage(Effect.all([busy, sandbox.makeBlocks(120), busy]))
    yield* outage(Effect.all([busy, sandbox.restart]))
    yield* busy
    yield* pass(1_000)

    const seen = seenBy(readers)
    const past = { order: "oldestFirst", sinceBlockHeight: since }
    expect(seen.transactions).toEqual(yield* all(indexer.transactionsAll(past)))
    expect(seen.messages).toEqual(yield* all(indexer.messagesAll(past)))
    expect(seen.events).toEqual(yield* all(indexer.eventsAll(past)))
    expect(seen.accounts).toEqual(yield* all(indexer.accountsAll(past)))
    expect(seen.transfers).toEqual(yield* all(indexer.transfersAll(past)))
    expect([seen.payments, seen.received, seen.byUser, seen.accounts].map((rows) => rows.length)).toEqual([6, 6, 6, 6])
    // Each round names the addresses equally often, whichever way its events came.
    const rounds = seen.payments.map(({ blockHeight }) =>
      seen.byAddresses.filter((event) => [0, 1].includes(event.blockHeight - blockHeight)).map((event) => event.type),
    )
    expect(rounds).toEqual(Array(6).fill(rounds[0]))
    expect(rounds[0]).toContain("transfer")

    const late = yield* start({ since })
    yield* pass(1_000)
    expect(seenBy(late)).toEqual(seen)
  })

  test("wait for an indexer that lags during a backfill", function* ({ sandbox, exchange, outage, user }) {
    const { address } = yield* sandbox.createAccount(yield* keyOf(2))
    const reader = yield* collect(Subscriptions.transfers({ address: user }))
    const lag = sandbox.setIndexerLag("5 seconds")
    yield* outage(Effect.all([pay(exchange, address, 1n), sandbox.makeBlocks(120), lag, pay(exchange, address, 2n)]))
    expect(reader.seen.map((transfer) => transfer.amount)).toEqual([1n])
    yield* pass(5_000)
    expect(reader.seen.map((transfer) => transfer.amount)).toEqual([1n, 2n])
  })

  test("recover transfers that the node skips in silence", function* ({ sandbox, exchange }) {
    const { address } = yield* sandbox.createAccount(yield* keyOf(2))
    const reader = yield* collect(Subscriptions.transfers({ address }))
    const skipped = (amount) => Effect.zipRight(sandbox.loseFrames(1), pay(exchange, address, amount))
    yield* skipped(1n)
    yield* pay(exchange, address, 2n)
    expect(reader.seen.map((transfer) => transfer.amount)).toEqual([1n, 2n])
    yield* sandbox.makeBlock
    yield* skipped(3n)
    yield* pass(16_000)
    expect(reader.seen.map((transfer) => transfer.amount)).toEqual([1n, 2n, 3n])
  })

  test("recover accounts that it skips, in order", function* ({ sandbox }) {
    const reader = yield* collect(Subscriptions.accounts())
    yield* sandbox.loseFrames(2)
    for (const byte of [2, 3, 4]) yield* sandbox.createAccount(yield* keyOf(byte))
    yield* settle
    expect(reader.seen.map((account) => account.accountIndex)).toEqual([2, 3, 4])
  })

  test("lose no event of an address that a restart finds unindexed", function* ({ sandbox, user, trade, outage }) {
    const reader = yield* collect(Subscriptions.eventsByAddresses({ addresses: [user] }))
    yield* trade()
    const ofOneTrade = reader.seen.length
    yield* outage(Effect.all([sandbox.setIndexerLag("3 seconds"), trade(), sandbox.restart]))
    yield* pass(3_000)
    expect(reader.seen).toHaveLength(2 * ofOneTrade)
  })
})

describe("candles and statistics", () => {
  test("a slow reader gets the last value of each candle", function* ({ trade }) {
    yield* trade()
    const reader = yield* stalled(Subscriptions.perpsCandles({ pairId, interval: "ONE_MINUTE" }))
    yield* trade(2)
    yield* pass(60_000)
    yield* trade(2)
    yield* reader.resume
    expect(reader.seen.map((candle) => Decimal.format(candle.volume))).toEqual(["0.1", "0.3", "0.2"])
  })

  test("statistics are polled while the socket is down, and never repeated", function* ({ trade, outage }) {
    yield* trade()
    const reader = yield* collect(Subscriptions.allPerpsPairStats({ httpInterval: "1 second" }))
    yield* outage(Effect.all([trade(), pass(3_000), Effect.sync(() => expect(reader.seen).toHaveLength(2))]))
    yield* trade()
    expect(reader.seen).toHaveLength(3)
    expect(reader.seen[2]).toEqual(yield* (yield* Indexer.Indexer).allPerpsPairStats)
  })
})

describe("a session of the user's own", () => {
  const over = (session) => Layer.provide(Layer.fresh(Subscriptions.layer), session)

  test("keeps the sockets of a real one that it spreads", function* ({ sandbox }) {
    const real = yield* WsSession.WsSession
    const own = Layer.succeed(WsSession.WsSession, { ...real, states: Stream.empty })
    expect((yield* collect(Stream.provideSomeLayer(Subscriptions.blocks(), over(own)))).seen).toHaveLength(1)
    expect(yield* sandbox.sockets).toMatchObject({ subscriptions: 1 })
  })

  test("counts as disabled if it is a mock", function* ({ sandbox }) {
    const onMock = Stream.provideSomeLayer(over(Mock.wsSession().layer))
    expect((yield* collect(onMock(Subscriptions.status()))).seen).toHaveLength(1)
    expect(yield* (yield* collect(onMock(Subscriptions.blocks()))).error).toMatchObject({ reason: "Closed" })
    expect(yield* sandbox.sockets).toMatchObject({ accepted: 0 })
  })
})

describe("options", () => {
  test("are checked before anything is sent", function* ({ user, wire }) {
    wire.requests.length = 0
    for (const [field, stream] of [
      ["pairId", Subscriptions.perpsTrades({ pairId: "perp eth" })],
      ["pairId", Subscriptions.perpsTrades()],
      ["httpInterval", Subscriptions.perpsTrades({ pairId, httpInterval: "soon" })],
      ["user", Subscriptions.perpsEvents({ user })],
      ["users", Subscriptions.perpsEvents({ users: [] })],
      ["types.0", Subscriptions.perpsEvents({ types: ["order_filled"] })],
      ["types.0", Subscriptions.perpsEvents({ types: ["OrderFiled"] })],
      ["since", Subscriptions.blocks({ since: -1 })],
      ["filter.0", Subscriptions.events({ filter: [{}] })],
      ["interval", Subscriptions.perpsCandles({ pairId, interval: "1m" })],
      ["blockInterval", Subscriptions.status({ blockInterval: 0 })],
      ["blockInterval", Subscriptions.openOrders({ user, blockInterval: 0 })],
      ["user", Subscriptions.userState({ user: "me" })],
      ["user", Subscriptions.userStateExtended()],
      ["bucketSize", Subscriptions.depth({ pairId, bucketSize: "0" })],
      ["request", Subscriptions.queryApp({ request: { balance: 1n } })],
    ]) {
      expect(yield* Effect.flip(Stream.runDrain(stream))).toMatchObject({ _tag: "InvalidInput", field })
    }
    expect([wire.sent, wire.requests]).toEqual([[], []])
  })

  it.effect("reach a mock of the service", () =>
    Effect.gen(function* () {
      expect(yield* all(Subscriptions.perpsTrades({ pairId }))).toEqual([pairId])
    }).pipe(
      Effect.provide(Layer.mock(Subscriptions.Subscriptions, { perpsTrades: (given) => Stream.make(given.pairId) })),
    ),
  )
})
