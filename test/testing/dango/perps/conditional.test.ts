import { describe, expect, it } from "@effect/vitest"
import type { Json } from "../../../../src/schema/codec/Json.js"
import {
  alice,
  BTC,
  bob,
  carol,
  dataOf,
  dave,
  ETH,
  funded,
  limit,
  market,
  reduceOnly,
  refusal,
  trigger,
  typesOf,
} from "./harness.js"

/** Alice is long 5 against Bob. The vault would quote from its fee income, so it is kept out of the pair. */
const long = () => {
  const venue = funded({ pairs: { [ETH]: { vault_liquidity_weight: "0" } } })
  venue.trade(alice, bob, 5)
  return venue
}

describe("take-profits and stop-losses", () => {
  it("are checked in order", () => {
    const venue = long()
    expect(refusal(() => venue.watch(carol, "above", 0, { max_slippage: "1" }))).toContain("price must be positive")
    expect(refusal(() => venue.watch(carol, "above", 1, { max_slippage: "0.06" }))).toContain("exceeds the pair cap")
    expect(refusal(() => venue.watch(carol, "above", 1))).toContain("no position in pair")
    for (const size of ["1", "0"])
      expect(refusal(() => venue.watch(alice, "above", 1, { size }))).toContain("size must oppose position direction")
  })

  it("replace the slot's old order in silence, and take an order id", () => {
    const venue = long()
    venue.watch(alice, "above", 2100, { size: "-1" })
    expect(venue.watch(alice, "above", 2200)).toEqual([
      {
        type: "conditional_order_placed",
        data: { user: alice, pair_id: ETH, trigger_direction: "above", ...trigger(2200) },
      },
    ])
    expect(venue.position(alice)?.conditional_order_above).toEqual({ order_id: "4", ...trigger(2200) })
  })

  it("are cancelled one at a time, by pair or all together", () => {
    const venue = long()
    const cancel = (which: Json) => venue.execute(alice, { trade: { cancel_conditional_order: which } })
    venue.trade(alice, bob, 1, 50_000, BTC)
    for (const pair_id of [ETH, BTC]) for (const side of ["above", "below"]) venue.watch(alice, side, 1, { pair_id })
    const one = { one: { pair_id: ETH, trigger_direction: "below" } }
    expect(cancel(one)).toEqual([
      { type: "conditional_order_removed", data: { user: alice, ...one.one, reason: "canceled" } },
    ])
    expect(refusal(() => cancel(one))).toContain("no conditional order below")
    expect(cancel({ all_for_pair: { pair_id: ETH } })).toMatchObject([{ data: { trigger_direction: "above" } }])
    expect(cancel("all")).toMatchObject([{ data: { pair_id: BTC } }, { data: { pair_id: BTC } }])
    expect(cancel("all")).toEqual([])
  })

  it("overwrite both slots when attached, so that a take-profit alone erases a stop", () => {
    const venue = long()
    venue.watch(alice, "below", 1900)
    venue.submit(alice, limit(1, 1990, { tp: trigger(2100) }))
    expect(venue.position(alice)).toHaveProperty("conditional_order_below")
    venue.submit(bob, market(-1, { tp: trigger(1800), sl: trigger(2200) }))
    expect(venue.position(alice)).toMatchObject({ conditional_order_above: trigger(2100) })
    expect(venue.position(alice)).not.toHaveProperty("conditional_order_below")
    expect(venue.position(bob)).toMatchObject({
      conditional_order_above: trigger(2200),
      conditional_order_below: trigger(1800),
    })
  })

  it("are not attached by an order that only reduces", () => {
    const venue = long()
    venue.submit(bob, limit(1, 2000))
    expect(typesOf(venue.submit(alice, market(-1, { tp: trigger(1900) })))).not.toContain("conditional_order_placed")
  })

  it("go with a flipped position, with no event", () => {
    const venue = long()
    venue.watch(alice, "below", 1900)
    expect(typesOf(venue.trade(alice, bob, -6))).not.toContain("conditional_order_removed")
    expect(venue.position(alice)).not.toHaveProperty("conditional_order_below")
  })

  it("fire once, in cron, at the trigger price, capped at the position", () => {
    const venue = long()
    venue.watch(alice, "below", 1950, { size: "-9" })
    venue.submit(alice, limit(-5, 2050, reduceOnly))
    venue.submit(carol, limit(20, 1940))
    venue.setPrice("1950.000001")
    expect(venue.cron()).toEqual([])
    venue.setPrice(1950)
    expect(venue.position(alice)?.size).toBe("5")
    const events = venue.cron()
    expect(typesOf(events)).toEqual([
      "conditional_order_triggered",
      "order_filled",
      "order_filled",
      "fee_distributed",
      "order_removed",
    ])
    expect(events[0]?.data).toEqual({
      user: alice,
      pair_id: ETH,
      trigger_direction: "below",
      trigger_price: "1950",
      oracle_price: "1950",
    })
    expect(events[1]?.data).toMatchObject({ fill_size: "-5", realized_pnl: "-300" })
    expect(venue.cron()).toEqual([])
  })

  it("fire above from the lowest, then below from the highest", () => {
    const venue = funded().fundVault(1_000_000)
    const watches = [
      [alice, "below", 2001],
      [bob, "below", 2002],
      [carol, "above", 1999],
      [dave, "above", 1998],
    ] as const
    for (const [user, direction, price] of watches) {
      venue.submit(user, market(1))
      venue.watch(user, direction, price)
    }
    expect(dataOf(venue.cron(), "conditional_order_triggered").map(({ user }) => user)).toEqual([
      dave,
      carol,
      bob,
      alice,
    ])
  })

  it("are removed when nothing fills", () => {
    const venue = long()
    venue.watch(alice, "above", 2000)
    expect(venue.cron()).toMatchObject([
      { type: "conditional_order_triggered" },
      { data: { reason: "slippage_exceeded" } },
    ])
    expect(venue.position(alice)).not.toHaveProperty("conditional_order_above")
  })

  it("announce the removal of orders that they passed over, which stay if nothing fills", () => {
    const venue = long()
    venue.submit(alice, limit(1, 1999))
    venue.watch(alice, "above", 2000)
    const before = venue.orders(alice)
    expect(venue.cron()).toMatchObject([
      { type: "conditional_order_triggered" },
      { type: "order_removed", data: { user: alice, reason: "self_trade_prevention" } },
      { type: "conditional_order_removed", data: { reason: "slippage_exceeded" } },
    ])
    expect(Object.keys(before)).toHaveLength(1)
    expect(venue.orders(alice)).toEqual(before)
  })

  it("are removed when the slippage cap has been lowered", () => {
    const venue = long()
    venue.watch(alice, "above", 2000)
    venue.contract.configure({ pairs: { [ETH]: { max_market_slippage: "0.01" } } })
    expect(venue.cron()).toMatchObject([{ data: { reason: "slippage_cap_tightened" } }])
  })

  it("are removed when an attached size has the wrong sign", () => {
    const venue = funded()
    venue.submit(bob, limit(-1, 2000))
    venue.submit(alice, market(1, { tp: trigger(2000, { size: "1" }) }))
    expect(venue.cron()).toMatchObject([{ data: { reason: "position_closed" } }])
  })
})
