import { describe, expect, it } from "@effect/vitest"
import { isArray, isObject, type Json } from "../../../../src/schema/codec/Json.js"
import { ChainError } from "../../../../src/testing/dango/contract.js"
import { txPriority } from "../../../../src/testing/dango/perps/perpsContract.js"
import { alice, bob, ETH, funded, limit, market, seeded, trigger, USDC } from "./harness.js"

const largest = "170141183460469231731687303715884.105727"

const junk: ReadonlyArray<Json> = [
  ...[null, true, 0, -1, 1.5, 2 ** 32, 1e300, [], [[]], [null], {}, { all: null }, JSON.parse('{"__proto__":{}}')],
  ...["", "0", "-1", "0.000001", "-0.000001", "1e3", "NaN", "all", "constructor", "__proto__", "\ud800", "perp/solusd"],
  ...[largest, `-${largest.slice(0, -1)}8`, `${2n ** 64n}`, `${2n ** 128n - 1n}`, "9".repeat(5000), "0".repeat(5000)],
]

const order = limit(
  2,
  2005,
  { tp: trigger(2100, { size: "-1" }), sl: trigger(1900) },
  { time_in_force: "GTC", client_order_id: "5" },
)

const messages: ReadonlyArray<Json> = [
  { trade: { deposit: { to: bob } } },
  { trade: { withdraw: { amount: "5" } } },
  { trade: { submit_order: order } },
  { trade: { submit_order: market(-1, { reduce_only: true }) } },
  { trade: { cancel_order: { one_by_client_order_id: "1" } } },
  { trade: { batch_update_orders: [{ submit: market(1) }, { cancel: "all" }, { submit: order }] } },
  { trade: { submit_conditional_order: { pair_id: ETH, trigger_direction: "above", ...trigger(1, { size: "-1" }) } } },
  { trade: { cancel_conditional_order: { one: { pair_id: ETH, trigger_direction: "below" } } } },
  { vault: { add_liquidity: { amount: "5", min_shares_to_mint: "1" } } },
  { vault: { remove_liquidity: { shares_to_burn: "5" } } },
  { referral: { set_referral: { referrer: 2, referee: 1 } } },
  { referral: { set_fee_share_ratio: { share_ratio: "0.1" } } },
  { maintain: { liquidate: { user: bob } } },
]

const page = { start_after: null, limit: 2 }

const queries = Object.entries<Json>({
  pair_states: page,
  user_states_extended: { ...page, include_all: true },
  user_state_extended: { user: alice, include_liquidation_price: true },
  order: { order_id: "1" },
  liquidity_depth: { pair_id: ETH, bucket_size: "10", limit: 1 },
  volume_by_user: { user: 1, since: "1" },
  vault_snapshots: { min: "0", max: "1" },
  referral_data_entries: { user: 2, ...page },
  referrer_to_referee_stats: { referrer: 2, order_by: { order: "Ascending", index: { register_at: page } } },
  commission_rate_overrides: page,
})

/** Replaces or drops one part of a value, at any depth. */
const spoil = (json: Json, random: ReturnType<typeof seeded>): Json => {
  if (random.below(12) === 0) return random.pick(junk)
  if (isArray(json)) {
    const target = random.below(json.length)
    return json.map((item, index) => (index === target ? spoil(item, random) : item))
  }
  if (!isObject(json)) return random.pick(junk)
  const [key, value] = random.pick(Object.entries(json))
  return { ...json, [key]: random.below(15) === 0 ? undefined : spoil(value ?? null, random) }
}

const isRefused = (attempt: () => unknown) => {
  try {
    attempt()
    return false
  } catch (error) {
    if (error instanceof ChainError) return true
    throw error
  }
}

const lively = () => {
  const venue = funded().fundVault(100_000)
  venue.submit(alice, market(3, { sl: trigger(1900) }))
  venue.submit(alice, limit(1, 1950, {}, { client_order_id: "1" }))
  venue.execute(alice, { vault: { add_liquidity: { amount: "5" } } })
  venue.execute(bob, { referral: { set_fee_share_ratio: { share_ratio: "0.1" } } })
  return venue
}

describe("junk", () => {
  it("in a message is met with a ChainError, and changes nothing", () => {
    const venue = lively()
    const random = seeded(7)
    const before = venue.snapshot()
    let refused = 0
    for (let round = 0; round < 1500; round++) {
      const message = spoil(random.pick(messages), random)
      const funds = random.below(10) === 0 ? { [USDC]: random.pick([1n, 2n ** 127n - 1n, 2n ** 128n - 1n]) } : {}
      expect([0, 1, 2]).toContain(txPriority([message]))
      // What is still valid runs, with a cron after it, and is then taken back.
      venue.journal.dryRun(() => {
        if (!isRefused(() => venue.execute(alice, message, funds))) venue.cron(0)
        else {
          refused++
          expect(venue.snapshot(), JSON.stringify(message)).toBe(before)
        }
      })
    }
    expect(refused).toBeGreaterThan(1000)
    expect(refused).toBeLessThan(1500)
    expect(venue.snapshot()).toBe(before)
    expect(venue.submit(alice, order)).toEqual(lively().submit(alice, order))
  })

  it("in a query is met with a ChainError, and changes nothing", () => {
    const venue = lively()
    const random = seeded(8)
    const before = venue.snapshot()
    const outcomes = Array.from({ length: 1500 }, () => {
      const [name, body] = random.pick(queries)
      return isRefused(() => venue.query(name, spoil(body, random)))
    })
    expect(new Set(outcomes)).toEqual(new Set([true, false]))
    expect(venue.snapshot()).toBe(before)
  })
})
