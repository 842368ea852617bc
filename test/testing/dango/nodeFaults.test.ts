import { HttpClient, HttpClientRequest } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { Effect, TestClock } from "effect"
import * as Sandbox from "../../../src/testing/Sandbox.js"
import {
  base64,
  broadcast,
  cancelAll,
  field,
  get,
  market,
  onSandbox,
  openSocket,
  post,
  queryApp,
  refusalOf,
  sha256,
  smart,
  trader,
} from "./harness.js"

const indexed = (hash) =>
  Effect.map(field(`{ transactions(hash: "${hash}") { nodes { hash } } }`), ({ nodes }) => nodes.length)
const nonces = ({ address }) => smart(address, { seen_nonces: {} })

const subscribe = Effect.fnUntraced(function* (query) {
  const socket = yield* openSocket("/graphql", "graphql-transport-ws")
  yield* socket.next
  yield* socket.say({ type: "connection_init" })
  yield* socket.say({
    type: "subscribe",
    id: "1",
    payload: { query: `subscription { rows: ${query} { blockHeight } }` },
  })
  yield* socket.drain
  return Effect.map(socket.drain, (frames) => [
    ...new Set(frames.flatMap(({ payload }) => payload.data.rows).map((row) => row.blockHeight)),
  ])
})

describe("indexing", () => {
  for (const [name, faults, isWritten] of [
    ["late", { lateBlocks: { rate: 1, lag: "2 seconds" } }, true],
    ["lost", { lostBlocks: 1 }, false],
  ]) {
    it.effect(
      `skips a ${name} block in the feeds that keep a cursor, and not on /ws`,
      onSandbox({}, function* (sandbox) {
        const alice = yield* trader("alice")
        const skipping = yield* Effect.forEach(["events", "transactions", "messages", "block"], subscribe)
        const trades = yield* subscribe('perpsTrades(pairId: "perp/ethusd")')
        const native = yield* openSocket("/ws")
        yield* native.next
        yield* native.say({ method: "subscribe", id: 1, subscription: { type: "perpsEvents", users: [alice.address] } })
        yield* native.drain

        yield* Sandbox.setNodeFaults(faults)
        const { tx_hash } = yield* broadcast(alice.tx([market("1")]))
        const { height } = yield* sandbox.ledger
        expect((yield* get("/up")).body.indexed_block_height).toBe(height - 1)
        yield* sandbox.clearFaults
        yield* broadcast(alice.tx([market("2")]))
        expect((yield* get("/up")).body.indexed_block_height).toBe(height + 1)
        expect(yield* indexed(tx_hash)).toBe(0)
        expect(yield* field(`{ block(height: ${height}) { hash } }`)).toBeNull()
        expect((yield* get(`/block/full/${height}`)).body.block.txs[0][1]).toBe(tx_hash)

        yield* TestClock.adjust("2 seconds")
        expect(yield* indexed(tx_hash)).toBe(isWritten ? 1 : 0)
        for (const heights of skipping) expect(yield* heights).toEqual([height + 1])
        expect(yield* trades).toEqual(isWritten ? [height + 1, height] : [height + 1])
        expect((yield* native.drain).map(({ data }) => data.blockHeight)).toEqual([height, height + 1])
      }),
    )
  }
})

describe("the replica", () => {
  it.effect(
    "answers from old state, accepts a spent nonce in vain, and ends with the leader's blocks",
    onSandbox({}, function* (sandbox) {
      const alice = yield* trader("alice")
      yield* Sandbox.setNodeFaults({ replica: { rate: 1, lag: "3 seconds" } })
      const before = yield* queryApp({ status: {} })
      yield* sandbox.setFeeRateOverride(alice.address, { maker: "0", taker: "0.002" })
      const tx = alice.tx([market("1")])
      const { tx_hash } = yield* broadcast(tx)
      expect(yield* refusalOf(alice.tx([market("2")], { nonce: 0 }))).toBeUndefined()
      expect((yield* sandbox.ledger).transactions.map(({ hash }) => hash)).toEqual([tx_hash])
      expect([yield* queryApp({ status: {} }), yield* nonces(alice), yield* indexed(tx_hash)]).toEqual([before, [], 0])

      yield* TestClock.adjust("3 seconds")
      expect([yield* nonces(alice), yield* indexed(tx_hash)]).toEqual([[0], 1])
      const copy = (yield* get("/block/full")).body
      yield* sandbox.clearFaults
      expect(copy).toEqual((yield* get("/block/full")).body)
    }),
  )

  it.effect(
    "takes only the routes that it is given",
    onSandbox({ nodeFaults: { replica: { rate: 1, lag: "1 minute", routes: ["query"] } } }, function* (sandbox) {
      const height = yield* sandbox.makeBlock
      expect((yield* get("/up")).body.block.height).toBe(height)
      expect((yield* queryApp({ status: {} })).status.last_finalized_block.height).toBe(height - 1)
    }),
  )
})

it.effect(
  "loses a transaction or lets others pass it, and takes a lost one again",
  onSandbox({}, function* (sandbox) {
    const alice = yield* trader("alice")
    const [lost, late, prompt] = [1, 2, 3].map(() => alice.tx([cancelAll]))
    yield* Sandbox.setNodeFaults({ lostTransactions: 1 })
    expect(yield* refusalOf(lost)).toBeUndefined()
    yield* Sandbox.setNodeFaults({ lateTransactions: { rate: 1, lag: "1 second" } })
    yield* broadcast(late)
    yield* Sandbox.setNodeFaults({})
    expect((yield* sandbox.ledger).transactions).toEqual([])
    yield* broadcast(lost)
    yield* broadcast(prompt)
    yield* TestClock.adjust("1 second")
    expect((yield* sandbox.ledger).transactions.map(({ nonce }) => nonce)).toEqual([0, 2, 1])
  }),
)

it.effect(
  "keeps every digit of a u64 gas limit",
  onSandbox({}, function* () {
    const alice = yield* trader("alice")
    const signed = (gas) => {
      const data = '{"chain_id":"sandbox-1","nonce":0,"user_index":1}'
      const msg = '{"trade":{"cancel_order":"all"}}'
      const { contract } = cancelAll.execute
      const doc = `{"data":${data},"gas_limit":${gas},"messages":[{"execute":{"contract":"${contract}","funds":{},"msg":${msg}}}],"sender":"${alice.address}"}`
      const signature = base64(secp256k1.sign(Buffer.from(doc), sha256("alice")))
      const credential = `{"standard":{"key_hash":"${alice.keyHash}","signature":{"secp256k1":"${signature}"}}}`
      return `{"sender":"${alice.address}","gas_limit":${gas},"msgs":[{"execute":{"contract":"${contract}","msg":${msg},"funds":{}}}],"data":${data},"credential":${credential}}`
    }
    const textOf = (request) => Effect.flatMap(HttpClient.execute(request), (reply) => reply.text)
    expect((yield* post("/broadcast", signed("18446744073709551616"))).body).toMatch("expected u64")

    const tx = signed("18446744073709551615")
    expect((yield* post("/broadcast", tx)).body.tx_hash).toBe(sha256(tx).toString("hex").toUpperCase())
    expect(yield* textOf(HttpClientRequest.get(`${Sandbox.url}/block/full`))).toMatch(
      '"gas_limit":18446744073709551615,',
    )
    const query = "{ transactions(first: 1) { nodes { hasSucceeded gasWanted nestedEvents } } }"
    const found = yield* textOf(
      HttpClientRequest.post(`${Sandbox.url}/graphql`).pipe(HttpClientRequest.bodyUnsafeJson({ query })),
    )
    expect(found).toMatch('"hasSucceeded":true,"gasWanted":18446744073709551615,')
    expect(JSON.parse(found).data.transactions.nodes[0].nestedEvents).toMatch('"gas_limit":18446744073709551615,')
  }),
)

it.effect(
  "refuses a misspelt node fault",
  onSandbox({}, function* () {
    expect((yield* Effect.flip(Sandbox.setNodeFaults({ lostBlock: 1 })))._tag).toBe("InvalidInput")
  }),
)

it.effect(
  "lets an idle instant chain's status follow the clock, so that a lost transaction can expire",
  onSandbox({}, function* () {
    yield* TestClock.adjust("90 seconds")
    expect((yield* queryApp({ status: {} })).status.last_finalized_block).toMatchObject({ height: 2, timestamp: "90" })
  }),
)
