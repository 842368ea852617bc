import { describe, expect, it } from "@effect/vitest"
import { DateTime, Effect } from "effect"
import { parse, visit } from "graphql"
import { alice, hash, shouted } from "./rows.js"
import { collect, connection, indexerOver } from "./scripted.js"

const empty = indexerOver(new Proxy({}, { get: () => () => connection([]) }))
const candles = { pairId: "perp/ethusd", interval: "ONE_HOUR" }
const newestFirst = { first: 100, sortBy: "BLOCK_HEIGHT_DESC" }
const lowHash = `0x${hash.toLowerCase()}`

describe("filters are sent in the chain's spelling", () => {
  const cases = [
    [
      "perpsEvents",
      { userAddr: shouted(alice), eventType: "OrderFilled", pairId: "perp/ethusd", order: "oldestFirst", first: 5 },
      { userAddr: alice, eventType: "order_filled", pairId: "perp/ethusd", sortBy: "BLOCK_HEIGHT_ASC", first: 5 },
    ],
    [
      "perpsEvents",
      { laterThan: new Date(1_500), earlierThan: DateTime.unsafeMake(1_500), pairId: undefined },
      { laterThan: "1970-01-01T00:00:01.500000Z", earlierThan: "1970-01-01T00:00:01.500999Z", ...newestFirst },
    ],
    [
      "perpsCandles",
      { ...candles, laterThan: "1767225600", earlierThan: "2026-01-02T02:00:00+02:00" },
      { ...candles, laterThan: "2026-01-01T00:00:00.000000Z", earlierThan: "2026-01-02T00:00:00.000999Z", first: 650 },
    ],
    [
      "transactions",
      { hash: lowHash, senderAddress: shouted(alice), blockHeight: 0 },
      { hash, senderAddress: alice, blockHeight: 0, ...newestFirst },
    ],
    ["messages", { senderAddr: shouted(alice) }, { senderAddr: alice, ...newestFirst }],
    [
      "transfers",
      { fromAddress: shouted(alice), toAddress: shouted(alice), userIndex: 0 },
      { fromAddress: alice, toAddress: alice, userIndex: 0, ...newestFirst },
    ],
    ["accounts", { address: shouted(alice) }, { address: alice, ...newestFirst }],
    [
      "users",
      { publicKey: shouted(alice), publicKeyHash: lowHash },
      { publicKey: alice, publicKeyHash: hash, first: 202 },
    ],
    ["users", { publicKey: "Ag+/".repeat(11) }, { publicKey: "Ag+/".repeat(11), first: 202 }],
    ["blocks", { after: '") { x }' }, { after: '") { x }', ...newestFirst }],
  ]
  for (const [method, options, variables] of cases) {
    it.effect(`${method}: ${Object.keys(options).join(", ")}`, () =>
      Effect.gen(function* () {
        const { indexer, sent } = yield* empty
        yield* indexer[method](options)
        expect(sent.map((request) => request.variables)).toEqual([variables])
        for (const name of Object.keys(variables)) expect(sent[0].query).toContain(`${name}: $${name}`)
      }),
    )
  }
})

describe("bad input is refused by name, and nothing is sent", () => {
  const cases = [
    ["perpsEvents", { user: alice }, "user", /unexpected/],
    ["perpsEventsAll", { userAdr: alice }, "userAdr", /unexpected/],
    ["perpsEvents", { userAddr: "alice" }, "userAddr", /40 hex digits/],
    ["perpsEvents", { eventType: "OrderPersisted" }, "eventType", /the archive has the rest/],
    ["perpsEvents", { eventType: "order_filled" }, "eventType", /"OrderFilled"/],
    ["perpsEvents", { laterThan: "2026-02-01T00:00:00Z", earlierThan: "2026-01-01T00:00:00Z" }, "laterThan", /after/],
    ["perpsEvents", { laterThan: "17672256000000" }, "laterThan", /milliseconds/],
    ["perpsEvents", { earlierThan: new Date(Number.NaN) }, "earlierThan", /a Date/],
    ["perpsEvents", { earlierThan: 1767225600 }, "earlierThan", /a Date/],
    ["perpsCandles", { ...candles, interval: "1m" }, "interval", /ONE_/],
    ["perpsCandles", { ...candles, first: 651 }, "first", /1 to 650/],
    ["perpsCandlesAll", { ...candles, order: "oldestFirst" }, "order", /unexpected/],
    ["perpsCandles", undefined, "options", /undefined/],
    ["blocks", { first: 101 }, "first", /1 to 100/],
    ["blocks", { first: 0 }, "first", /1 to 100/],
    ["blocks", { last: 5 }, "last", /unexpected/],
    ["blocks", { after: "" }, "after", /endCursor/],
    ["blocks", null, "options", /null/],
    ["blocksAll", { first: 5 }, "first", /unexpected/],
    ["blocksAll", { pageSize: 1.5 }, "pageSize", /whole number/],
    ["eventsAll", { sinceBlockHeight: -1 }, "sinceBlockHeight", /whole number/],
    ["events", { order: "asc" }, "order", /First/],
    ["transactions", { hash: "abc" }, "hash", /64 hex digits/],
    ["messages", { contractAddr: alice }, "contractAddr", /unexpected/],
    ["users", { after: "abc" }, "after", /page of users/],
    ["users", { publicKey: "abcd" }, "publicKey", /33 bytes/],
    ["user", -1, "userIndex", /whole number/],
    ["block", undefined, "height", /number/],
    ["perpsPairStats", "ETH-USD", "pairId", /perp\/ethusd/],
    ["perpsFeesAndRevenue", { from: new Date(2), to: new Date(1) }, "from", /is after to/],
  ]
  for (const [method, options, field, reason] of cases) {
    it.effect(`${method}(${JSON.stringify(options)})`, () =>
      Effect.gen(function* () {
        const { indexer, sent } = yield* empty
        const call = indexer[method](options)
        const error = yield* Effect.flip(method.endsWith("All") ? collect(call) : call)
        expect(error).toMatchObject({ _tag: "InvalidInput", field, reason: expect.stringMatching(reason) })
        expect(sent).toEqual([])
      }),
    )
  }
})

it.effect("the largest document is within the node's limit of 300 fields", () =>
  Effect.gen(function* () {
    const { indexer, sent } = yield* indexerOver({ block: () => null })
    yield* indexer.latestBlock
    const fields = []
    visit(parse(sent[0].query), { Field: (field) => void fields.push(field.name.value) })
    expect(fields).toContain("flattenEvents")
    expect(fields.length).toBeLessThanOrEqual(300)
  }),
)
