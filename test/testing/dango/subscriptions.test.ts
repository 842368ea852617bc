import { Socket } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { createClient } from "graphql-ws"
import * as Sandbox from "../../../src/testing/Sandbox.js"
import { eth, limit, market, onSandbox, openSocket, perps, run, trader } from "./harness.js"

const protocol = "graphql-transport-ws"

const connect = Effect.gen(function* () {
  const socket = yield* openSocket("/graphql", protocol)
  expect(yield* socket.next).toBe("open")
  yield* socket.say({ type: "connection_init" })
  expect(yield* socket.next).toEqual({ type: "connection_ack" })
  const subscribe = (selection, id = "1", variables = {}, declared = "") =>
    socket.say({ type: "subscribe", id, payload: { query: `subscription ${declared} { ${selection} }`, variables } })
  /** Each frame's value, error message or type. */
  const values = Effect.map(socket.drain, (frames) =>
    frames.map(
      ({ type, payload }) => payload?.errors?.[0].message ?? (payload ? Object.values(payload.data)[0] : type),
    ),
  )
  return { ...socket, subscribe, values }
})

describe("the GraphQL socket", () => {
  it.effect(
    "closes with the node's codes",
    onSandbox({}, function* () {
      const closeAfter = Effect.fnUntraced(function* (...frames) {
        const socket = yield* openSocket("/graphql", protocol)
        yield* socket.next
        yield* Effect.forEach(frames, socket.say)
        return (yield* Effect.repeat(socket.next, { until: (frame) => "closed" in frame })).closed
      })
      const init = { type: "connection_init" }
      expect(yield* closeAfter("{")).toBe(1002)
      expect(yield* closeAfter(init, { type: "subscribe", id: 1, payload: {} })).toBe(1002)
      expect(yield* closeAfter({ type: "subscribe", id: "1", payload: {} })).toBe(1011)
      expect(yield* closeAfter(init, init)).toBe(4429)
      expect(yield* (yield* openSocket("/graphql")).next).toMatchObject({ closed: 1006 })
    }),
  )

  it.effect(
    "needs a message from the client every 30 seconds, however much it sends itself",
    onSandbox({ blocks: { every: "10 seconds" } }, function* (sandbox) {
      const socket = yield* connect
      yield* socket.subscribe("block { blockHeight }")
      yield* TestClock.adjust(29_000)
      expect(yield* socket.values).toHaveLength(3)
      yield* TestClock.adjust(29_999)
      expect(yield* sandbox.sockets).toMatchObject({ open: 1, subscriptions: 1 })
      yield* socket.waiting
      yield* TestClock.adjust(1)
      expect(yield* socket.next).toEqual({ closed: 3008, reason: "timeout" })
      expect(yield* sandbox.sockets).toMatchObject({ open: 0, subscriptions: 0 })
    }),
  )

  it.effect(
    "refuses the 31st subscription with next and complete, until a slot is free",
    onSandbox({}, function* (sandbox) {
      const socket = yield* connect
      for (let id = 0; id < 30; id++) yield* socket.subscribe("block { blockHeight }", `${id}`)
      yield* socket.subscribe("block { hash }", "0")
      expect(yield* socket.drain).toHaveLength(31)
      yield* socket.subscribe("block { blockHeight }", "30")
      const errors = [{ message: "Per-connection subscription limit reached", path: ["block"] }]
      expect(yield* socket.drain).toMatchObject([
        { type: "next", id: "30", payload: { data: null, errors } },
        { type: "complete", id: "30" },
      ])
      yield* socket.say({ type: "complete", id: "7" })
      yield* socket.subscribe("block { blockHeight }", "30")
      expect(yield* socket.values).toEqual(["complete", { blockHeight: 2 }])
      expect((yield* sandbox.sockets).subscriptions).toBe(30)
    }),
  )

  it.effect(
    "shares a cap of 15,000 subscriptions with /ws, and checks that one first",
    onSandbox({}, function* (sandbox) {
      const fill = Effect.gen(function* () {
        const native = yield* Effect.tap(openSocket("/ws"), (opened) => opened.next)
        for (let id = 0; id < 30; id++) {
          native.socket.send(JSON.stringify({ method: "subscribe", id, subscription: { type: "blockInfo" } }))
        }
        return native
      })
      const [full] = yield* Effect.replicateEffect(fill, 500)
      const socket = yield* connect
      yield* full.drain
      expect(yield* sandbox.sockets).toMatchObject({ subscriptions: 15_000 })
      const message = "Global subscription limit reached"
      yield* full.say({ method: "subscribe", id: 30, subscription: { type: "blockInfo" } })
      expect(yield* full.drain).toMatchObject([{ id: 30, error: { code: "tooManyRequests", message } }])
      yield* socket.subscribe("block { blockHeight }")
      expect(yield* socket.values).toEqual([message, "complete"])

      yield* Effect.zipRight(full.say({ method: "unsubscribe", id: 0 }), full.drain)
      yield* socket.subscribe("block { blockHeight }")
      expect(yield* socket.values).toEqual([{ blockHeight: 2 }])
    }),
  )

  it.effect(
    "works with the graphql-ws client",
    onSandbox({}, function* (sandbox) {
      const open = yield* Socket.WebSocketConstructor
      function webSocketImpl(url, protocols) {
        return open(url, protocols)
      }
      Object.assign(webSocketImpl, { CONNECTING: 0, OPEN: 1, CLOSING: 2, CLOSED: 3 })
      const client = createClient({ url: `${Sandbox.url}/graphql`, webSocketImpl })
      const blocks = client.iterate({ query: "subscription { block { blockHeight } }" })
      const next = Effect.promise(async () => (await blocks.next()).value.data.block.blockHeight)
      expect(yield* next).toBe(2)
      yield* sandbox.makeBlock
      expect(yield* next).toBe(3)
      yield* Effect.promise(() => client.dispose())
    }),
  )
})

describe("feeds", () => {
  it.effect(
    "replay up to 100 blocks as one frame, and skip empty blocks",
    onSandbox({}, function* (sandbox) {
      const alice = yield* trader("alice", {})
      yield* run(alice.tx([market("1")]))
      yield* sandbox.makeBlocks(98)
      const socket = yield* connect
      yield* socket.subscribe("transactions(sinceBlockHeight: 2) { blockHeight }")
      yield* socket.subscribe("transfers(sinceBlockHeight: 2) { blockHeight }")
      expect(yield* socket.values).toEqual([
        "`since_block_height` is too old",
        "complete",
        "since_block_height is too old",
        "complete",
      ])

      yield* socket.subscribe("transactions(sinceBlockHeight: 3) { blockHeight }")
      yield* socket.subscribe("messages(sinceBlockHeight: 999) { methodName }", "2")
      expect(yield* socket.values).toEqual([[{ blockHeight: 3 }, { blockHeight: 4 }]])
      yield* sandbox.makeBlock
      yield* run(alice.tx([market("1")]))
      expect(yield* socket.values).toEqual([[{ blockHeight: 104 }], [{ methodName: "execute" }]])
    }),
  )

  it.effect(
    "filter events by containment, and deliver failed ones too",
    onSandbox({}, function* (sandbox) {
      const [alice, bob] = [yield* trader("alice"), yield* trader("bob")]
      const socket = yield* connect
      const subscribe = (...data) =>
        socket.subscribe(
          "events(filter: $filter) { commitmentStatus data }",
          "1",
          { filter: [{ type: "contract_event", data }] },
          "($filter: [Filter!])",
        )
      const byType = {
        path: ["contract_event", "type"],
        checkMode: "CONTAINS",
        value: ["order_persisted", "liquidated"],
      }
      yield* subscribe({ ...byType, checkMode: "EQUAL" })
      yield* subscribe({ ...byType, value: [] })
      expect((yield* socket.values).filter((value) => value.startsWith("checkMode::"))).toHaveLength(2)

      yield* subscribe(byType, {
        path: ["contract_event"],
        checkMode: "EQUAL",
        value: [{ data: { user: alice.address } }],
      })
      yield* socket.drain
      yield* sandbox.executeAs(bob.address, [limit("1", "1950")])
      yield* run(alice.tx([market("1"), limit("1", "1951")]))
      yield* run(alice.tx([limit("1", "1952"), market("9999")]))
      expect(yield* socket.values).toMatchObject([
        [
          {
            commitmentStatus: "committed",
            data: { contract_event: { contract: perps, data: { limit_price: "1951" } } },
          },
        ],
        [{ commitmentStatus: "failed", data: { contract_event: { data: { limit_price: "1952" } } } }],
      ])
    }),
  )

  it.effect(
    "list each address's events in turn, of the types that are filed, and forget them in a restart",
    onSandbox({}, function* (sandbox) {
      const alice = yield* trader("alice")
      yield* sandbox.executeAs(alice.address, [limit("1", "1950")])
      const feed = `eventByAddresses(addresses: ["${alice.address}", "${perps}"], sinceBlockHeight: 4) { type }`
      const replay = Effect.flatMap(connect, (socket) => Effect.andThen(socket.subscribe(feed), socket.values))
      expect((yield* replay)[0].map(({ type }) => type).join()).toBe("execute,contract_event,execute,contract_event")
      yield* sandbox.restart
      expect(yield* replay).toEqual([])

      // A block that is indexed after the restart is in memory, though it was made before.
      yield* sandbox.setIndexerLag("1 minute")
      yield* sandbox.executeAs(alice.address, [limit("1", "1950")])
      yield* sandbox.restart
      yield* sandbox.setIndexerLag(0)
      expect((yield* replay)[0]).toHaveLength(4)
    }),
  )

  it.effect(
    "replay accounts newest first",
    onSandbox({}, function* () {
      yield* Effect.forEach(["alice", "bob", "carol"], (name) => trader(name, {}))
      const socket = yield* connect
      yield* socket.subscribe("accounts(sinceBlockHeight: 3) { accountIndex }")
      expect((yield* socket.values)[0].map((account) => account.accountIndex)).toEqual([3, 2, 1])
    }),
  )

  it.effect(
    "lose live accounts, transfers and trades in silence when told to, and nothing else",
    onSandbox({}, function* (sandbox) {
      const fields = [
        "accounts(sinceBlockHeight: 3) { createdAt }",
        "transfers(sinceBlockHeight: 3) { createdAt }",
        `perpsTrades(pairId: "${eth}") { createdAt }`,
        "transactions(sinceBlockHeight: 3) { createdAt }",
      ]
      const subscribed = Effect.tap(connect, (socket) =>
        Effect.forEach(fields, (field, id) => socket.subscribe(field, `${id}`)),
      )
      const rowsOfEach = (socket) =>
        Effect.map(socket.drain, (frames) =>
          fields.map(
            (_, at) =>
              frames.flatMap(({ id, payload }) => (id === `${at}` ? Object.values(payload.data).flat() : [])).length,
          ),
        )
      const join = (name) => Effect.flatMap(trader(name), ({ address }) => sandbox.executeAs(address, [market("1")]))
      const socket = yield* subscribed
      yield* socket.drain
      yield* join("alice")
      const whole = yield* rowsOfEach(socket)
      expect(whole.slice(0, 3)).toEqual([1, 2, 2])

      yield* sandbox.loseFrames(1)
      yield* join("bob")
      expect(yield* rowsOfEach(socket)).toEqual([0, 0, 1, whole[3]])
      yield* join("carol")
      expect(yield* rowsOfEach(socket)).toEqual(whole)
      expect(yield* rowsOfEach(yield* subscribed)).toEqual(whole.map((rows) => 3 * rows))
      expect(yield* Effect.flip(sandbox.loseFrames(-1))).toMatchObject({ _tag: "InvalidInput", field: "count" })
    }),
  )

  it.effect(
    "replay trades on every subscription, renumbered after a restart",
    onSandbox({}, function* (sandbox) {
      const { address } = yield* trader("alice")
      const trades = (socket) =>
        Effect.map(socket.values, (values) => values.map((trade) => Object.values(trade).join()))
      const subscribed = Effect.tap(connect, (socket) =>
        socket.subscribe(`perpsTrades(pairId: "${eth}") { fillId isMaker tradeIdx }`),
      )
      yield* sandbox.executeAs(address, [market("1")])
      const socket = yield* subscribed
      expect(yield* trades(socket)).toEqual(["1,false,0", "1,true,1"])
      yield* sandbox.executeAs(address, [market("-1")])
      expect(yield* trades(socket)).toEqual(["2,false,0", "2,true,1"])

      yield* sandbox.restart
      expect(yield* socket.next).toMatchObject({ closed: 1006 })
      expect(yield* trades(yield* subscribed)).toEqual(["1,false,0", "1,true,1", "2,false,2", "2,true,3"])
    }),
  )

  it.effect(
    "run a query every so many blocks, and outlive a later failure but not the first",
    onSandbox({}, function* (sandbox) {
      const { address } = yield* trader("alice", { margin: 5 })
      const socket = yield* connect
      const watch = (user, interval) =>
        socket.subscribe(
          `queryApp(blockInterval: ${interval}, request: { wasm_smart: { contract: "${perps}", msg: { user_state_extended: { user: "${user}" } } } }) { blockHeight }`,
        )
      yield* watch(address, 0)
      yield* watch(sandbox.addresses.bank, 1)
      const notFound = expect.stringContaining("data not found!")
      expect(yield* socket.values).toEqual(["blockInterval must be >= 1", "complete", notFound, "complete"])

      yield* watch(address, 2)
      expect(yield* socket.values).toEqual([{ blockHeight: 3 }])
      yield* sandbox.executeAs(address, [
        { execute: { contract: perps, msg: { trade: { withdraw: { amount: "5" } } }, funds: {} } },
      ])
      yield* sandbox.makeBlock
      yield* sandbox.fund(address, { margin: 1 })
      yield* sandbox.makeBlock
      expect(yield* socket.values).toEqual([notFound, { blockHeight: 7 }])
    }),
  )

  it.effect(
    "send candles, statistics, status, accounts and transfers",
    onSandbox({}, function* (sandbox) {
      const socket = yield* connect
      const selections = [
        `perpsCandles(pairId: "${eth}", interval: ONE_MINUTE) { close }`,
        "allPerpsPairStats { currentPrice }",
        "queryStatus(blockInterval: 2) { block { blockHeight } }",
        "accounts(userIndex: 1) { accountIndex }",
        "transfers(userIndex: 1) { amount }",
      ]
      yield* Effect.forEach(selections, (selection, id) => socket.subscribe(selection, `${id}`))
      expect(yield* socket.values).toEqual([[], { block: { blockHeight: 2 } }])
      const { address } = yield* trader("alice", { margin: 900 })
      expect(yield* socket.values).toEqual([
        [],
        [{ accountIndex: 1 }],
        [{ amount: "900000000" }, { amount: "900000000" }],
      ])
      yield* sandbox.executeAs(address, [market("1")])
      expect(yield* socket.values).toEqual([
        [{ close: "2002" }],
        [{ currentPrice: "2002" }],
        { block: { blockHeight: 4 } },
      ])
    }),
  )
})
