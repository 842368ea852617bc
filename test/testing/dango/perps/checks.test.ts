import { describe, expect, it } from "@effect/vitest"
import {
  alice,
  bob,
  carol,
  dataOf,
  ETH,
  funded,
  IOC,
  limit,
  market,
  POST,
  reduceOnly,
  refusal,
  trigger,
  Venue,
} from "./harness.js"

/** Alice has 1000 of margin, Bob quotes 1990 to 2010, and each side's open interest is capped at 50. */
const quoted = () => {
  const venue = new Venue({ pairs: { [ETH]: { min_order_size: "100", max_abs_oi: "50" } } })
  venue.fund(1000, alice).fund(100_000, bob)
  venue.submit(bob, limit(10, 1990))
  venue.submit(bob, limit(-10, 2010))
  return venue
}

const badTp = { tp: trigger(0) }
const named = { client_order_id: "7" }

describe("order checks", () => {
  // Where it can, each order breaks a later check too, which must not be the one reported.
  it.each([
    ["data not found!", market(1, { pair_id: "perp/none" }, -1)],
    ["max slippage can't be negative", market(1, badTp, "-0.01")],
    ["max slippage must be less than 1", market(1, badTp, 1)],
    ["max slippage 0.050001 exceeds the pair cap", market(1, badTp, "0.050001")],
    ["limit price 2100.000001 deviates too far from oracle price", limit(1, "2100.000001", {}, { ...IOC, ...named })],
    ["limit price 1899 deviates too far from oracle price", limit(-1, 1899, badTp)],
    ["client_order_id is not allowed", limit(1, 2000, badTp, { ...IOC, ...named })],
    ["trigger price must be positive", market("0.01", { ...badTp, sl: trigger(1, { max_slippage: "1" }) })],
    ["max slippage must be less than 1", market("0.01", { tp: trigger(1, { max_slippage: "1" }), sl: trigger(0) })],
    ["trigger price must be positive", market("0.01", { sl: trigger(-1) })],
    ["order size is below minimum", market("0.049999")],
    ["order size is below minimum", market(0)],
    ["fillable size is zero", market("0.01", reduceOnly)],
    ["fillable size is zero", market(51, reduceOnly)],
    ["max long OI exceeded", limit("50.000001", 2010, {}, POST)],
    ["max short OI exceeded", market(-51)],
    ["post-only buy at 2010 would cross best ask", limit(50, 2010, {}, POST)],
    ["post-only sell at 1989.5 would cross best bid", limit(-50, "1989.5", {}, POST)],
    ["insufficient margin: equity", market(5, {}, 0)],
    ["insufficient margin: equity", limit(5, "2000.5")],
    ["no liquidity at acceptable price!", market(1, {}, "0.004999")],
    ["no liquidity at acceptable price!", limit(-1, "1990.5", {}, IOC)],
    ["limit price (2000.5) is not a multiple of tick size", limit(50, "2000.5", {}, POST)],
    ["insufficient margin for limit order", limit("5.000001", 2000, {}, POST)],
  ])("refuses with %s (%#)", (text, order) => {
    const venue = quoted()
    const before = venue.snapshot()
    expect(refusal(() => venue.submit(alice, order))).toContain(text)
    expect(venue.snapshot()).toBe(before)
  })

  it.each([
    ["the top of the band", limit(-1, 2100)],
    ["the bottom of the band", limit(1, 1900)],
    ["the minimum size", market("0.05")],
    ["a slippage that just reaches the ask", market(1, {}, "0.005")],
    ["a reserve of all the margin", limit(5, 2000, {}, POST)],
    ["a price off the tick that fills in full", limit(1, "2010.5")],
  ])("accepts %s", (_, order) => {
    expect(quoted().submit(alice, order)[0]?.data.order_id).toBe("3")
  })

  it("counts the taker fee and the reserve against equity", () => {
    const venue = quoted()
    venue.submit(alice, limit(1, 1920))
    // 192 + 4 × 2000 × (0.1 + 0.001) is exactly 1000.
    expect(refusal(() => venue.submit(alice, market("4.000001")))).toContain("insufficient margin: equity")
    expect(dataOf(venue.submit(alice, market(4)), "order_filled")).toHaveLength(2)
  })

  it("counts open orders before the tick, and only for an order that rests", () => {
    const venue = funded({ param: { max_open_orders: 1 } })
    venue.submit(alice, limit(1, 1950))
    venue.submit(bob, limit(-2, 2000))
    expect(refusal(() => venue.submit(alice, limit(1, "1950.5")))).toContain("too many open orders!")
    expect(refusal(() => venue.submit(alice, limit(3, 2000)))).toContain("too many open orders!")
    expect(venue.position(alice)).toBeUndefined()
    expect(venue.submit(alice, limit(2, 2000))[0]?.data).toMatchObject({ order_id: "3", fill_id: "1" })
  })

  it("checks the client id after the reserve and before the resize", () => {
    const venue = quoted()
    venue.submit(alice, market(1))
    venue.submit(alice, limit(-1, 2020, reduceOnly, named))
    const submit = (order: ReturnType<typeof limit>) => refusal(() => venue.submit(alice, order))
    expect(submit(limit(-9, 2030, {}, { ...POST, ...named }))).toContain("insufficient margin for limit order")
    expect(submit(limit(-1, 2030, reduceOnly, named))).toContain("duplicate data found!")
    expect(submit(limit(-1, 2030, reduceOnly))).toContain("reduce-only order would exceed position size")
  })

  it("refuses a post-only order that touches the sender's own", () => {
    expect(refusal(() => quoted().submit(bob, limit(1, 2010, {}, POST)))).toContain("would cross best ask")
  })

  it("caps only the opening part of an order by open interest", () => {
    const venue = funded({ pairs: { [ETH]: { max_abs_oi: "10" } } })
    venue.submit(carol, limit(10, 1990))
    venue.trade(alice, bob, 10)
    expect(refusal(() => venue.submit(alice, market(-11)))).toContain("max short OI exceeded")
    venue.submit(alice, market(-10))
    expect(venue.position(carol)?.size).toBe("10")
  })
})
