import { describe, expect, it } from "@effect/vitest"
import { Chunk, Effect, Option, Schedule, Stream } from "effect"
import { Decimal, Feed, Info, RetryPolicy, Subscriptions } from "effect-dango"
import { collect, pass, settle, stalled } from "./harness.js"
import { asFill, keyOf, onSandbox, pairId } from "./sandbox.js"

const range = (from, to) => Array.from({ length: to - from + 1 }, (_, at) => from + at)
const fillsOf = (user, more) => Subscriptions.perpsEvents({ users: [user], types: ["OrderFilled"], ...more })
const by = (user) => (fill) => fill.user === user
const quickly = { reconnects: Schedule.spaced("250 millis") }

describe.each([
  { api: "graphql", hasWs: false, path: "/graphql", window: 20 },
  { api: "rest", hasWs: true, path: "/ws", window: 1_000 },
])("over $api", ({ api, hasWs, path, window }) => {
  const test = (name, body, options) => it.effect(name, onSandbox(body, { api, hasWs, retry: quickly, ...options }))

  describe("perps events", () => {
    test("start after the newest block, and come decoded with their place", function* ({ trade, user, wire, height }) {
      yield* trade()
      const reader = yield* collect(fillsOf(user.toUpperCase().replace("X", "x")))
      yield* trade()
      expect(reader.seen).toMatchObject([{ blockHeight: yield* height, event: { _tag: "OrderFilled", user, pairId } }])
      expect(Decimal.format(reader.seen[0].event.fillSize)).toBe("-0.1")
      expect(reader.seen[0].createdAt.epochMillis).toBeGreaterThanOrEqual(Date.UTC(2026, 0, 5))
      expect(new Set(wire.sent.map((frame) => frame.path))).toEqual(new Set([path]))
    })

    test("leave out what a failed transaction did", function* ({ exchange, user, sandbox }) {
      const reader = yield* collect(Subscriptions.perpsEvents({ users: [user] }))
      const actions = [{ submitMarket: { pairId, size: "1" } }, { cancel: { orderId: 999_999 } }]
      yield* exchange.batchUpdateOrders(actions, { gasLimit: 50_000_000 })
      yield* exchange.depositMargin(1_000_000n)
      yield* settle
      expect((yield* sandbox.ledger).transactions.map((tx) => tx.success)).toEqual([false, true])
      expect(reader.seen.map(({ event }) => event._tag)).toEqual(["Deposited"])
    })

    test("match each filter in the same way live and in a backfill", function* (tools) {
      const { exchange, sandbox, user, trade, height } = tools
      const since = (yield* height) + 1
      const filters = [
        { users: [user] },
        { users: [user], pairIds: ["perp/btcusd"] },
        { users: [user], types: ["OrderPersisted", "OrderRemoved"] },
        { users: [user], clientOrderIds: [7n] },
        { types: ["OrderFilled"] },
      ]
      const live = yield* Effect.forEach(filters, (filter) => collect(Subscriptions.perpsEvents(filter)))
      yield* exchange.submitLimitOrder({ pairId, size: "1", limitPrice: "1900", clientOrderId: 7 })
      yield* exchange.submitLimitOrder({ pairId, size: "1", limitPrice: "1901" })
      yield* exchange.cancelOrder("all")
      yield* trade(1, "perp/btcusd")
      // A take-profit fills in a scheduled run, and in no transaction.
      yield* exchange.submitMarketOrder({ pairId, size: "1", tp: { triggerPrice: "2050" } })
      yield* pass(60_000)
      yield* sandbox.setPrice(pairId, "2060")
      yield* sandbox.makeBlocks(window + 5)
      yield* settle
      expect(live.slice(1).map(({ seen }) => seen.length)).toEqual([1, 4, 2, 6])

      filters.push({ orderIds: [live[3].seen[0].event.orderId] })
      live.push(live[3])
      const late = yield* Effect.forEach(filters, (filter, at) =>
        Stream.runCollect(Stream.take(Subscriptions.perpsEvents({ ...filter, since }), live[at].seen.length)),
      )
      expect(late.map(Chunk.toArray)).toEqual(live.map(({ seen }) => seen))
    })

    test("lose none when the socket drops before the first", function* ({ trade, user, outage, fills }) {
      const reader = yield* collect(fillsOf(user))
      yield* outage(trade(2))
      yield* outage(trade(1))
      expect(reader.seen.map(asFill)).toEqual(yield* fills(by(user)))
      expect(reader.seen).toHaveLength(3)
    })

    test("lose none while 20 connections are refused", function* ({ trade, user, sandbox, fills }) {
      yield* sandbox.refuseSockets(20)
      const reader = yield* collect(fillsOf(user))
      yield* trade(2)
      yield* pass(5_000)
      expect(yield* sandbox.sockets).toMatchObject({ open: 1, subscriptions: 1 })
      expect(reader.seen.map(asFill)).toEqual(yield* fills(by(user)))
    })

    test("lose none on a socket that stays open and says nothing", function* ({ trade, user, sandbox, fills }) {
      const reader = yield* collect(fillsOf(user))
      yield* trade()
      yield* sandbox.stallSockets
      yield* trade(2)
      yield* pass(21_000)
      yield* sandbox.resumeSockets
      yield* settle
      expect(reader.seen.map(asFill)).toEqual(yield* fills(by(user)))
      expect(reader.seen).toHaveLength(3)
    })

    test("are fetched after an outage longer than the node's window", function* (tools) {
      const { trade, user, sandbox, outage, fills } = tools
      const reader = yield* collect(fillsOf(user))
      yield* trade()
      yield* outage(Effect.all([trade(2), sandbox.makeBlocks(window + 5), trade(1)]))
      while (reader.seen.length < 4 && (yield* reader.isRunning));
      yield* trade()
      expect(reader.seen.map(asFill)).toEqual(yield* fills(by(user)))
    })

    test("lose none over a restart of the node", function* ({ trade, user, sandbox, outage, fills }) {
      const reader = yield* collect(fillsOf(user))
      yield* trade()
      yield* outage(Effect.all([trade(2), sandbox.restart]))
      // A restarted node says that it cannot replay only at its next block, however long that takes.
      yield* pass(90_000)
      yield* trade()
      yield* pass(1_000)
      expect(reader.seen.map(asFill)).toEqual(yield* fills(by(user)))
    })

    test("come after a restart even if the chain stays halted, as blocks do", function* (tools) {
      const { trade, user, sandbox, outage, fills, height } = tools
      const first = yield* height
      const [reader, blocks] = [yield* collect(fillsOf(user)), yield* collect(Subscriptions.blockInfos())]
      yield* outage(Effect.all([trade(2), sandbox.restart]))
      yield* pass(30_000)
      expect(reader.seen).toHaveLength(2)
      expect(blocks.seen).toHaveLength(3)
      yield* trade()
      expect(reader.seen.map(asFill)).toEqual(yield* fills(by(user)))
      expect(blocks.seen.map((info) => info.height)).toEqual(range(first, first + 3))
    })

    test("reach a Feed from a time on, though the newest block's rows are not written yet", function* (tools) {
      const { trade, user, wire } = tools
      yield* (yield* Info.Info).appConfig
      yield* trade()
      const noRows = { data: { perpsEvents: { nodes: [], pageInfo: { hasNextPage: false } } } }
      // The first request asks for the newest block, and the second for the fills.
      const second = wire.requests.length + 2
      wire.answers = () => (wire.requests.length === second ? Response.json(noRows) : undefined)
      const since = new Date(0)
      const reader = yield* collect(Feed.subscribe({ channel: "fills", provider: "dango", address: user, since }))
      yield* trade()
      expect(reader.seen.flat().map((fill) => fill.side)).toEqual(["BUY", "SELL"])
    })

    test("need no backfill after a long quiet spell", function* ({ trade, user, sandbox, outage, fills, wire }) {
      const reader = yield* collect(fillsOf(user))
      for (const _ of range(1, 12)) {
        yield* sandbox.makeBlocks(window / 5)
        yield* pass(15_000)
      }
      let requests = 0
      yield* outage(Effect.tap(trade(), () => (requests = wire.requests.length)))
      expect(reader.seen.map(asFill)).toEqual(yield* fills(by(user)))
      // Over GraphQL, the one request is for the block of the outage.
      expect(wire.requests.length - requests).toBeLessThanOrEqual(hasWs ? 0 : 1)
    })

    test("fail with Gap and the last good height when the hole cannot be filled", function* (tools) {
      const { trade, user, sandbox, outage, wire, height, fills } = tools
      const reader = yield* collect(fillsOf(user))
      yield* trade()
      const lastHeight = yield* height
      const refuse = Effect.sync(() => (wire.answers = () => new Response("forbidden", { status: 403 })))
      yield* outage(Effect.all([trade(), sandbox.makeBlocks(window + 5), refuse]))
      expect(yield* reader.error).toMatchObject({ _tag: "WsError", reason: "Gap", lastHeight })

      wire.answers = () => undefined
      const rest = yield* Stream.runCollect(Stream.take(fillsOf(user, { since: lastHeight + 1 }), 1))
      expect([...reader.seen, ...rest].map(asFill)).toEqual(yield* fills(by(user)))
    })

    test("sit out failing HTTP during a backfill", function* ({ trade, user, sandbox, outage, fills }) {
      const reader = yield* collect(fillsOf(user))
      const fail = sandbox.failNext({ type: "serverError" }, { times: 8 })
      yield* outage(Effect.all([trade(), sandbox.makeBlocks(window + 5), fail]))
      yield* pass(10_000)
      expect(reader.seen.map(asFill)).toEqual(yield* fills(by(user)))
    })

    test(
      "say where to resume when the policy runs out",
      function* ({ trade, user, sandbox, height }) {
        const reader = yield* collect(fillsOf(user))
        yield* trade()
        yield* sandbox.dropSockets
        expect(yield* reader.error).toMatchObject({ reason: "Closed", lastHeight: yield* height })
      },
      { retry: RetryPolicy.none },
    )

    test(
      "overflow between blocks, so that a resume doubles and loses none",
      function* ({ trade, fills }) {
        const all = (since) => Subscriptions.perpsEvents({ types: ["OrderFilled"], since })
        const [slow, fast] = [yield* stalled(all()), yield* collect(all())]
        yield* trade(5)
        yield* slow.resume
        const { reason, lastHeight } = yield* slow.error
        const rest = yield* collect(all(lastHeight + 1))
        expect(reason).toBe("Overflow")
        expect(fast.seen.map(asFill)).toEqual(yield* fills())
        expect([...slow.seen, ...rest.seen].map(asFill)).toEqual(yield* fills())
      },
      { socket: { bufferSize: 3 } },
    )

    test("share an upstream, unless a late reader needs the past", function* ({ trade, user, sandbox, height }) {
      const since = (yield* height) + 1
      const early = [yield* collect(fillsOf(user)), yield* collect(fillsOf(user, { since }))]
      yield* trade()
      const late = [yield* collect(fillsOf(user)), yield* collect(fillsOf(user, { since }))]
      yield* trade()
      expect([...early, ...late].map(({ seen }) => seen.length)).toEqual([2, 2, 1, 2])
      expect(yield* sandbox.sockets).toMatchObject({ open: 1, subscriptions: hasWs ? 3 : 1 })
    })

    test("wait for a start that is still to come", function* ({ trade, user, height }) {
      const since = (yield* height) + 3
      const reader = yield* collect(fillsOf(user, { since }))
      yield* trade(4)
      expect(reader.seen.map((fill) => fill.blockHeight)).toEqual([since, since + 1])
    })

    test("run 100 at once", function* ({ exchange, user, sandbox }) {
      const stream = (id) => Subscriptions.perpsEvents({ users: [user], clientOrderIds: [id] })
      const readers = yield* Effect.forEach(range(1, 100), (id) => collect(stream(id)))
      const order = (clientOrderId) => ({ submitLimit: { pairId, size: "0.1", limitPrice: "1900", clientOrderId } })
      yield* sandbox.dropSockets
      yield* exchange.batchUpdateOrders([1, 50, 100].map(order))
      yield* pass(1_000)
      expect(yield* sandbox.sockets).toMatchObject(
        hasWs ? { open: 4, subscriptions: 100 } : { open: 1, subscriptions: 1 },
      )
      expect(readers.flatMap(({ seen }, at) => seen.map(() => at + 1))).toEqual([1, 50, 100])
    })
  })

  describe("blocks", () => {
    const feeds = {
      blocks: (block) => block.blockHeight,
      blockInfos: (info) => info.height,
      rawBlocks: (block) => block.info.height,
      fullBlocks: (full) => full.outcome.height,
    }
    for (const [name, heightOf] of Object.entries(feeds)) {
      test(`${name} gives each one through outages and a restart`, function* ({ sandbox, outage, height, trade }) {
        yield* sandbox.makeBlocks(3)
        const first = yield* height
        const reader = yield* collect(Subscriptions[name]())
        const older = yield* collect(Subscriptions[name]({ since: first - 2 }))
        yield* trade()
        yield* outage(sandbox.makeBlocks(5))
        yield* outage(sandbox.makeBlocks(130))
        yield* outage(Effect.all([sandbox.makeBlocks(2), sandbox.restart]))
        yield* sandbox.makeBlock
        yield* pass(1_000)
        expect(reader.seen.map(heightOf)).toEqual(range(first, yield* height))
        expect(older.seen.slice(2)).toEqual(reader.seen)
        expect((yield* collect(Subscriptions[name]())).seen).toEqual(reader.seen.slice(-1))
      })
    }

    test("agree with the node's block routes", function* ({ trade, height }) {
      yield* trade()
      const full = Option.getOrThrow(yield* (yield* Info.Info).fullBlock(yield* height))
      expect((yield* collect(Subscriptions.fullBlocks())).seen).toEqual([full])
      expect((yield* collect(Subscriptions.rawBlocks())).seen).toEqual([full.block])
      expect((yield* collect(Subscriptions.blockInfos())).seen).toEqual([full.block.info])
    })

    const pruned = (url) => (url.pathname === "/block/full/range" ? Response.json([]) : undefined)

    test(
      "come from the archive when the node no longer has them",
      function* ({ sandbox, outage, wire, height }) {
        const first = yield* height
        const reader = yield* collect(Subscriptions.fullBlocks())
        wire.answers = pruned
        yield* outage(sandbox.makeBlocks(110))
        yield* pass(1_000)
        expect(reader.seen.map(feeds.fullBlocks)).toEqual(range(first, yield* height))
      },
      { archiveUrl: "http://sandbox.invalid/archive" },
    )

    test("fail with Gap when no one has them", function* ({ sandbox, outage, wire, height }) {
      const lastHeight = yield* height
      const reader = yield* collect(Subscriptions.fullBlocks())
      wire.answers = pruned
      yield* outage(sandbox.makeBlocks(110))
      yield* pass(30_000)
      expect(yield* reader.error).toMatchObject({ reason: "Gap", lastHeight })
    })
  })

  describe("standing queries", () => {
    const heights = (reader) => reader.seen.map((snapshot) => snapshot.blockHeight)
    const request = { config: {} }

    test("give a user's state and orders, and the book, when they change", function* ({ exchange, user, sandbox }) {
      const info = yield* Info.Info
      const book = { pairId, bucketSize: "1" }
      const state = yield* collect(Subscriptions.userState({ user }))
      const orders = yield* collect(Subscriptions.openOrders({ user }))
      const depth = yield* collect(Subscriptions.depth(book))
      const pair = yield* collect(Subscriptions.pairState({ pairId }))
      yield* exchange.submitLimitOrder({ pairId, size: "1", limitPrice: "1900" })
      yield* sandbox.makeBlocks(3)
      yield* settle
      expect(orders.seen.map(({ value }) => value.length)).toEqual([0, 1])
      expect(state.seen).toHaveLength(2)
      expect(state.seen[1].value).toEqual(yield* info.userState(user))
      expect(depth.seen.at(-1).value).toEqual(yield* info.liquidityDepth(book))
      expect(pair.seen.at(-1).value).toEqual(yield* info.pairState(pairId))
    })

    test("wait for an account that has no state yet", function* ({ sandbox }) {
      const { address: user } = yield* sandbox.createAccount(yield* keyOf(2))
      const reader = yield* collect(Subscriptions.userStateExtended({ user, include: ["equity"] }))
      yield* sandbox.fund(user, { margin: "25" })
      yield* settle
      const equities = reader.seen.map(({ value }) => Option.map(value, ({ equity }) => Decimal.format(equity)))
      expect(equities).toEqual([Option.none(), Option.some("25")])
    })

    test("keep the latest for a slow reader", function* ({ sandbox, height }) {
      const first = yield* height
      const reader = yield* stalled(Subscriptions.status())
      yield* Effect.replicateEffect(Effect.zipRight(sandbox.makeBlock, settle), 5)
      yield* reader.resume
      expect(reader.seen.map((status) => status.lastFinalizedBlock.height)).toEqual([first, first + 5])
    })

    test("are polled while the socket is down, and handed back without duplicates", function* (tools) {
      const { sandbox, outage, height, wire } = tools
      const first = yield* height
      const reader = yield* collect(Subscriptions.queryApp({ request, httpInterval: "1 second" }))
      yield* outage(Effect.all([sandbox.makeBlock, pass(3_000), sandbox.makeBlock, pass(1_000)]))
      const polls = wire.requests.length
      yield* sandbox.makeBlock
      yield* pass(5_000)
      expect(heights(reader)).toEqual(range(first, first + 3))
      expect(new Set(reader.seen.map(({ value }) => JSON.stringify(value))).size).toBe(1)
      expect(wire.requests).toHaveLength(polls)
    })

    for (const socket of [undefined, false]) {
      test(
        `end with the chain's refusal, with sockets ${socket ?? true}`,
        function* () {
          const unknown = { contract: { address: `0x${"00".repeat(20)}` } }
          const reader = yield* collect(Subscriptions.queryApp({ request: unknown }))
          const message = expect.stringContaining("data not found")
          expect(yield* reader.error).toMatchObject({ reason: "Subscription", message })
        },
        { socket },
      )
    }

    test(
      "are polled when sockets are disabled, while the feeds of events fail",
      function* ({ sandbox, user, exchange }) {
        const orders = yield* collect(Subscriptions.openOrders({ user }))
        const extended = yield* collect(Subscriptions.userStateExtended({ user }))
        yield* exchange.submitLimitOrder({ pairId, size: "1", limitPrice: "1900" })
        yield* pass(4_000)
        expect(orders.seen).toHaveLength(1)
        yield* pass(1_000)
        expect([orders.seen.length, extended.seen.length]).toEqual([2, 2])
        const candles = Subscriptions.perpsCandles({ pairId, interval: "ONE_MINUTE" })
        for (const stream of [fillsOf(user), Subscriptions.blockInfos(), Subscriptions.transfers(), candles]) {
          const error = yield* Effect.flip(Stream.runDrain(stream))
          expect(error).toMatchObject({ reason: "Closed", message: expect.stringContaining("disabled") })
        }
        expect(yield* sandbox.sockets).toMatchObject({ accepted: 0 })
      },
      { socket: false, hasWs: true },
    )
  })

  describe("requests over the socket", () => {
    const options = { requestsOverSocket: true, hasWs: true }
    const order = [{ pairId, size: "0.1" }, { gasLimit: 50_000_000 }]
    const broadcasts = (wire) => wire.sent.filter((frame) => frame.method === "broadcast")

    test(
      "need no HTTP for an order or a read, and fail as a contract does elsewhere",
      function* ({ exchange, wire, user, sandbox }) {
        const info = yield* Info.Info
        yield* settle
        wire.requests.length = 0
        const { txHash } = yield* exchange.submitMarketOrder(...order)
        expect(Option.isSome(yield* info.userState(user))).toBe(true)
        const error = yield* Effect.flip(info.queryAppSmart(sandbox.addresses.perps, { nothing: {} }))
        expect(error).toMatchObject({ _tag: "GraphQLError", errors: [{ path: ["queryApp"] }] })
        expect(wire.requests).toEqual([])
        expect((yield* exchange.waitForTx(txHash)).fills).toHaveLength(1)
      },
      options,
    )

    test(
      "go over HTTP above 64 KiB, where a subscription fails alone",
      function* ({ exchange, wire, user }) {
        yield* settle
        const message = yield* exchange.prepare.submitMarketOrder({ pairId, size: "0.001" })
        const { txHash } = yield* exchange.send(Array(400).fill(message), { gasLimit: 100_000_000 })
        expect((yield* exchange.waitForTx(txHash)).fills).toHaveLength(400)
        const multi = Array(1_000).fill({ balances: { address: user } })
        expect((yield* (yield* Info.Info).queryApp({ multi })).multi).toHaveLength(1_000)
        const users = range(1, 2_000).map((at) => `0x${String(at).padStart(40, "0")}`)
        const error = yield* Effect.flip(Stream.runDrain(Subscriptions.perpsEvents({ users })))
        expect(error).toMatchObject({ reason: "Subscription", message: expect.stringContaining("64 KiB") })
        expect(Math.max(...wire.sent.map((frame) => JSON.stringify(frame).length))).toBeLessThan(65_536)
        expect(broadcasts(wire)).toEqual([])
      },
      options,
    )

    test(
      "go over HTTP while it is down, and not over the socket afterwards",
      function* ({ trade, outage, wire, sandbox }) {
        yield* settle
        yield* outage(trade())
        expect(broadcasts(wire)).toEqual([])
        yield* trade()
        expect(broadcasts(wire)).toHaveLength(1)
        expect((yield* sandbox.ledger).transactions).toHaveLength(2)
      },
      options,
    )

    test(
      "run an order once when its reply is lost with the socket",
      function* ({ exchange, wire, sandbox, trade }) {
        yield* trade()
        wire.loses = (text) => text.includes('"broadcast"')
        const sending = yield* Effect.fork(exchange.submitMarketOrder(...order))
        yield* settle
        wire.loses = () => false
        yield* sandbox.dropSockets
        yield* pass(2_000)
        const { txHash } = yield* sending
        expect((yield* sandbox.ledger).transactions.slice(1).map((tx) => tx.hash)).toEqual([txHash])
      },
      options,
    )

    test(
      "call a broadcast that got no reply unknown, and never write it again",
      function* ({ exchange, wire, sandbox, trade }) {
        yield* trade()
        yield* sandbox.stallSockets
        const sending = yield* Effect.fork(RetryPolicy.locally(exchange.submitMarketOrder(...order), RetryPolicy.none))
        yield* pass(11_000)
        const error = yield* Effect.flip(sending)
        expect(error).toMatchObject({ _tag: "TxOutcomeUnknown", cause: { _tag: "ServerError", reason: "Timeout" } })
        yield* sandbox.resumeSockets
        yield* pass(5_000)
        expect(broadcasts(wire)).toHaveLength(2)
        expect((yield* sandbox.ledger).transactions).toHaveLength(1)
      },
      options,
    )
  })
})
