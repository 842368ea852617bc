import { describe, expect, it } from "@effect/vitest"
import type { JsonObject } from "../../../../src/schema/codec/Json.js"
import {
  alice,
  BTC,
  bob,
  carol,
  dataOf,
  dave,
  ETH,
  limit,
  noFees,
  reduceOnly,
  refusal,
  typesOf,
  Venue,
} from "./harness.js"

const thin = (margin: number, param: JsonObject = {}, pair: JsonObject = {}) =>
  new Venue({ param: { ...noFees, liquidation_buffer_ratio: "0", ...param }, pairs: { [ETH]: pair } })
    .fund(margin, alice)
    .fund(100_000, bob, carol, dave)

describe("liquidation", () => {
  it("needs equity strictly below maintenance margin, and rounds the size up", () => {
    const venue = thin(2900)
    venue.trade(alice, bob, 10)
    venue.setPrice(1800)
    expect(venue.user(alice)).toMatchObject({ equity: "900", maintenance_margin: "900" })
    expect(refusal(() => venue.liquidate(alice))).toContain("user is not liquidatable!")
    expect(refusal(() => new Venue().liquidate(alice))).toContain("user is not liquidatable!")
    venue.setPrice("1799.999999")
    expect(dataOf(venue.liquidate(alice), "liquidated")).toMatchObject([{ adl_size: "-0.000001" }])
  })

  it("removes orders and stops first, and omits the ADL price when the book is enough", () => {
    const venue = thin(2180, { maker_fee_rates: { base: "0.001", tiers: {} } }, { vault_liquidity_weight: "0" })
    venue.trade(alice, bob, 10)
    venue.submit(alice, limit(-1, 2050, reduceOnly))
    venue.watch(alice, "below", 1000)
    venue.setPrice(1800)
    venue.submit(carol, limit(20, 1790))
    const events = venue.liquidate(alice)
    expect(typesOf(events)).toEqual([
      "order_removed",
      "conditional_order_removed",
      "order_filled",
      "order_filled",
      "liquidated",
    ])
    expect(events.map(({ data }) => data.reason ?? data.fee).slice(0, 4)).toEqual([
      "liquidated",
      "liquidated",
      "0",
      "0",
    ])
    expect(events[4]?.data).toEqual({
      user: alice,
      pair_id: ETH,
      adl_size: "0",
      adl_realized_pnl: "0",
      adl_realized_funding: "0",
      remaining_position_size: "2",
    })
    // The fee would be 144, but only 100 of equity is left.
    expect(venue.query("state").insurance_fund).toBe("100")
    expect(venue.user(alice).equity).toBe("0")
  })

  it("takes no bid below the bankruptcy price, and deleverages shorts from the highest entry", () => {
    const venue = thin(2180)
    venue.trade(alice, bob, 5, 1990)
    venue.trade(alice, carol, 5, 2010)
    venue.setPrice(1800)
    venue.submit(dave, limit(10, 1781))
    venue.submit(bob, limit(5, 1750, reduceOnly))
    expect(venue.liquidate(alice)).toMatchObject([
      { type: "deleveraged", data: { user: carol, closing_size: "5", fill_price: "1782" } },
      { type: "deleveraged", data: { user: bob, closing_size: "3" } },
      { type: "liquidated" },
      { type: "order_resized", data: { user: bob, new_size: "2" } },
    ])
  })

  it("deleverages longs from the lowest entry", () => {
    const venue = thin(2220)
    venue.trade(alice, bob, -5, 2010)
    venue.trade(alice, carol, -5, 1990)
    venue.setPrice(2200)
    expect(dataOf(venue.liquidate(alice), "deleveraged")).toMatchObject([
      { user: carol, closing_size: "-5", fill_price: "2222" },
      { user: bob, closing_size: "-3" },
    ])
  })

  it.each([
    ["more for a buffer", { liquidation_buffer_ratio: "0.25" }, {}, "1.6"],
    ["all rather than leave dust", {}, { min_order_size: "3601" }, "0"],
    ["no more when the minimum size is left", {}, { min_order_size: "3600" }, "2"],
  ])("closes %s", (_, param, pair, left) => {
    const venue = thin(2180, param, pair)
    venue.trade(alice, bob, 10)
    venue.setPrice(1800)
    expect(dataOf(venue.liquidate(alice), "liquidated")).toMatchObject([{ remaining_position_size: left }])
  })

  it("starts with the position of the largest maintenance margin", () => {
    const venue = thin(2300)
    venue.trade(alice, bob, 0.1, 50_000, BTC)
    venue.trade(alice, bob, 10)
    venue.setPrice(1780)
    expect(dataOf(venue.liquidate(alice), "liquidated")).toMatchObject([
      { pair_id: ETH, remaining_position_size: "0" },
      { pair_id: BTC, remaining_position_size: "0.08" },
    ])
  })
})
