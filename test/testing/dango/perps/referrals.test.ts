import { describe, expect, it } from "@effect/vitest"
import type { JsonObject } from "../../../../src/schema/codec/Json.js"
import {
  address,
  alice,
  bob,
  carol,
  DAY,
  dataOf,
  dave,
  funded,
  GENESIS,
  refusal,
  type Venue,
  vault,
} from "./harness.js"

const share = (venue: Venue, user: number, ratio: string) =>
  venue.execute(address(user), { referral: { set_fee_share_ratio: { share_ratio: ratio } } })

const bind = (venue: Venue, referrer: number, referee: number, sender = address(referee)) =>
  venue.execute(sender, { referral: { set_referral: { referrer, referee } } })

/** Bob refers Alice, earns a tenth of her fees and hands her a quarter of that. */
const referred = (param: JsonObject = {}) => {
  const venue = funded({ param: { referrer_commission_rates: { base: "0.1", tiers: { 30000: "0.2" } }, ...param } })
  share(venue, 2, "0.25")
  bind(venue, 2, 1)
  return venue
}

describe("referrals", () => {
  it("need a share ratio that is in range, backed by volume, and never lowered", () => {
    const venue = funded({ param: { min_referrer_volume: "2000" } })
    expect(refusal(() => share(venue, 1, "0.1"))).toContain("insufficient perps volume")
    expect(venue.query("referral_settings", { user: 1 })).toBeNull()
    venue.trade(alice, bob, 1)
    for (const ratio of ["-0.1", "0.500001"]) expect(refusal(() => share(venue, 1, ratio))).toContain("from 0 to 0.5")
    share(venue, 1, "0.5")
    expect(refusal(() => share(venue, 1, "0.4"))).toContain("can only increase")
    expect(venue.query("referral_settings", { user: 1 })).toEqual({ commission_rate: "0", share_ratio: "0.5" })
  })

  it("are bound once, by the referee", () => {
    const venue = referred()
    expect(refusal(() => bind(venue, 2, 2))).toContain("a user cannot refer themselves")
    expect(refusal(() => bind(venue, 4, 3))).toContain("has no fee share ratio set")
    expect(refusal(() => bind(venue, 2, 1))).toContain("already has a referrer")
    expect(refusal(() => bind(venue, 2, 3, bob))).toContain("only user 3")
    expect(venue.query("referrer", { referee: 3 })).toBeNull()
    expect(bind(venue, 2, 3)).toEqual([{ type: "referral_set", data: { referrer: 2, referee: 3 } }])
    expect(venue.query("referrer", { referee: 3 })).toBe(2)
  })

  it("are paid from the vault's fee, with the difference in rates going up the chain", () => {
    const venue = referred()
    share(venue, 3, "0")
    bind(venue, 3, 2)
    venue.contract.setCommissionRateOverride(3, "0.3")
    expect(dataOf(venue.trade(alice, dave, 10), "fee_distributed")).toEqual([
      { payer: 1, payer_addr: alice, protocol_fee: "0", vault_fee: "14", commissions: ["0.5", "1.5", "4"] },
    ])
    expect([alice, bob, carol, vault].map((user) => venue.user(user).margin)).toEqual([
      "99980.5",
      "100001.5",
      "100004",
      "14",
    ])
    expect(venue.query("commission_rate_override", { user: 3 })).toBe("0.3")
    expect(venue.query("commission_rate_overrides")).toEqual({ 3: "0.3" })
    expect(venue.query("commission_rate_overrides", { start_after: 3 })).toEqual({})
  })

  it("stop after five levels of a circle, and pay nothing while switched off", () => {
    const venue = referred()
    share(venue, 1, "0")
    bind(venue, 1, 2)
    const commissions = () => dataOf(venue.trade(alice, dave, 10), "fee_distributed")[0]?.commissions
    expect(commissions()).toEqual(["0.5", "1.5", "0", "0", "0", "0"])
    venue.contract.configure({ param: { referral_active: false } })
    expect(commissions()).toEqual([])
  })

  it("keep daily totals, a 30-day tier and a ranking of referees", () => {
    const venue = referred()
    bind(venue, 2, 3)
    venue.trade(alice, dave, 10)
    venue.block(DAY)
    venue.trade(alice, dave, 5)
    expect(venue.query("referral_data", { user: 2 })).toEqual({
      volume: "0",
      commission_shared_by_referrer: "0",
      referees_volume: "30000",
      commission_earned_from_referees: "2.25",
      referee_count: 2,
      cumulative_daily_active_referees: 2,
      cumulative_global_active_referees: 1,
    })
    expect(venue.query("referral_data", { user: 1, since: `${GENESIS}` })).toMatchObject({
      volume: "10000",
      commission_shared_by_referrer: "0.25",
    })
    const days = (page: JsonObject) =>
      venue.query<Array<[string]>>("referral_data_entries", { user: 2, ...page }).map(([day]) => day)
    expect(days({})).toEqual([`${GENESIS + DAY}`, `${GENESIS}`])
    expect(days({ start_after: `${GENESIS + DAY}` })).toEqual([`${GENESIS}`])

    const ranking = (order: string, volume: JsonObject) =>
      venue.query("referrer_to_referee_stats", { referrer: 2, order_by: { order, limit: 1, index: { volume } } })
    expect(ranking("Descending", {})).toEqual([
      [
        1,
        {
          registered_at: `${GENESIS}`,
          volume: "30000",
          commission_earned: "2.25",
          last_day_active: `${GENESIS + DAY}`,
        },
      ],
    ])
    expect(ranking("Ascending", {})).toMatchObject([[3, { last_day_active: "0" }]])
    expect(ranking("Descending", { start_after: "30000" })).toMatchObject([[3, {}]])

    expect(venue.query("referral_settings", { user: 2 }).commission_rate).toBe("0.2")
    venue.block(29 * DAY)
    expect(venue.query("referral_settings", { user: 2 }).commission_rate).toBe("0.1")
  })
})
