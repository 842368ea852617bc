import { describe, expect, it } from "@effect/vitest"
import {
  alice,
  BTC,
  bob,
  carol,
  DAY,
  dataOf,
  ETH,
  funded,
  GENESIS,
  HOUR,
  limit,
  market,
  micro,
  noFees,
  refusal,
  USDC,
  Venue,
  vault,
} from "./harness.js"

describe("margin", () => {
  it("credits a deposit to the sender or to `to`", () => {
    const venue = new Venue()
    expect(venue.execute(alice, { trade: { deposit: { to: bob } } }, { [USDC]: 1_500_000n })).toEqual([
      { type: "deposited", data: { user: bob, amount: "1.5" } },
    ])
    expect(venue.query("user_state", { user: alice })).toBeNull()
    expect(venue.withdraw(bob, "1.5")).toEqual([{ type: "withdrew", data: { user: bob, amount: "1.5" } }])
    expect(venue.query("user_state", { user: bob })).toBeNull()
    expect(venue.coins).toBe(0n)
  })

  it("takes USDC only, and with a deposit only", () => {
    const venue = funded()
    const deposit = { trade: { deposit: {} } }
    expect(refusal(() => venue.execute(alice, deposit))).toContain("nothing to deposit")
    expect(refusal(() => venue.execute(alice, deposit, { [USDC]: 1n, dango: 1n }))).toContain("unexpected deposit")
    expect(refusal(() => venue.execute(alice, { trade: { cancel_order: "all" } }, { [USDC]: 1n }))).toContain(
      "unexpected funds sent",
    )
    for (const amount of [0, -1])
      expect(refusal(() => venue.withdraw(alice, amount))).toContain("can only withdraw positive amount")
  })

  it("lets unrealized profit be withdrawn, into a negative margin", () => {
    const venue = new Venue({ param: noFees }).fund(2000, alice).fund(100_000, bob)
    venue.trade(alice, bob, 10)
    venue.setPrice(3000)
    expect(venue.user(alice)).toMatchObject({ equity: "12000", available_margin: "9000", maintenance_margin: "1500" })
    venue.withdraw(alice, 9000)
    expect(venue.user(alice)).toMatchObject({ margin: "-7000", available_margin: "0" })
  })

  it("averages an entry with truncation, and starts anew on a flip", () => {
    const venue = funded({ param: noFees })
    venue.trade(alice, bob, 1, 2000)
    venue.trade(alice, bob, 2, 2001)
    expect(venue.position(alice)?.entry_price).toBe("2000.666666")
    expect(dataOf(venue.trade(alice, bob, -5, 2010), "order_filled")).toMatchObject([
      { closing_size: "-3", opening_size: "-2", realized_pnl: "28.000002" },
      { closing_size: "3", opening_size: "2", realized_pnl: "-28.000002" },
    ])
    expect(venue.position(alice)).toMatchObject({ size: "-2", entry_price: "2010" })
    expect(venue.query("pair_state", { pair_id: ETH })).toMatchObject({ long_oi: "2", short_oi: "2" })
  })

  it("counts other pairs in a liquidation price, and omits one that cannot be reached", () => {
    const venue = new Venue({ param: noFees }).fund(10_000, alice).fund(100_000, bob)
    venue.trade(alice, bob, 1)
    expect(venue.position(alice)).not.toHaveProperty("liquidation_price")
    venue.trade(alice, bob, 9)
    venue.trade(alice, bob, 1, 50_000, BTC)
    venue.setPrice(48_000, BTC)
    // (10000 - 2000 - 20000 - 1200) / (0.5 - 10)
    expect(venue.position(alice)?.liquidation_price).toBe("1389.473684")
  })
})

describe("fees", () => {
  it("splits a fee net of the maker's rebate between the treasury and the vault", () => {
    const venue = funded({ param: { protocol_fee_rate: "0.25", maker_fee_rates: { base: "-0.0002", tiers: {} } } })
    const events = venue.trade(alice, bob, 10)
    expect(dataOf(events, "order_filled")).toMatchObject([{ fee: "20" }, { fee: "-4" }])
    expect(dataOf(events, "fee_distributed")).toEqual([
      { payer: 1, payer_addr: alice, protocol_fee: "4", vault_fee: "12", commissions: [] },
      { payer: 2, payer_addr: bob, protocol_fee: "0", vault_fee: "0", commissions: [] },
    ])
    expect([alice, bob, vault].map((user) => venue.user(user).margin)).toEqual(["99980", "100004", "12"])
    expect(venue.query("state").treasury).toBe("4")
  })

  it("goes by the override, else by the tier of 14 days' volume", () => {
    const venue = funded({ param: { taker_fee_rates: { base: "0.001", tiers: { 4000: "0.0005", 100000: "0" } } } })
    const fee = () => venue.trade(alice, bob, 1)[0]?.data.fee
    expect([fee(), fee(), fee()]).toEqual(["2", "2", "1"])
    venue.block(13 * DAY)
    expect(fee()).toBe("1")
    venue.block(DAY)
    expect(fee()).toBe("2")
    venue.contract.setFeeRateOverride(alice, ["0", "0.002"])
    expect(fee()).toBe("4")
    expect(venue.query("fee_rate_override", { user: alice })).toEqual(["0", "0.002"])
    expect(venue.query("fee_rate_overrides")).toEqual({ [alice]: ["0", "0.002"] })
    venue.contract.setFeeRateOverride(alice, undefined)
    expect(fee()).toBe("1")
    expect(venue.query("fee_rate_override", { user: alice })).toBeNull()
  })

  it("allows no rebate that the lowest taker fee cannot pay for", () => {
    const { contract } = new Venue()
    contract.setFeeRateOverride(alice, ["-0.001", "0.001"])
    expect(refusal(() => contract.setFeeRateOverride(bob, ["0", "0.0009"]))).toContain("invalid fee rates")
    expect(refusal(() => contract.configure({ param: noFees }))).toContain("invalid fee rates")
    contract.setFeeRateOverride(alice, ["0", "0.001"])
    expect(() => contract.configure({ param: noFees })).not.toThrow()
  })

  it("counts volume on the days after the day of `since`", () => {
    const venue = funded()
    venue.trade(alice, bob, 1)
    venue.block(DAY)
    venue.trade(alice, carol, -2)
    expect(venue.query("volume", { user: alice })).toBe("6000")
    expect(venue.query("volume", { user: alice, since: `${GENESIS - 1}` })).toBe("6000")
    expect(venue.query("volume_by_user", { user: 1, since: `${GENESIS}` })).toBe("4000")
    expect(refusal(() => venue.query("volume", { user: alice, since: GENESIS }))).toContain("failed to deserialize")
    expect(refusal(() => venue.query("volume_by_user", { user: 100_000 }))).toContain("data not found!")
  })
})

describe("funding", () => {
  /** Alice is long 10 against the vault, which is at its full skew. */
  const skewed = (cap: string) => {
    const pair = {
      vault_half_spread: "0.01",
      vault_spread_skew_factor: "0.5",
      vault_max_skew_size: "5",
      max_abs_funding_rate: cap,
    }
    const venue = funded({ param: noFees, pairs: { [ETH]: pair } }).fundVault(100_000)
    venue.submit(alice, market(10))
    return venue
  }

  it("waits for its period and keeps within the cap", () => {
    const venue = skewed("0.001")
    venue.cron(HOUR - 1)
    expect(venue.query("state").last_funding_time).toBe(`${GENESIS}`)
    venue.cron(DAY - HOUR + 1)
    expect(venue.query("pair_state", { pair_id: ETH })).toMatchObject({ funding_rate: "0.001", funding_per_unit: "2" })
    expect(venue.query("state").last_funding_time).toBe(`${GENESIS + DAY}`)
  })

  it("lowers equity at once, and is settled in full by the next fill", () => {
    const venue = skewed("0.1")
    venue.cron(DAY)
    expect(venue.position(alice)).toMatchObject({ unrealized_pnl: "-200", unrealized_funding: "100" })
    expect(venue.user(alice)).toMatchObject({ margin: "100000", equity: "99700" })
    expect(dataOf(venue.submit(alice, market(1)), "order_filled")).toMatchObject([
      { realized_funding: "-100" },
      { realized_funding: "100" },
    ])
    expect(venue.position(alice)).toMatchObject({ entry_funding_per_unit: "10", unrealized_funding: "0" })
    expect(venue.user(alice).margin).toBe("99900")
  })
})

describe("prices", () => {
  it("lets the index drift toward the book without a feed, while the band stays on the oracle", () => {
    const venue = funded()
    venue.submit(bob, limit(10, 2100))
    venue.feed.delete(ETH)
    venue.block(HOUR)
    const state = venue.query("pair_state", { pair_id: ETH })
    // One block counts for 3 minutes of a 30-minute time constant.
    expect(Number(state.index_price)).toBeCloseTo(2000 + 100 * (1 - Math.exp(-0.1)), 3)
    expect(state).toMatchObject({
      oracle_price: "2000",
      last_oracle_time: `${GENESIS}`,
      last_index_time: `${GENESIS + HOUR}`,
    })
    expect(refusal(() => venue.submit(alice, limit(-1, 2101)))).toContain("deviates too far")
  })

  it.each([0n, micro(-1), 2n ** 127n])("takes a price of %s for no feed", (price) => {
    const venue = new Venue()
    venue.feed.set(ETH, price)
    venue.block()
    expect(venue.query("pair_state", { pair_id: ETH })).toMatchObject({ index_price: "2000", oracle_price: "2000" })
  })
})
