import { describe, expect, it } from "@effect/vitest"
import {
  alice,
  BTC,
  bob,
  carol,
  dataOf,
  ETH,
  HOUR,
  limit,
  market,
  noFees,
  refusal,
  typesOf,
  Venue,
  vault,
} from "./harness.js"

/** Alice is long 10 at 2000 against Bob, and Carol bids at the new price. */
const afterDrop = (margin: number, price: number, bid: number) => {
  const venue = new Venue({ param: { ...noFees, liquidation_fee_rate: "0.001", liquidation_buffer_ratio: "0" } })
  venue.fund(margin, alice).fund(10_000, bob, carol).trade(alice, bob, 10)
  venue.setPrice(price)
  venue.submit(carol, limit(bid, price))
  return venue
}

describe("Dango's worked examples", () => {
  it("fills half of a limit order and rests the other half", () => {
    const venue = new Venue().fund(10_000, alice, bob)
    venue.submit(bob, limit(-5, 2000))
    const events = venue.submit(alice, limit(10, 2000))
    expect(dataOf(events, "order_filled")[0]).toMatchObject({ user: alice, fee: "10" })
    expect(venue.user(alice)).toMatchObject({
      margin: "9990",
      reserved_margin: "1000",
      open_order_count: 1,
      positions: { [ETH]: { size: "5", entry_price: "2000" } },
    })
  })

  it("lets only available margin be withdrawn", () => {
    const venue = new Venue().fund(10_000, alice, bob)
    venue.submit(bob, limit(-10, 2000))
    venue.submit(alice, market(10))
    expect(venue.user(alice)).toMatchObject({ margin: "9980", available_margin: "7980" })
    venue.withdraw(alice, 7000)
    expect(venue.user(alice).margin).toBe("2980")
    expect(refusal(() => venue.withdraw(alice, 2000))).toContain("withdrawal amount (2000) exceeds available margin")
  })

  it("gives the liquidation price of a long and of a short", () => {
    const venue = new Venue({ param: noFees }).fund(10_000, alice, carol).fund(5000, bob)
    venue.trade(alice, carol, 10)
    venue.trade(bob, carol, -5)
    expect(venue.position(alice)?.liquidation_price).toBe("1052.631578")
    expect(venue.position(bob)?.liquidation_price).toBe("2857.142857")
  })

  it("takes the funding rate from the vault's inventory", () => {
    const skewed = { vault_half_spread: "0.01", vault_spread_skew_factor: "0.3", vault_max_skew_size: "100" }
    const venue = new Venue({ pairs: { [BTC]: skewed } }).fund(1_000_000, alice).fundVault(1_000_000)
    venue.submit(alice, market(-50, { pair_id: BTC }))
    expect(venue.position(vault, BTC)?.size).toBe("50")
    expect(venue.cron(HOUR)).toEqual([])
    expect(venue.query("pair_state", { pair_id: BTC })).toMatchObject({
      funding_rate: "-0.0015",
      funding_per_unit: "-3.1",
    })
  })

  it("liquidates in part, on the book and then by deleveraging", () => {
    const venue = afterDrop(2180, 1800, 5)
    const events = venue.liquidate(alice)
    expect(typesOf(events)).toEqual(["order_filled", "order_filled", "order_removed", "deleveraged", "liquidated"])
    expect(events[0]?.data).toMatchObject({ order_id: "0", fill_size: "-5", fill_price: "1800", fee: "0" })
    expect(events[3]?.data).toEqual({
      user: bob,
      pair_id: ETH,
      closing_size: "3",
      fill_price: "1782",
      realized_pnl: "654",
      realized_funding: "0",
      remaining_position_size: "-7",
    })
    expect(events[4]?.data).toEqual({
      user: alice,
      pair_id: ETH,
      adl_size: "-3",
      adl_price: "1782",
      adl_realized_pnl: "-654",
      adl_realized_funding: "0",
      remaining_position_size: "2",
    })
    expect(venue.query("state").insurance_fund).toBe("14.4")
    expect(venue.user(alice)).toMatchObject({ margin: "511.6", equity: "111.6", maintenance_margin: "180" })
    expect(venue.user(bob).margin).toBe("10654")
  })

  it("covers the bad debt of a bankrupt account", () => {
    const venue = afterDrop(2800, 1700, 4)
    const events = venue.liquidate(alice)
    expect(events[0]?.data).toMatchObject({ fill_size: "-4", fill_price: "1700" })
    expect(dataOf(events, "liquidated")).toMatchObject([{ adl_size: "-6", adl_price: "1720" }])
    expect(events.at(-1)).toEqual({
      type: "bad_debt_covered",
      data: { liquidated_user: alice, amount: "80", insurance_fund_remaining: "-80" },
    })
    expect(venue.query("user_state", { user: alice })).toBeNull()
  })
})
