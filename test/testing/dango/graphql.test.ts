import { describe, expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { buildClientSchema, getIntrospectionQuery } from "graphql"
import {
  broadcast,
  cancelAll,
  eth,
  execute,
  factory,
  field,
  graphql,
  keyPair,
  limit,
  market,
  onSandbox,
  post,
  run,
  trader,
  usdc,
} from "./harness.js"

const firstError = (query, variables?) => Effect.flip(field(query, variables))

describe("the envelope", () => {
  it.effect(
    "is 200 with errors for a bad request, and 400 text for a bad body",
    onSandbox({}, function* () {
      const failed = yield* post("/graphql", { query: "{ queryApp(request: { nothing: {} }) }" })
      expect(failed).toMatchObject({ status: 200, body: { data: null, errors: [{ path: ["queryApp"] }] } })
      expect(failed.headers["content-type"]).toBe("application/graphql-response+json")
      expect(yield* graphql("{ nothing }")).toMatchObject({ data: null, errors: [{ locations: [{ line: 1 }] }] })
      expect(yield* firstError("subscription { block { hash } }")).toContain("not supported on this transport")
      for (const body of ["{", "[]", "3", '{"query":1}']) expect((yield* post("/graphql", body)).status).toBe(400)
      expect((yield* post("/graphql", " ".repeat(4 * 1024 * 1024 + 1))).status).toBe(413)
    }),
  )

  it.effect(
    "answers a batch in order",
    onSandbox({}, function* () {
      const queries = ["{ block(height: 1) { blockHeight } }", "{ nothing }", "{ block(height: 9) { hash } }"]
      const { body } = yield* post(
        "/graphql",
        queries.map((query) => ({ query })),
      )
      expect(body.map(({ data }) => data)).toEqual([{ block: { blockHeight: 1 } }, null, { block: null }])
    }),
  )

  it.effect(
    "reads a variable as its place's type, whatever was declared",
    onSandbox({}, function* () {
      const query = "query ($height: String) { block(height: $height) { blockHeight } }"
      expect(yield* field(query, { height: 1 })).toEqual({ blockHeight: 1 })
      expect(yield* field(query, { height: 2 ** 40 })).toBeNull()
      expect(yield* firstError(query, { height: "1" })).toContain('Failed to parse "Int"')
    }),
  )

  it.effect(
    "limits a query to 300 fields and 20 levels",
    onSandbox({}, function* () {
      const wide = (count) => `{ block { ${Array.from({ length: count - 1 }, (_, i) => `h${i}: hash`).join(" ")} } }`
      expect(Object.keys(yield* field(wide(300)))).toHaveLength(299)
      expect(yield* firstError(wide(301))).toBe("Query is too complex.")
      const deep = (inner) =>
        `{ user(userIndex: 0) { ${"accounts { users { ".repeat(9)} ${inner} ${"} } ".repeat(9)} } }`
      expect(JSON.stringify(yield* field(deep("userIndex")))).toContain('"userIndex":0')
      expect(yield* firstError(deep("accounts { address }"))).toBe("Query is nested too deep.")
      expect(yield* firstError("{ ...A } fragment A on Query { ...A ...A }")).toBe("Query is too complex.")
    }),
  )

  it.effect(
    "describes itself to graphql-js",
    onSandbox({}, function* () {
      const schema = buildClientSchema((yield* graphql(getIntrospectionQuery())).data)
      expect(String(schema.getType("Block").getFields().blockHeight.type)).toBe("Int!")
      expect(schema.getType("Long")).toBeUndefined()
    }),
  )

  it.effect(
    "spells times as the node does",
    onSandbox({}, function* (sandbox) {
      const times = Effect.map(graphql("{ queryStatus { block { timestamp } } block { createdAt } }"), ({ data }) => [
        data.queryStatus.block.timestamp,
        data.block.createdAt,
      ])
      expect(yield* times).toEqual(["1970-01-01T00:00:00", "1970-01-01T00:00:00.000000000Z"])
      yield* TestClock.adjust(1_500)
      yield* sandbox.makeBlock
      expect(yield* times).toEqual(["1970-01-01T00:00:01.500", "1970-01-01T00:00:01.500000000Z"])
    }),
  )
})

describe("paging", () => {
  const pageOf = (name, column) => (args) =>
    Effect.map(
      field(
        `{ ${name}${args && `(${args})`} { nodes { ${column} } pageInfo { hasNextPage hasPreviousPage startCursor endCursor } } }`,
      ),
      ({ nodes, pageInfo }) => ({ rows: nodes.map((node) => node[column]), ...pageInfo }),
    )

  it.effect(
    "goes both ways in both orders, with the node's traps",
    onSandbox({}, function* (sandbox) {
      yield* sandbox.makeBlocks(148)
      const blocks = pageOf("blocks", "blockHeight")
      const first = yield* blocks("first: 2")
      expect(first).toMatchObject({ rows: [150, 149], hasNextPage: true, hasPreviousPage: false })
      const second = yield* blocks(`first: 2, after: "${first.endCursor}"`)
      expect(second).toMatchObject({ rows: [148, 147], hasPreviousPage: true })
      expect(yield* blocks(`last: 5, before: "${second.startCursor}"`)).toMatchObject({
        rows: [150, 149],
        hasPreviousPage: false,
      })
      expect(yield* blocks("last: 2")).toMatchObject({ rows: [2, 1], hasNextPage: false, hasPreviousPage: true })
      const ascending = `sortBy: BLOCK_HEIGHT_ASC, first: 9, after: "${second.startCursor}"`
      expect(yield* blocks(ascending)).toMatchObject({ rows: [149, 150], hasNextPage: false })

      expect((yield* blocks("first: 500")).rows).toHaveLength(100)
      expect((yield* blocks("")).rows).toHaveLength(100)
      expect(yield* blocks(`after: "${first.endCursor}"`)).toMatchObject({ rows: [], hasNextPage: true })
      expect(yield* Effect.flip(blocks("first: 1, last: 1"))).toContain("unexpected combination")
      expect(yield* Effect.flip(blocks('first: 1, after: "x"'))).toBe("invalid cursor")
    }),
  )

  it.effect(
    "of users repeats the cursor's block",
    onSandbox({}, function* () {
      const [, bob] = yield* Effect.forEach(["alice", "bob", "carol"], (name) => trader(name))
      const users = pageOf("users", "userIndex")
      const first = yield* users("first: 2")
      expect(first.rows).toEqual([3, 2])
      expect((yield* users(`first: 2, after: "${first.endCursor}"`)).rows).toEqual([2, 1])
      expect((yield* users(`publicKeyHash: "${bob.keyHash}"`)).rows).toEqual([2])
    }),
  )

  it.effect(
    "of users counts keys, and so can end early",
    onSandbox({}, function* (sandbox) {
      const [, bob] = [yield* trader("alice"), yield* trader("bob")]
      const { key, keyHash } = keyPair("spare")
      yield* sandbox.executeAs(bob.address, [
        execute(factory, { update_key: { key_hash: keyHash, key: { insert: key } } }),
      ])
      const users = pageOf("users", "userIndex")
      expect(yield* users("first: 1")).toMatchObject({ rows: [2], hasNextPage: false })
      expect(yield* users("first: 2")).toMatchObject({ rows: [2, 1], hasNextPage: false })
      expect(yield* users("first: 3")).toMatchObject({ rows: [2, 1, 0], hasNextPage: false })
    }),
  )

  it.effect(
    "of messages skips those that share the cursor's block and place",
    onSandbox({ blocks: "manual" }, function* (sandbox) {
      const alice = yield* trader("alice")
      yield* Effect.forEach([1, 2, 3], () => broadcast(alice.tx([market("1"), cancelAll])))
      const inBlock = `blockHeight: ${yield* sandbox.makeBlock}`
      const messages = pageOf("messages", "orderIdx")
      for (const [sortBy, early, late] of [
        ["BLOCK_HEIGHT_ASC", 0, 1],
        ["BLOCK_HEIGHT_DESC", 1, 0],
      ]) {
        const first = yield* messages(`${inBlock}, sortBy: ${sortBy}, first: 2`)
        expect(first).toMatchObject({ rows: [early, early], startCursor: first.endCursor })
        const rest = yield* messages(`${inBlock}, sortBy: ${sortBy}, first: 9, after: "${first.endCursor}"`)
        expect(rest.rows).toEqual([late, late, late])
      }
    }),
  )
})

describe("history", () => {
  const nodes = (query) => Effect.map(field(query), (connection) => connection.nodes)

  it.effect(
    "filters transactions, messages, transfers and accounts",
    onSandbox({}, function* (sandbox) {
      const [alice, bob] = [yield* trader("alice", { balance: 9n }), yield* trader("bob", {})]
      yield* run(alice.tx([{ transfer: { [bob.address]: { [usdc]: "4" } } }]))
      yield* run(alice.tx([{ transfer: { [bob.address]: { [usdc]: "1" } } }, cancelAll]))
      const [{ hash, height }] = (yield* sandbox.ledger).transactions

      expect(
        yield* nodes(`{ transactions(senderAddress: "${alice.address}") { nodes { hasSucceeded data } } }`),
      ).toMatchObject([
        { hasSucceeded: false, data: { nonce: 1 } },
        { hasSucceeded: true, data: { nonce: 0 } },
      ])
      expect((yield* nodes("{ transactions(blockHeight: 1) { nodes { credential } } }"))[0]).toEqual({
        credential: null,
      })
      expect(yield* nodes(`{ transactions(hash: "${hash.toLowerCase()}") { nodes { hash } } }`)).toEqual([])
      const messages = `{ messages(methodName: "execute", senderAddr: "${alice.address}") { nodes { orderIdx contractAddr data } } }`
      expect(yield* nodes(messages)).toEqual([{ orderIdx: 1, contractAddr: null, data: cancelAll }])
      expect(
        yield* nodes("{ transfers(userIndex: 2) { nodes { txHash amount blockHeight toAccount { address } } } }"),
      ).toEqual([{ txHash: hash, amount: "4", blockHeight: height, toAccount: { address: bob.address } }])
      expect(
        yield* nodes(`{ accounts(address: "${bob.address}") { nodes { accountIndex users { userIndex } } } }`),
      ).toEqual([{ accountIndex: 2, users: [{ userIndex: 2 }] }])
    }),
  )

  it.effect(
    "flattens event trees, failed ones too",
    onSandbox({}, function* () {
      yield* run((yield* trader("alice")).tx([limit("1", "1950"), market("9999")]))
      const { flattenEvents } = yield* field(
        "{ block { flattenEvents { type messageIdx eventStatus commitmentStatus } } }",
      )
      expect(flattenEvents.map((event) => Object.values(event).join())).toEqual([
        "withhold,,ok,committed",
        "authenticate,,ok,committed",
        "guest,,ok,committed",
        "execute,0,ok,failed",
        "guest,0,ok,failed",
        "contract_event,0,ok,failed",
        "execute,1,nested_failed,failed",
        "guest,1,failed,failed",
      ])
    }),
  )

  it.effect(
    "trails the chain by the indexer's lag",
    onSandbox({ indexerLag: "2 seconds" }, function* (sandbox) {
      const indexed = Effect.map(field("{ block { blockHeight } }"), ({ blockHeight }) => blockHeight)
      yield* sandbox.makeBlock
      yield* TestClock.adjust(1_999)
      yield* sandbox.makeBlock
      expect([yield* indexed, (yield* field("{ queryStatus { block { blockHeight } } }")).block.blockHeight]).toEqual([
        2, 4,
      ])
      yield* TestClock.adjust(1)
      expect(yield* indexed).toBe(3)
      yield* sandbox.setIndexerLag(0)
      expect(yield* indexed).toBe(4)
    }),
  )
})

describe("market history", () => {
  // 2 at 2000 and 1 at 2010 in the first minute, nothing in the second, and 1 at 1990 in the third.
  const afterTrades = (body) =>
    onSandbox({ vaultFunding: 0 }, function* (sandbox) {
      const [maker, taker] = [yield* trader("maker"), yield* trader("taker")]
      for (const [second, size, price] of [
        [10, "2", "2000"],
        [20, "1", "2010"],
        [130, "1", "1990"],
      ]) {
        yield* TestClock.setTime(second * 1_000)
        yield* sandbox.executeAs(maker.address, [limit(`-${size}`, price)])
        yield* sandbox.executeAs(taker.address, [market(size)])
      }
      yield* body(taker)
    })

  it.effect(
    "has candles that open at the last close and stay flat when quiet",
    afterTrades(function* () {
      const candles = (args, interval = "ONE_MINUTE") =>
        field(`{ perpsCandles(pairId: "${eth}", interval: ${interval}, ${args}) {
          nodes { timeStartUnix open high low close volume volumeUsd } pageInfo { hasNextPage endCursor } } }`)
      const rows = ({ nodes }) => nodes.map((candle) => Object.values(candle).join())
      // The open candle is in no page.
      const first = yield* candles("first: 1")
      expect(rows(first)).toEqual(["60000,2010,2010,2010,2010,0,0"])
      const second = yield* candles(`first: 2, after: "${first.pageInfo.endCursor}"`)
      expect([rows(second), second.pageInfo.hasNextPage]).toEqual([["0,2000,2010,2000,2010,3,6010"], false])
      expect(rows(yield* candles(""))[0]).toBe("120000,2010,2010,1990,1990,1,1990")
      expect((yield* candles("")).pageInfo.hasNextPage).toBe(true)
      // The cache answers for bounds that hold all of it, and only then claims a page that is not there.
      const claimsMore = (args) =>
        Effect.map(candles(args), ({ nodes, pageInfo }) => [nodes.length, pageInfo.hasNextPage])
      expect(yield* claimsMore('laterThan: "1970-01-01T00:00:00Z", earlierThan: "1970-01-01T00:02:00Z"')).toEqual([
        3,
        true,
      ])
      expect(yield* claimsMore('laterThan: "1970-01-01T00:00:01Z"')).toEqual([1, false])
      expect(yield* claimsMore('earlierThan: "1970-01-01T00:01:59Z"')).toEqual([2, false])
      const minuteOne = '"1970-01-01T00:01:00Z"'
      expect((yield* candles(`earlierThan: ${minuteOne}, laterThan: ${minuteOne}`)).nodes).toHaveLength(1)
      expect(new Date((yield* candles("", "ONE_WEEK")).nodes[0].timeStartUnix).getUTCDay()).toBe(0)
    }),
  )

  it.effect(
    "has statistics over the last 24 hours",
    afterTrades(function* () {
      const stats = field("{ allPerpsPairStats { currentPrice price24HAgo volume24H priceChange24H } }")
      expect(yield* stats).toEqual([
        { currentPrice: "1990", price24HAgo: "2000", volume24H: "8000", priceChange24H: "-0.5" },
      ])
      yield* TestClock.setTime(86_400_000 + 60_000)
      const [later] = yield* stats
      expect(later).toMatchObject({ price24HAgo: "2010", volume24H: "1990" })
      expect(later.priceChange24H).toMatch(/^-0\.99502487562189054726/)
      expect(yield* field('{ perpsPairStats(pairId: "perp/btcusd") { pairId } }')).toBeNull()
    }),
  )

  it.effect(
    "has fills and fees between inclusive times",
    afterTrades(function* (taker) {
      const [from, to] = ['"1970-01-01T00:00:10Z"', '"1970-01-01T01:00:20+01:00"']
      const { nodes } = yield* field(
        `{ perpsEvents(userAddr: "${taker.address}", laterThan: ${from}, earlierThan: ${to}) { nodes { eventType data } } }`,
      )
      expect(nodes.map(({ eventType, data }) => [eventType, data.fill_price])).toEqual([
        ["order_filled", "2010"],
        ["order_filled", "2000"],
      ])
      const fees = `{ perpsFeesAndRevenue(from: ${from}, to: ${to}) { feeEventsCount protocolFee vaultFee volumeUsd } }`
      expect(yield* field(fees)).toEqual({ feeEventsCount: 2, protocolFee: "0", vaultFee: "6.01", volumeUsd: "6010" })
    }),
  )
})
