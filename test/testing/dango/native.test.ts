import { describe, expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import {
  cancelAll,
  eth,
  factory,
  get,
  limit,
  market,
  onSandbox,
  openSocket,
  perps,
  post,
  run,
  smart,
  trader,
  usdc,
} from "./harness.js"

const body = (path) => Effect.map(get(path), (reply) => reply.body)
const connect = Effect.tap(openSocket("/ws"), (socket) => socket.next)
const subscribe = (id, subscription) => ({ method: "subscribe", id, subscription })

describe("REST", () => {
  it.effect(
    "queries, simulates and broadcasts, and fails in plain text",
    onSandbox({}, function* () {
      const alice = yield* trader("alice")
      const tx = alice.tx([market("1")])
      expect((yield* post("/simulate", tx)).body.result).toEqual({ Ok: null })
      const { tx_hash, check_tx } = (yield* post("/broadcast", tx)).body
      expect(check_tx.result).toEqual({ Ok: null })
      expect((yield* body("/block/info")).txs).toEqual([[tx, tx_hash]])
      expect((yield* post("/query", { status: {} })).body.status.last_finalized_block.height).toBe(4)

      expect((yield* post("/query", '{"status":{}}'.padEnd(2_097_152))).status).toBe(200)

      const failures = [
        [post("/broadcast", tx), 500, "tx already exists in cache"],
        [post("/broadcast", { ...tx, msgs: [] }), 400, "non-empty"],
        [post("/query", { wasm_smart: { contract: factory, msg: { user: { index: 9 } } } }), 400, "data not found!"],
        [post("/query", `${" ".repeat(2_097_151)}{}`), 413, "larger than 2097152 bytes"],
        [get(`/account/${perps}`), 400, "data not found!"],
        [get("/block/full/9"), 404, "block not found: 9"],
        [get("/block/full/range?from=3&to=2"), 400, "invalid range"],
        [get("/perps/pair-param?pair_id=perp/none"), 404, "not found"],
        [get("/perps/order/99"), 404, "not found"],
        [get("/perps/pair-params?limit=x"), 400, "whole number"],
        [get(`/transactions/${tx_hash}`), 404, "not found"],
      ]
      for (const [request, status, text] of failures) {
        expect(yield* request).toMatchObject({ status, body: expect.stringContaining(text) })
      }
    }),
  )

  it.effect(
    "gives the contracts' own answers on its shortcuts",
    onSandbox({}, function* () {
      const { address: user, tx } = yield* trader("alice", { margin: 1000, balance: 3n })
      yield* run(tx([limit("1", "1950", { client_order_id: "7" })]))
      const [order_id] = Object.keys(yield* smart(perps, { orders_by_user: { user } }))
      const session_key = Buffer.alloc(33, 251).toString("base64")
      for (const [path, contract, msg] of [
        ["/perps/param", perps, { param: {} }],
        ["/perps/state", perps, { state: {} }],
        [`/perps/pair-state?pair_id=${eth}`, perps, { pair_state: { pair_id: eth } }],
        [`/perps/pair-params?start_after=${eth}`, perps, { pair_params: { start_after: eth } }],
        ["/perps/pair-states?limit=1", perps, { pair_states: { limit: 1 } }],
        [
          `/perps/liquidity-depth?pair_id=${eth}&bucket_size=10`,
          perps,
          { liquidity_depth: { pair_id: eth, bucket_size: "10" } },
        ],
        [
          `/perps/user-state?user=${user}&include_equity=true`,
          perps,
          { user_state_extended: { user, include_equity: true } },
        ],
        [`/perps/order/${order_id}`, perps, { order: { order_id } }],
        [`/perps/order/by-user?user=${user}`, perps, { orders_by_user: { user } }],
        [
          `/perps/order/by-client-order-id?user=${user}&client_order_id=7`,
          perps,
          { order_by_client_order_id: { user, client_order_id: "7" } },
        ],
        [`/account/${user}`, factory, { account: { address: user } }],
        [`/account/${user}/user`, factory, { user: { index: 1 } }],
        [`/account/${user}/seen-nonces`, user, { seen_nonces: {} }],
        [
          `/account/${user}/session-seen-nonces?session_key=${encodeURIComponent(session_key)}`,
          user,
          { session_seen_nonces: { session_key } },
        ],
      ]) {
        expect(yield* body(path)).toEqual(yield* smart(contract, msg))
      }
      expect(yield* body(`/account/${user}/balances`)).toEqual({ [usdc]: "3" })
    }),
  )

  it.effect(
    "serves blocks, at most 20 at a time, and says when the chain has stopped",
    onSandbox({ blocks: "manual" }, function* (sandbox) {
      yield* sandbox.makeBlocks(28)
      const range = yield* body("/block/full/range?from=5&to=99")
      expect(range.map(({ outcome }) => outcome.height)).toEqual(Array.from({ length: 20 }, (_, index) => index + 5))
      expect(range[0]).toEqual({ block: yield* body("/block/info/5"), outcome: yield* body("/block/result/5") })
      expect(yield* body("/block/full/range?from=30&to=40")).toEqual([yield* body("/block/full")])
      expect(yield* body("/up")).toMatchObject({ is_running: true, indexed_block_height: 30, chain_id: "sandbox-1" })
      yield* TestClock.adjust("30 seconds")
      expect((yield* body("/up")).is_running).toBe(false)
    }),
  )
})

describe("/ws", () => {
  it.effect(
    "drops the socket at a frame above 64 KiB",
    onSandbox({}, function* () {
      const socket = yield* connect
      yield* socket.say('{"method":"ping"}'.padEnd(65_536))
      expect(yield* socket.next).toMatchObject({ channel: "pong" })
      yield* socket.say('{"method":"ping"}'.padEnd(65_537))
      expect(yield* socket.next).toMatchObject({ closed: 1006 })
    }),
  )

  it.effect(
    "filters committed perps events, and numbers them through the block",
    onSandbox({}, function* (sandbox) {
      const alice = yield* trader("alice")
      yield* run(alice.tx([market("1")]))
      const socket = yield* connect
      yield* socket.say(subscribe(1, { type: "perpsEvents", since: 4, users: [perps], eventTypes: ["order_filled"] }))
      yield* socket.say(subscribe(2, { type: "perpsEvents", since: 4, users: [] }))
      const [ack, replay, ...rest] = yield* socket.drain
      expect(ack).toEqual({
        channel: "subscriptionResponse",
        id: 1,
        data: { method: "subscribe", type: "perpsEvents" },
      })
      expect(replay.data).toMatchObject({
        blockHeight: 4,
        events: [{ idx: 1, user: perps, pairId: eth, clientOrderId: null, data: { is_maker: true } }],
      })
      expect(rest).toHaveLength(1)
      yield* run(alice.tx([market("1"), market("9999")]))
      yield* sandbox.executeAs(alice.address, [market("1")])
      expect(yield* socket.drain).toMatchObject([{ id: 1, data: { blockHeight: 6 } }])
    }),
  )

  it.effect(
    "keeps 100 blocks, or 1000 for perps events, until a restart",
    onSandbox({}, function* (sandbox) {
      yield* sandbox.makeBlocks(1_003)
      const answer = Effect.fnUntraced(function* (type, since) {
        const socket = yield* connect
        yield* socket.say(subscribe(1, { type, since }))
        const frames = yield* socket.drain
        return frames[0].error?.code ?? frames.length - 1
      })
      expect([yield* answer("blockInfo", 905), yield* answer("block", 906), yield* answer("fullBlock", 2_000)]).toEqual(
        ["resync", 100, 0],
      )
      expect([yield* answer("perpsEvents", 5), yield* answer("perpsEvents", 6)]).toEqual(["resync", 0])
      yield* sandbox.restart
      yield* sandbox.makeBlock
      expect([yield* answer("blockInfo", 1_005), yield* answer("blockInfo", 1_006)]).toEqual(["resync", 1])
    }),
  )

  it.effect(
    "accepts any since right after a restart, and reports the hole only at its first block",
    onSandbox({}, function* (sandbox) {
      yield* sandbox.restart
      const socket = yield* connect
      yield* socket.say(subscribe(1, { type: "blockInfo", since: 2 }))
      yield* socket.say(subscribe(2, { type: "blockInfo", since: 3 }))
      expect((yield* socket.drain).map(({ channel }) => channel)).toEqual(Array(2).fill("subscriptionResponse"))
      yield* sandbox.makeBlocks(2)
      expect(yield* socket.drain).toMatchObject([
        { id: 1, error: { code: "resync", message: expect.stringContaining("subscription ended") } },
        { id: 2, data: { height: 3 } },
        { id: 2, data: { height: 4 } },
      ])
    }),
  )

  it.effect(
    "runs standing queries on multiples of their interval, and ends one that fails",
    onSandbox({}, function* (sandbox) {
      const socket = yield* connect
      yield* socket.say(subscribe(1, { type: "perpsPairState", pair_id: eth, interval: 3 }))
      yield* socket.say(subscribe(2, { type: "perpsUserState", user: factory }))
      yield* socket.say(subscribe(3, { type: "query", query: { status: {} }, interval: 0 }))
      expect((yield* socket.drain).map(({ id, error, data }) => [id, error?.code ?? data.blockHeight])).toEqual([
        [1, undefined],
        [1, 2],
        [2, undefined],
        [2, "queryFailed"],
        [3, "badRequest"],
      ])
      yield* sandbox.setPrice(eth, 2100)
      yield* sandbox.makeBlocks(2)
      expect(yield* socket.drain).toMatchObject([
        { channel: "perpsPairState", data: { blockHeight: 3, response: { index_price: "2100" } } },
      ])
      expect((yield* sandbox.sockets).subscriptions).toBe(1)
    }),
  )

  it.effect(
    "answers each mistake with its code, and stays open",
    onSandbox({}, function* () {
      const socket = yield* connect
      for (let id = 0; id < 30; id++) yield* socket.say(subscribe(id, { type: "blockInfo" }))
      yield* socket.drain
      const mistakes = [
        ["{", "error", undefined, "badRequest"],
        [subscribe("1", { type: "block" }), "error", undefined, "badRequest"],
        [subscribe(40, { type: "perpsUserState" }), "error", undefined, "badRequest"],
        [subscribe(0, { type: "block" }), "block", 0, "badRequest"],
        [subscribe(30, { type: "block" }), "block", 30, "tooManyRequests"],
        [{ method: "unsubscribe", id: 30 }, "error", 30, "unknownSubscription"],
        [{ method: "query", id: 0, query: { status: {} } }, "query", 0, "badRequest"],
        [
          { method: "query", id: 30, query: { contract: { address: `0x${"0".repeat(40)}` } } },
          "query",
          30,
          "queryFailed",
        ],
      ]
      for (const [frame, ...expected] of mistakes) {
        yield* socket.say(frame)
        const { channel, id, error } = yield* socket.next
        expect([channel, id, error.code]).toEqual(expected)
      }
    }),
  )

  it.effect(
    "takes requests one at a time, and meets the same faults as HTTP",
    onSandbox({}, function* (sandbox) {
      const alice = yield* trader("alice")
      const [socket, tx] = [yield* connect, alice.tx([cancelAll])]
      yield* sandbox.failNext({ type: "delayRequest", duration: "1 second" })
      yield* socket.say({ method: "broadcast", id: 1, tx })
      yield* socket.say({ method: "broadcast", id: 2, tx })
      yield* TestClock.adjust(999)
      expect(yield* socket.waiting).toEqual([])
      yield* TestClock.adjust(1)
      expect(yield* socket.drain).toMatchObject([
        { channel: "broadcast", id: 1, data: { check_tx: { result: { Ok: null } } } },
        { id: 2, error: { code: "broadcastFailed", message: expect.stringContaining("already exists in cache") } },
      ])
      yield* sandbox.failNext({ type: "loseReply" })
      yield* socket.say({ method: "broadcast", id: 3, tx: alice.tx([cancelAll]) })
      expect(yield* socket.next).toMatchObject({ closed: 1006 })
      expect((yield* sandbox.ledger).transactions).toHaveLength(2)
    }),
  )
})

describe("the archive", () => {
  it.effect(
    "finds blocks and transactions",
    onSandbox({}, function* (sandbox) {
      const [alice, bob] = [yield* trader("alice", { balance: 9n }), yield* trader("bob", {})]
      const tx = alice.tx([{ transfer: { [bob.address]: { [usdc]: "4" } } }])
      yield* TestClock.adjust("1 minute")
      yield* run(tx)
      const [{ hash, height }] = (yield* sandbox.ledger).transactions
      expect(yield* body(`/archive/transactions/${hash}`)).toEqual([
        {
          blockHeight: height,
          idx: 0,
          kind: "transaction",
          hash,
          sender: alice.address,
          success: true,
          timestamp: "1970-01-01T00:01:00.000000000Z",
          tx,
          outcome: { transaction: (yield* body("/block/result")).tx_outcomes[0] },
        },
      ])
      expect(yield* body(`/archive/transactions/${"A".repeat(64)}`)).toEqual([])
      const involving = (query) =>
        Effect.map(body(`/archive/transactions/involving/${bob.address}?${query}`), ({ items }) => items.length)
      expect([yield* involving(""), yield* involving("role=sender"), yield* involving("kind=cron")]).toEqual([2, 0, 0])
      expect(yield* body("/archive/blocks/latest")).toEqual(yield* body(`/block/full/${height}`))
      expect(yield* get("/archive/blocks/99")).toMatchObject({ status: 404, body: "" })
    }),
  )

  it.effect(
    "keeps no plumbing events, and gives an empty page for first=0",
    onSandbox({}, function* () {
      yield* run((yield* trader("alice")).tx([market("1")]))
      const plumbing = "guest,withhold,authenticate,finalize,backrun,reply"
      expect((yield* body(`/archive/events?type=${plumbing}`)).items).toEqual([])
      const path = "/archive/events?type=execute"
      expect(yield* body(`${path}&first=0`)).toEqual({ items: [], pageInfo: { hasNextPage: true, endCursor: null } })
      expect(yield* body(`${path}&first=-1`)).toEqual(yield* body(path))
    }),
  )

  it.effect(
    "pages committed events newest first, 50 at most",
    onSandbox({}, function* (sandbox) {
      const alice = yield* trader("alice")
      for (let count = 0; count < 30; count++) yield* sandbox.executeAs(alice.address, [limit("1", "1950"), cancelAll])
      yield* run(alice.tx([limit("1", "1950"), market("9999")]))
      const path = `/archive/events/perps?user=${alice.address}&names=order_persisted,order_removed&first=500`
      const first = yield* body(path)
      const second = yield* body(`${path}&after=${first.pageInfo.endCursor}`)
      expect([first, second].map(({ items, pageInfo }) => [items.length, pageInfo.hasNextPage])).toEqual([
        [50, true],
        [10, false],
      ])
      const payloads = [...first.items, ...second.items].map(({ data }) => data.contract_event.data).reverse()
      expect(payloads).toEqual((yield* sandbox.ledger).perpsEvents.map(({ data }) => data))
      expect(first.items[0]).toMatchObject({
        category: "transaction",
        type: "contract_event",
        contract: perps,
        name: "order_removed",
      })

      const transfers = yield* body(`/archive/events?type=transfer&involved=${alice.address}`)
      expect(transfers.items.map(({ data }) => data.transfer.sender)).toEqual([
        alice.address,
        sandbox.addresses.gateway,
      ])
      for (const bad of ["events", "events?type=nothing", "events/contract", "events/perps?after=x"]) {
        expect(yield* get(`/archive/${bad}`)).toMatchObject({ status: 400, body: { error: expect.any(String) } })
      }
    }),
  )
})
