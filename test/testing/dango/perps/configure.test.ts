import { describe, expect, it } from "@effect/vitest"
import type { PerpsGenesis } from "../../../../src/testing/dango/perps/perpsContract.js"
import {
  address,
  alice,
  BTC,
  bob,
  carol,
  DAY,
  ETH,
  funded,
  limit,
  market,
  refusal,
  typesOf,
  Venue,
  vault,
} from "./harness.js"

describe("parameters", () => {
  it("start as on a development chain", () => {
    const venue = new Venue()
    expect(venue.query("param")).toMatchObject({
      max_open_orders: 100,
      taker_fee_rates: { base: "0.001", tiers: {} },
      funding_period: "3600",
      vault_total_weight: "8",
    })
    expect(venue.query("pair_param", { pair_id: BTC })).toMatchObject({
      initial_margin_ratio: "0.05",
      max_abs_funding_rate: "0.01667",
      bucket_sizes: ["1", "10", "100"],
    })
  })

  it("list a new pair, and add its weight to the total", () => {
    const venue = new Venue()
    venue.contract.configure({ pairs: { "perp/dogeusd": { tick_size: "0.0001" } } })
    expect(venue.contract.pairIds()).toEqual([BTC, "perp/dogeusd", ETH, "perp/solusd"])
    expect(venue.query("param").vault_total_weight).toBe("11")
  })

  it.each<[string, PerpsGenesis]>([
    ["tickSize", { pairs: { [ETH]: { tickSize: "1" } } }],
    ["tick_size", { pairs: { [ETH]: { tick_size: "0" } } }],
    ["maintenance_margin_ratio", { pairs: { [ETH]: { maintenance_margin_ratio: "0.1" } } }],
    ["max_limit_price_deviation", { pairs: { [ETH]: { vault_half_spread: "0.06" } } }],
    ["vault_total_weight", { param: { vault_total_weight: "7" } }],
    ["protocol_fee_rate", { pairs: { "perp/new": {} }, param: { protocol_fee_rate: "1.1" } }],
  ])("refuse a bad %s by name, and stay as they were", (name, changes) => {
    const venue = new Venue()
    const before = venue.snapshot()
    expect(refusal(() => venue.contract.configure(changes))).toContain(name)
    expect(venue.snapshot()).toBe(before)
  })
})

describe("with trading disabled", () => {
  const halted = () => {
    const venue = funded().fundVault(100_000).fund(250, address(5))
    venue.submit(alice, market(1))
    venue.submit(address(5), market(1))
    venue.submit(bob, limit(1, 1900))
    venue.watch(alice, "below", 1900)
    venue.setPrice(1800)
    venue.contract.configure({ param: { trading_enabled: false } })
    return venue
  }

  it("orders, stops, deposits, new liquidity and every batch are refused", () => {
    const venue = halted()
    for (const attempt of [
      () => venue.submit(alice, market(1, { pair_id: "perp/none" })),
      () => venue.watch(alice, "above", 2100),
      () => venue.fund(1, alice),
      () => venue.execute(alice, { vault: { add_liquidity: { amount: "1" } } }),
      () => venue.execute(bob, { trade: { batch_update_orders: [{ cancel: "all" }] } }),
    ]) {
      expect(refusal(attempt)).toContain("trading is disabled")
    }
  })

  it("prices and quotes stand still, and the rest works", () => {
    const venue = halted()
    const quotes = venue.orders(vault)
    venue.setPrice(2500)
    expect(venue.query("pair_state", { pair_id: ETH }).index_price).toBe("1800")
    expect(venue.orders(vault)).toEqual(quotes)
    expect(typesOf(venue.cancel(bob, "all"))).toEqual(["order_removed"])
    expect(typesOf(venue.withdraw(carol, 1))).toEqual(["withdrew"])
    expect(typesOf(venue.liquidate(address(5)))).toContain("liquidated")
    venue.execute(address(999), { vault: { remove_liquidity: { shares_to_burn: "1000000" } } })
    expect(typesOf(venue.cron(DAY)).slice(0, 3)).toEqual([
      "liquidity_released",
      "conditional_order_triggered",
      "order_filled",
    ])
  })
})
