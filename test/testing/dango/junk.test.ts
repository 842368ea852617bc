import { describe, expect, it } from "@effect/vitest"
import { Effect, FastCheck as fc } from "effect"
import {
  eth,
  execute,
  factory,
  gateway,
  get,
  limit,
  market,
  onSandbox,
  openSocket,
  perps,
  post,
  run,
  trader,
  usdc,
} from "./harness.js"

const oddValues = [
  null,
  -1,
  0,
  1e300,
  2 ** 53,
  "",
  "0",
  "-0",
  "\ud800",
  "__proto__",
  "9".repeat(200),
  [],
  {},
  [[]],
  perps,
  eth,
]
const junk = fc.oneof(fc.constantFrom(...oddValues), fc.jsonValue({ maxDepth: 2 }))

const pathsIn = (json) =>
  json !== null && typeof json === "object"
    ? [[], ...Object.keys(json).flatMap((key) => pathsIn(json[key]).map((path) => [key, ...path]))]
    : [[]]

const replaced = (json, [key, ...path], value) =>
  key === undefined ? value : Object.assign(structuredClone(json), { [key]: replaced(json[key], path, value) })

/** Copies of a valid value, each with one part swapped for junk, so that they get past the first check. */
const mutants = (json, numRuns = 40) =>
  fc
    .sample(fc.tuple(fc.constantFrom(...pathsIn(json)), junk), { seed: 1, numRuns })
    .map(([path, value]) => replaced(json, path, value))

const texts = fc.sample(fc.oneof(fc.string(), fc.json(), fc.string({ unit: "binary" })), { seed: 2, numRuns: 30 })
const monsters = ["[".repeat(50_000), `${'{"a":'.repeat(300)}1${"}".repeat(300)}`, "1".repeat(5_000), "<html>"]

const expectNoBug = (answer) => {
  expect(JSON.stringify(answer)).not.toContain("bug in the sandbox")
  expect(answer.status ?? 200).toBeLessThan(500)
}

const queriesOf = ({ address, keyHash }) => [
  { balances: { address, start_after: usdc, limit: 1 } },
  { multi: [{ supply: { denom: usdc } }, { codes: { limit: 1 } }] },
  { wasm_scan: { contract: address, min: "AA==", limit: 1 } },
  { wasm_smart: { contract: factory, msg: { forgot_username: { key_hash: keyHash, start_after: 0 } } } },
  { wasm_smart: { contract: gateway, msg: { withdrawal_fees: { start_after: [usdc, "bitcoin"] } } } },
  { wasm_smart: { contract: perps, msg: { liquidity_depth: { pair_id: eth, bucket_size: "1", limit: 2 } } } },
]

const afterATrade = (body) =>
  onSandbox({}, function* (sandbox) {
    const alice = yield* trader("alice", { margin: 100_000, balance: 1_000n })
    yield* run(alice.tx([market("1")]))
    yield* body(alice, sandbox)
    expect(yield* run((yield* trader("bob")).tx([market("1")]))).toBeUndefined()
  })

describe("junk gets a refusal, and the sandbox goes on", () => {
  it.effect(
    "in a body",
    afterATrade(function* (alice) {
      const signed = [alice.tx([limit("1", "1950")]), alice.session("bot")([market("1")], { nonce: 9, expiry: "9" })]
      const bodies = {
        "/query": queriesOf(alice).flatMap((query) => mutants(query)),
        "/simulate": mutants(signed[0], 100),
        "/broadcast": signed.flatMap((tx) => mutants({ ...tx, gas_limit: 999_999 }, 100)),
        "/graphql": mutants([
          { query: "query A($h: Int) { block(height: $h) { hash } }", variables: { h: 1 }, operationName: "A" },
        ]),
      }
      for (const [path, valid] of Object.entries(bodies)) {
        for (const body of [...valid.map((json) => JSON.stringify(json)), ...texts, ...monsters]) {
          expectNoBug(yield* post(path, body))
        }
      }
    }),
  )

  it.effect(
    "in a message that reaches a block",
    afterATrade(function* (alice, sandbox) {
      const messages = [
        limit("1", "1950", { time_in_force: "POST", client_order_id: "1" }),
        { transfer: { [sandbox.addresses.owner]: { [usdc]: "1" } } },
        execute(factory, { update_key: { key_hash: "A".repeat(64), key: { insert: { ethereum: perps } } } }),
        execute(factory, { register_user: { key: alice.key, key_hash: alice.keyHash, seed: 1, referrer: null } }),
        execute(gateway, { transfer_remote: { remote: "bitcoin", recipient: "a".repeat(64) } }, { [usdc]: "1" }),
      ]
      for (const message of messages.flatMap((each) => mutants(each))) {
        const outcome = yield* Effect.merge(sandbox.executeAs(alice.address, [message]))
        expect(["InvalidInput", "TxFailed", true]).toContain(outcome._tag ?? outcome.success)
      }
      for (const path of ["/archive/events?type=execute", "/block/full"]) expectNoBug(yield* get(path))
    }),
  )

  it.effect(
    "in a GraphQL document or its variables",
    afterATrade(function* () {
      const query = `query ($n: Int, $s: String, $t: DateTime, $i: CandleInterval, $c: String) {
        perpsCandles(pairId: $s, interval: $i, first: $n, after: $c, earlierThan: $t) { nodes { timeStart } }
        perpsEvents(pairId: $s, last: $n, before: $c, laterThan: $t) { nodes { data } }
        perpsFeesAndRevenue(from: $t, to: $t) { from }
        users(first: $n, after: $c, publicKey: $s) { nodes { userIndex } }
        user(userIndex: $n) { userIndex } }`
      const variables = { n: 1, s: eth, t: "2026-01-01T00:00:00Z", i: "ONE_SECOND", c: null }
      expect((yield* post("/graphql", { query, variables })).body.errors).toBeUndefined()
      for (const mutant of mutants(variables, 150)) expectNoBug(yield* post("/graphql", { query, variables: mutant }))

      const cuts = fc.sample(fc.tuple(fc.nat(query.length), fc.nat(12)), { seed: 3, numRuns: 100 })
      const documents = cuts.map(([at, length]) => query.slice(0, at) + query.slice(at + length))
      const odd = [
        "{a".repeat(4_000),
        `{ queryApp(request: ${"[".repeat(4_000)}${"]".repeat(4_000)}) }`,
        "type A { a: Int }",
      ]
      for (const text of [...documents, ...texts, ...odd])
        expectNoBug(yield* post("/graphql", { query: text, variables }))
    }),
  )

  it.effect(
    "in a URL",
    afterATrade(function* ({ address }) {
      const paths = [
        "/block/full/*",
        "/block/full/range?from=*&to=9",
        "/account/*/user",
        `/account/${address}/balances?limit=*`,
        `/account/${address}/session-seen-nonces?session_key=*`,
        "/perps/order/*",
        "/perps/pair-states?start_after=*",
        `/perps/user-state?user=${address}&include_all=*`,
        `/perps/liquidity-depth?pair_id=${eth}&bucket_size=*`,
        "/perps/param?*=1",
        "/archive/blocks/*",
        "/archive/transactions/*",
        `/archive/transactions/involving/${address}?role=*`,
        "/archive/events?type=*",
        "/archive/events/perps?names=*&first=*",
        "/archive/events/perps?after=*",
        "/*",
      ]
      const parts = [...oddValues.map(String), ...texts.slice(0, 10)].map((text) =>
        encodeURIComponent(text.toWellFormed()),
      )
      for (const path of paths) for (const part of [...parts, "%"]) expectNoBug(yield* get(path.replaceAll("*", part)))
    }),
  )

  it.effect(
    "in a frame on /ws",
    afterATrade(function* (alice, sandbox) {
      const socket = yield* Effect.tap(openSocket("/ws"), ({ next }) => next)
      const frames = [
        { method: "subscribe", id: 1, subscription: { type: "perpsEvents", since: 2, users: [alice.address] } },
        { method: "subscribe", id: 1, subscription: { type: "perpsUserState", user: alice.address, interval: 1 } },
        { method: "subscribe", id: 1, subscription: { type: "query", query: queriesOf(alice)[0], interval: 1 } },
        { method: "broadcast", id: 2, tx: alice.tx([market("1")]) },
      ].flatMap((frame) => mutants(frame).map((mutant) => JSON.stringify(mutant)))
      for (const frame of [...frames, ...texts, ...monsters]) {
        yield* socket.say(frame)
        const answers = yield* socket.drain
        expect(answers).not.toEqual([])
        expectNoBug(answers)
        if ((yield* sandbox.sockets).subscriptions === 0) continue
        yield* sandbox.makeBlock
        yield* socket.say({ method: "unsubscribe", id: answers[0].id })
        expectNoBug(yield* socket.drain)
      }
    }),
  )

  it.effect(
    "in a frame on the GraphQL socket",
    afterATrade(function* (_, sandbox) {
      const query = "subscription ($f: [Filter!], $s: Int) { events(filter: $f, sinceBlockHeight: $s) { data } }"
      const f = [{ type: "guest", data: [{ path: ["guest"], checkMode: "EQUAL", value: [{ method: "execute" }] }] }]
      const frames = mutants({ type: "subscribe", id: "1", payload: { query, variables: { f, s: 1 } } }, 150)
      for (const frame of [...frames.map((json) => JSON.stringify(json)), ...texts, ...monsters]) {
        yield* Effect.scoped(
          Effect.gen(function* () {
            const socket = yield* Effect.tap(openSocket("/graphql", "graphql-transport-ws"), ({ next }) => next)
            yield* Effect.forEach([{ type: "connection_init" }, frame, { type: "ping" }], socket.say)
            const isLast = (answer) => answer.type === "pong" || answer.closed === 1002
            yield* Effect.repeat(Effect.tap(socket.next, expectNoBug), { until: isLast })
          }),
        )
      }
      yield* get("/up")
      expect(yield* sandbox.sockets).toMatchObject({ open: 0, subscriptions: 0 })
    }),
  )
})
