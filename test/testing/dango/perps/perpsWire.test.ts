import { describe, expect, it } from "@effect/vitest"
import type { Json } from "../../../../src/schema/codec/Json.js"
import { div, mul, parse, parseTimestamp, print, printTimestamp } from "../../../../src/testing/dango/perps/fixed.js"
import { txPriority } from "../../../../src/testing/dango/perps/perpsContract.js"
import {
  address,
  alice,
  bob,
  ETH,
  funded,
  GENESIS,
  limit,
  market,
  POST,
  refusal,
  trigger,
  Venue,
  vault,
} from "./harness.js"

const largest = "170141183460469231731687303715884.105727"

describe("decimals", () => {
  it.each([
    ["1.500000", "1.5"],
    ["+1", "1"],
    ["007", "7"],
    ["-0", "0"],
    ["-0.50", "-0.5"],
    ["1500", "1500"],
    [largest, largest],
  ])("reads %s and prints %s", (text, printed) => expect(print(parse(text))).toBe(printed))

  it.each(["", ".5", "1.", "1e3", " 1", "1.0000000", `${largest.slice(0, -1)}8`])("refuses %j", (text) => {
    expect(refusal(() => parse(text))).toContain("failed to parse")
  })

  it("truncates toward zero, and fails on overflow and division by zero", () => {
    expect(print(div(parse("-2"), parse("3")))).toBe("-0.666666")
    expect(print(mul(parse("-0.000001"), parse("0.9")))).toBe("0")
    expect(refusal(() => mul(parse(largest), parse("2")))).toContain("overflow")
    expect(refusal(() => div(1n, 0n))).toContain("division by zero")
  })

  it("keeps nine places of a time", () => {
    expect(parseTimestamp("1.000000001")).toBe(1_000_000_001n)
    expect(printTimestamp(1_700_000_000_500_000_000n)).toBe("1700000000.5")
  })
})

describe("messages", () => {
  it("ignore unknown fields and take null for an optional one", () => {
    const order = limit(1, 2000, { tp: null, memo: 1 }, { timeInForce: "IOC", client_order_id: null })
    expect(funded().submit(alice, order)).toMatchObject([{ type: "order_persisted" }])
  })

  it.each<[string, Json]>([
    ["size", market(1, { size: 1 })],
    ["reduce_only", market(1, { reduce_only: undefined })],
    ["time_in_force", limit(1, 2000, {}, { time_in_force: null })],
    ["FOK", limit(1, 2000, {}, { time_in_force: "FOK" })],
    ["client_order_id", limit(1, 2000, {}, { client_order_id: `${2n ** 64n}` })],
    ["kind", market(1, { kind: { ...market(1).kind, ...limit(1, 1).kind } })],
  ])("are refused for a bad %s", (name, order) => {
    expect(refusal(() => funded().submit(alice, order))).toMatch(new RegExp(`failed to deserialize.*${name}`))
  })

  it.each([
    ["maintain", "configure"],
    ["maintain", "donate"],
    ["maintain", "withdraw_treasury"],
    ["maintain", "set_fee_rate_override"],
    ["maintain", "refresh_index_prices"],
    ["maintain", "refresh_vault_orders"],
    ["referral", "set_commission_rate_override"],
    ["referral", "force_set_fee_share_ratio"],
  ])("that are not modelled are refused by name: %s.%s", (group, name) => {
    expect(refusal(() => new Venue().execute(alice, { [group]: { [name]: {} } }))).toContain(
      `does not model \`${group}.${name}\``,
    )
  })

  it("that are unknown are refused by name", () => {
    expect(refusal(() => new Venue().execute(alice, { trade: { swap: {} } }))).toContain("unknown variant `swap`")
    expect(refusal(() => new Venue().query("constructor"))).toContain("unknown variant `constructor`")
  })

  it("rank a transaction: post-only orders, then cancels, then the rest", () => {
    const post = { trade: { submit_order: limit(1, 2000, {}, POST) } }
    const cancel = { trade: { cancel_order: "all" } }
    const requote = { trade: { batch_update_orders: [{ cancel: "all" }, { submit: post.trade.submit_order }] } }
    expect([[post], [cancel, post], [requote]].map(txPriority)).toEqual([0, 0, 0])
    expect(txPriority([cancel, { trade: { cancel_conditional_order: "all" } }])).toBe(1)
    expect([[post, { trade: { submit_order: limit(1, 2000) } }], [cancel, "junk"], []].map(txPriority)).toEqual([
      2, 2, 2,
    ])
  })
})

describe("queries", () => {
  it("print trimmed decimals, omit empty fields, and give null for an empty answer", () => {
    const venue = new Venue().fund("1000.500000", alice)
    venue.submit(alice, limit("1.500000", "2000.000000", { sl: trigger("1900.10") }, { client_order_id: "07" }))
    const order = {
      pair_id: ETH,
      size: "1.5",
      limit_price: "2000",
      reduce_only: false,
      reserved_margin: "300",
      created_at: `${GENESIS}`,
      sl: trigger("1900.1"),
    }
    expect(venue.query("order", { order_id: "1" })).toEqual({ ...order, user: alice, client_order_id: "7" })
    expect(venue.orders(alice)).toEqual({ 1: { ...order, client_order_id: "7" } })
    expect(venue.query("order_by_client_order_id", { user: alice, client_order_id: "7" })).toEqual({
      ...order,
      order_id: "1",
    })
    const state = {
      margin: "1000.5",
      vault_shares: "0",
      positions: {},
      unlocks: [],
      reserved_margin: "300",
      open_order_count: 1,
    }
    expect(venue.query("user_state", { user: alice })).toEqual(state)
    expect(venue.query("user_state_extended", { user: alice, include_equity: true })).toEqual({
      ...state,
      equity: "1000.5",
    })
    expect(venue.query("user_states_extended", { include_available_margin: true })).toEqual({
      [alice]: { ...state, available_margin: "700.5" },
    })
    expect(venue.query("param")).not.toHaveProperty("vault_deposit_cap")
    expect(venue.query("order", { order_id: "2" })).toBeNull()
    expect(venue.query("pair_param", { pair_id: "perp/none" })).toBeNull()
    expect(refusal(() => venue.user(bob))).toContain("data not found!")
    expect(refusal(() => venue.query("user_state_extended", { user: alice, include_all: null }))).toContain(
      "include_all",
    )
  })

  it("page by 30 unless told otherwise, after an exclusive start", () => {
    const users = Array.from({ length: 40 }, (_, index) => address(index + 1))
    const venue = new Venue().fund(1, ...users.toReversed())
    expect(Object.keys(venue.query("user_states"))).toEqual(users.slice(0, 30))
    expect(Object.keys(venue.query("user_states", { start_after: alice, limit: 1000 }))).toEqual(users.slice(1))
    expect(venue.query("user_states", { limit: 0 })).toEqual({})
    expect(Object.keys(venue.query("pair_params", { start_after: "perp/btcusd", limit: 1 }))).toEqual([ETH])
  })

  it("bucket the book outward, best first, with keys in text order", () => {
    const venue = funded()
    venue.setPrice(1000)
    for (const [size, price] of [
      [1, 1001],
      [2, 999],
      [3, 991],
      [4, 980],
      [-5, 1002],
      [-6, 1010],
    ] as const)
      venue.submit(alice, limit(size, price))
    const request = { pair_id: ETH, bucket_size: "10", limit: 2 }
    const context = { contract: vault, height: 1, now: 0n, userIndexOf: () => undefined, accountsOf: () => [] }
    expect(JSON.stringify(venue.contract.query(context, { liquidity_depth: request }))).toBe(
      '{"asks":{"1010":{"notional":"11070","size":"11"}},' +
        '"bids":{"1000":{"notional":"1001","size":"1"},"990":{"notional":"4971","size":"5"}}}',
    )
    expect(refusal(() => venue.query("liquidity_depth", { ...request, bucket_size: "5" }))).toContain(
      "bucket size 5 not configured for pair",
    )
  })
})
