import { describe, expect, it } from "@effect/vitest"
import type { JsonObject } from "../../../../src/schema/codec/Json.js"
import {
  address,
  alice,
  BTC,
  bob,
  DAY,
  ETH,
  funded,
  GENESIS,
  limit,
  market,
  noFees,
  refusal,
  type Venue,
  vault,
} from "./harness.js"

const add = (venue: Venue, amount: string, rest: JsonObject = {}) =>
  venue.execute(alice, { vault: { add_liquidity: { amount, ...rest } } })

const remove = (venue: Venue, shares: string, user = alice) =>
  venue.execute(user, { vault: { remove_liquidity: { shares_to_burn: shares } } })

const quotes = (venue: Venue, pairId = ETH) =>
  Object.values(venue.orders(vault))
    .filter((order) => order.pair_id === pairId)
    .map((order) => [order.size, order.limit_price])

describe("vault shares", () => {
  it("are minted and burnt at the vault's equity, and paid out after the cooldown", () => {
    const venue = funded()
    expect(add(venue, "999")).toEqual([
      { type: "liquidity_added", data: { user: alice, amount: "999", shares_minted: "999000000" } },
    ])
    // A fee of 20 goes to the vault: 1020 of worth for 10^9 shares, the virtual ones included.
    venue.trade(bob, alice, 10)
    expect(add(venue, "102")[0]?.data.shares_minted).toBe("100000000")
    expect(remove(venue, "500000000")).toEqual([
      {
        type: "liquidity_unlocking",
        data: { user: alice, amount: "510", shares_burned: "500000000", end_time: `${GENESIS + DAY}` },
      },
    ])
    expect(venue.user(alice)).toMatchObject({
      margin: "98899",
      vault_shares: "599000000",
      unlocks: [{ end_time: `${GENESIS + DAY}`, amount_to_release: "510" }],
    })
    expect(venue.cron(DAY - 1)).toEqual([])
    remove(venue, "1000000")
    expect(venue.cron(1)).toEqual([{ type: "liquidity_released", data: { user: alice, amount: "510" } }])
    expect(venue.user(alice)).toMatchObject({ margin: "99409", unlocks: [{ amount_to_release: "1.02" }] })
    expect(venue.cron(DAY)).toMatchObject([{ data: { amount: "1.02" } }])
  })

  it("are refused for each of the chain's reasons", () => {
    const venue = funded({ param: { vault_deposit_cap: "5000", max_unlocks: 1 } })
    expect(refusal(() => add(venue, "0"))).toContain("margin to add must be positive")
    expect(refusal(() => add(venue, "100001"))).toContain("insufficient available margin")
    expect(refusal(() => add(venue, "5001"))).toContain("vault deposit cap exceeded!")
    expect(refusal(() => add(venue, "1", { min_shares_to_mint: "1000001" }))).toContain("too few shares minted")
    add(venue, "1", { min_shares_to_mint: "1000000" })
    venue.trade(bob, alice, 1)
    expect(refusal(() => add(venue, "0.000001"))).toContain("shares to be minted is zero")
    expect(refusal(() => remove(venue, "0"))).toContain("shares to burn must be positive")
    expect(refusal(() => remove(venue, "1000001"))).toContain("insufficient vault shares")
    remove(venue, "1")
    expect(refusal(() => remove(venue, "1"))).toContain("too many pending unlocks!")
  })

  it("cannot take margin that backs the vault's positions, nor be priced once it is bankrupt", () => {
    const venue = funded().fundVault(10_000)
    venue.submit(alice, market(10))
    expect(refusal(() => remove(venue, "10000000000", address(999)))).toContain("insufficient vault available margin")
    venue.setPrice(4000)
    expect(refusal(() => add(venue, "1"))).toContain("vault is in catastrophic loss!")
    expect(refusal(() => remove(venue, "1", address(999)))).toContain("vault is in catastrophic loss!")
    expect(venue.orders(vault)).toEqual({})
  })

  it("are noted once a day", () => {
    const venue = funded().fundVault(10)
    venue.cron()
    add(venue, "5")
    venue.cron()
    venue.cron(DAY)
    const second = { [GENESIS + DAY]: { equity: "15", share_supply: "15000000" } }
    expect(venue.query("vault_snapshots")).toEqual({ [GENESIS]: { equity: "10", share_supply: "10000000" }, ...second })
    expect(venue.query("vault_snapshots", { min: `${GENESIS + DAY}`, max: `${GENESIS + DAY}` })).toEqual(second)
  })
})

describe("vault quotes", () => {
  it("share the margin by weight, round outward, and are replaced each block with no event or reserve", () => {
    const venue = funded().fundVault(80_000)
    expect(venue.block()).toEqual([])
    expect(quotes(venue)).toEqual([
      ["75", "1998"],
      ["-75", "2002"],
    ])
    expect(quotes(venue, BTC)).toEqual([
      ["8", "49975"],
      ["-8", "50025"],
    ])
    expect(Object.keys(venue.orders(vault))).toEqual(["5", "6", "7", "8"])
    expect(venue.user(vault)).toMatchObject({ reserved_margin: "0", open_order_count: 4 })
  })

  it("stay a tick short of crossing", () => {
    const venue = funded()
    venue.submit(bob, limit(-1, 1990))
    expect(quotes(venue.fundVault(80_000))[0]).toEqual(["75", "1989"])
  })

  it("lean against the vault's position", () => {
    const pair = {
      vault_half_spread: "0.01",
      vault_max_quote_size: "10",
      vault_max_skew_size: "10",
      vault_size_skew_factor: "0.4",
      vault_spread_skew_factor: "0.6",
    }
    const venue = funded({ param: noFees, pairs: { [ETH]: pair } }).fundVault(80_000)
    venue.submit(alice, market(-5))
    venue.block()
    expect(quotes(venue)).toEqual([
      ["8", "1974"],
      ["-12", "2014"],
    ])
  })
})
