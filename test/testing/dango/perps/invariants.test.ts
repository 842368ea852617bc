import { describe, expect, it } from "@effect/vitest"
import { ChainError } from "../../../../src/testing/dango/contract.js"
import {
  address,
  BTC,
  DAY,
  ETH,
  type Event,
  HOUR,
  limit,
  market,
  micro,
  seeded,
  trigger,
  type UserState,
  Venue,
  vault,
} from "./harness.js"

const users = [1, 2, 3, 4, 5, 6].map(address)
const pairs = [ETH, BTC]
const sum = (values: ReadonlyArray<bigint>) => values.reduce((a, b) => a + b, 0n)
const abs = (value: bigint) => (value < 0n ? -value : value)

const busyVenue = () => {
  const skewed = { vault_spread_skew_factor: "0.9", vault_size_skew_factor: "0.3", max_abs_funding_rate: "0.03" }
  const venue = new Venue({
    param: {
      protocol_fee_rate: "0.3",
      maker_fee_rates: { base: "0.0003", tiers: { 50000: "-0.0001" } },
      referrer_commission_rates: { base: "0.17", tiers: {} },
      vault_cooldown_period: `${HOUR}`,
    },
    pairs: {
      [ETH]: { ...skewed, vault_max_skew_size: "7", vault_max_quote_size: "3", vault_half_spread: "0.004" },
      [BTC]: { ...skewed, vault_max_skew_size: "0.3", vault_max_quote_size: "0.1", vault_half_spread: "0.004" },
    },
  })
  venue.fund(2500, ...users).fundVault(50_000)
  venue.execute(address(1), { referral: { set_fee_share_ratio: { share_ratio: "0.33" } } })
  venue.execute(address(2), { referral: { set_referral: { referrer: 1, referee: 2 } } })
  return venue
}

const randomStep = (venue: Venue, { below, pick }: ReturnType<typeof seeded>): ReadonlyArray<Event> => {
  const user = pick(users)
  const pair_id = pick(pairs)
  const index = Number(venue.feed.get(pair_id)) / 1e6
  const near = (percent: number) => Math.round(index * (1 + (below(201) - 100) * percent * 1e-4))
  const size = (((below(2001) - 1000) * 12) / index).toFixed(6)
  const exit = () => (below(4) === 0 ? trigger(near(6)) : null)
  const terms = () => ({ pair_id, reduce_only: below(4) === 0, tp: exit(), sl: exit() })
  const amount = `${1 + below(500)}.${below(1_000_000)}`
  const place = () =>
    venue.submit(user, limit(size, near(1), terms(), { time_in_force: pick(["GTC", "GTC", "POST", "IOC"]) }))
  const take = () => venue.submit(user, market(size, terms()))
  const move = () => {
    venue.setPrice(`${near(9)}.${below(1000)}`, pair_id)
    return users.flatMap((each) => accepted(() => venue.liquidate(each)))
  }
  return pick([
    ...[place, place, place, take, take, take, move, move],
    () => venue.cron(pick([60, HOUR, DAY])),
    () => venue.cancel(user, "all"),
    () => venue.watch(user, pick(["above", "below"]), near(3), { pair_id }),
    () => venue.withdraw(user, amount),
    () => venue.fund(1000, user).block(),
    () => venue.execute(user, { vault: { add_liquidity: { amount } } }),
    () => venue.execute(user, { vault: { remove_liquidity: { shares_to_burn: `${below(100_000_000)}` } } }),
  ])()
}

const accepted = (attempt: () => ReadonlyArray<Event>) => {
  try {
    return attempt()
  } catch (error) {
    if (error instanceof ChainError) return []
    throw error
  }
}

/** Checks what must hold after every step, and gives the coins that nobody has a claim to, in millionths. */
const audit = (venue: Venue) => {
  const accounts = Object.entries(
    venue.query<Record<string, UserState>>("user_states_extended", { include_equity: true }),
  )
  const orders = new Map(accounts.map(([user]) => [user, Object.values(venue.orders(user))]))
  const pairStates = venue.query<Record<string, Record<string, string>>>("pair_states")
  const state = venue.query("state")
  const found: Array<unknown> = []
  const wanted: Array<unknown> = []
  const check = (name: string, actual: unknown, expected: unknown) => {
    found.push(`${name}: ${actual}`)
    wanted.push(`${name}: ${expected}`)
  }

  for (const pair of pairs) {
    const sizes = accounts.map(([, account]) => micro(`${account.positions[pair]?.size ?? 0}`))
    check("long OI", micro(`${pairStates[pair]?.long_oi}`), sum(sizes.filter((size) => size > 0n)))
    check("short OI", pairStates[pair]?.short_oi, pairStates[pair]?.long_oi)
    check("net position", sum(sizes), 0n)
    const book = [...orders.values()].flat().filter((order) => order.pair_id === pair)
    const prices = (sign: number) =>
      book.filter(({ size }) => Number(size) * sign > 0).map((order) => Number(order.limit_price))
    check("book is uncrossed", Math.max(...prices(1)) < Math.min(...prices(-1)), true)
    for (const [user, account] of accounts) {
      const held = micro(`${account.positions[pair]?.size ?? 0}`)
      const reducing = sum(
        (orders.get(user) ?? [])
          .filter((order) => order.pair_id === pair && order.reduce_only)
          .map(({ size }) => micro(`${size}`)),
      )
      check("reduce-only orders fit", reducing * held <= 0n && abs(reducing) <= abs(held), true)
    }
  }
  for (const [user, account] of accounts) {
    const own = orders.get(user) ?? []
    check("order count", account.open_order_count, own.length)
    check("reserve", micro(account.reserved_margin), sum(own.map((order) => micro(`${order.reserved_margin}`))))
  }
  check("shares", sum(accounts.map(([, account]) => BigInt(account.vault_shares))), state.vault_share_supply)
  expect(found.join("\n")).toBe(wanted.join("\n"))

  const claims = accounts.flatMap(([, account]) => [
    account.equity,
    ...account.unlocks.map((each) => each.amount_to_release),
  ])
  return venue.coins - sum([...claims, state.treasury, state.insurance_fund].map((usd) => micro(`${usd}`)))
}

/** The most that a step's truncations can move, in millionths: an entry price loses up to one for each unit held. */
const roundingOf = (events: ReadonlyArray<Event>) =>
  sum(
    events
      .filter(({ type }) => type === "order_filled" || type === "deleveraged" || type === "liquidated")
      .map(({ data }) => 6n + abs(micro(`${data.remaining_position_size}`)) / 1_000_000n),
  )

describe("random trading", () => {
  it("keeps open interest equal, the books straight, and money whole up to rounding", () => {
    const seen = new Set<string>()
    // Each position's unrealized profit and funding are truncated once when read.
    const readingError = BigInt(2 * pairs.length * [...users, vault].length)
    for (const seed of [1, 2, 3]) {
      const venue = busyVenue()
      const random = seeded(seed)
      let rounding = 0n
      for (let step = 0; step < 500; step++) {
        const events = accepted(() => randomStep(venue, random))
        for (const { type, data } of events) {
          seen.add(type).add(`${data.reason}`)
          if (Number(data.realized_funding)) seen.add("funding")
        }
        rounding += roundingOf(events)
        expect(abs(audit(venue)), `seed ${seed}, step ${step}`).toBeLessThanOrEqual(rounding + readingError)
      }
      expect(rounding).toBeLessThan(micro("0.01"))
    }
    expect([...seen]).toEqual(
      expect.arrayContaining([
        "funding",
        "conditional_order_triggered",
        "liquidity_released",
        "liquidated",
        "deleveraged",
        "bad_debt_covered",
        "order_resized",
        "reduce_only_resized",
        "self_trade_prevention",
        "price_band_violation",
      ]),
    )
  })
})
