import { describe, expect, it } from "@effect/vitest"
import {
  alice,
  BTC,
  bob,
  carol,
  dataOf,
  dave,
  ETH,
  funded,
  IOC,
  limit,
  market,
  reduceOnly,
  refusal,
  trigger,
  typesOf,
  vault,
} from "./harness.js"

describe("matching", () => {
  it("takes the best price, then the oldest order, at the maker's price", () => {
    const venue = funded()
    venue.submit(bob, limit(-1, 2002))
    venue.submit(carol, limit(-1, 2001))
    venue.submit(dave, limit(-1, 2001))
    const makers = dataOf(venue.submit(alice, limit("2.5", 2050)), "order_filled").filter((fill) => fill.is_maker)
    expect(makers.map((fill) => [fill.user, fill.fill_price, fill.fill_size, fill.fill_id])).toEqual([
      [carol, "2001", "-1", "1"],
      [dave, "2001", "-1", "2"],
      [bob, "2002", "-0.5", "3"],
    ])
    expect(venue.position(alice)?.entry_price).toBe("2001.2")
    expect(venue.orders(bob)).toMatchObject({ 1: { size: "-0.5", reserved_margin: "100.1" } })
    expect(venue.user(bob).reserved_margin).toBe("100.1")
  })

  it("takes the highest bid first", () => {
    const venue = funded()
    venue.submit(bob, limit(1, 1998))
    venue.submit(carol, limit(1, 1999))
    expect(venue.submit(alice, market(-1))[1]?.data.user).toBe(carol)
  })

  it.each([market(3), limit(3, 2000, {}, IOC)])("drops what a market or IOC order leaves (%#)", (order) => {
    const venue = funded()
    venue.submit(bob, limit(-1, 2000))
    const events = venue.submit(alice, order)
    expect(events[0]?.data.remaining_order_size).toBe("2")
    expect(dataOf(events, "order_removed")).toMatchObject([{ user: bob }])
    expect(venue.orders(alice)).toEqual({})
  })

  it("removes the taker's own orders and those outside the band, and goes on", () => {
    const venue = funded()
    venue.submit(bob, limit(-1, 1900))
    venue.submit(alice, limit(-1, 2000))
    venue.submit(carol, limit(-1, 2010))
    venue.submit(alice, limit(-1, 2020))
    venue.setPrice(2010)
    expect(dataOf(venue.submit(alice, market(1)), "order_removed")).toMatchObject([
      { order_id: "1", reason: "price_band_violation" },
      { order_id: "2", reason: "self_trade_prevention" },
      { order_id: "3", reason: "filled" },
    ])
    expect(Object.keys(venue.orders(alice))).toEqual(["4"])
    expect(venue.user(bob)).toMatchObject({ reserved_margin: "0", open_order_count: 0 })
  })

  it("emits one order's events in the chain's order", () => {
    const venue = funded({ param: { maker_fee_rates: { base: "0.0005", tiers: {} } } })
    venue.trade(alice, carol, -1)
    venue.submit(alice, limit(1, 1950, reduceOnly))
    venue.submit(bob, limit(-2, 2000, { sl: trigger(2200) }, { client_order_id: "9" }))
    const events = venue.submit(alice, limit(3, 2000, { tp: trigger(2100) }))
    expect(events.map(({ type, data }) => [type, data.user ?? data.payer_addr])).toEqual([
      ["order_filled", alice],
      ["order_filled", bob],
      ["conditional_order_placed", bob],
      ["order_removed", bob],
      ["conditional_order_placed", alice],
      ["fee_distributed", alice],
      ["fee_distributed", bob],
      ["order_persisted", alice],
      ["order_removed", alice],
    ])
    expect(events[0]?.data).toEqual({
      user: alice,
      pair_id: ETH,
      order_id: "5",
      fill_id: "2",
      fill_price: "2000",
      fill_size: "2",
      closing_size: "1",
      opening_size: "1",
      realized_pnl: "0",
      realized_funding: "0",
      fee: "4",
      is_maker: false,
      remaining_order_size: "1",
      remaining_position_size: "1",
    })
    expect(events[1]?.data).toMatchObject({
      order_id: "4",
      fill_id: "2",
      client_order_id: "9",
      is_maker: true,
      fee: "2",
    })
    expect(events[7]?.data).toEqual({ user: alice, pair_id: ETH, order_id: "5", limit_price: "2000", size: "1" })
  })

  it("reports no removal when a vault quote is used up", () => {
    const venue = funded({ pairs: { [ETH]: { vault_max_quote_size: "1" } } }).fundVault(100_000)
    const events = venue.submit(alice, market(1))
    expect(typesOf(events)).toEqual(["order_filled", "order_filled", "fee_distributed"])
    expect(events[1]?.data).toMatchObject({ user: vault, fee: "0", remaining_order_size: "0" })
  })
})

describe("reduce-only orders", () => {
  const long = () => {
    const venue = funded()
    venue.trade(alice, bob, 5)
    return venue
  }

  it("drop their opening part", () => {
    const venue = long()
    expect(venue.submit(alice, limit(-9, 2010, reduceOnly))).toMatchObject([{ data: { size: "-5" } }])
    expect(venue.user(alice).reserved_margin).toBe("1005")
  })

  it("share the position, best price first", () => {
    const venue = long()
    venue.submit(alice, limit(-2, 2030, reduceOnly))
    venue.submit(alice, limit(-3, 2020, reduceOnly))
    expect(venue.submit(alice, limit(-4, 2010, reduceOnly)).slice(1)).toEqual([
      { type: "order_resized", data: { user: alice, pair_id: ETH, order_id: "4", old_size: "-3", new_size: "-1" } },
      { type: "order_removed", data: { user: alice, pair_id: ETH, order_id: "3", reason: "reduce_only_resized" } },
    ])
    expect(venue.user(alice)).toMatchObject({ reserved_margin: "1006", open_order_count: 2 })
  })

  it("fill no more than the maker's live position", () => {
    const venue = long()
    venue.submit(alice, limit(-5, 2020, reduceOnly))
    venue.submit(alice, limit(-3, 2010))
    const events = venue.submit(carol, market(8))
    expect(dataOf(events, "order_filled").map((fill) => fill.fill_size)).toEqual(["3", "-3", "2", "-2"])
    expect(events.at(-1)?.data).toMatchObject({ order_id: "3", reason: "reduce_only_resized" })
    expect(venue.user(alice)).toMatchObject({ reserved_margin: "0", open_order_count: 0 })
    expect(venue.position(alice)).toBeUndefined()
  })
})

describe("cancels, client ids and batches", () => {
  const seven = { client_order_id: "7" }

  it("keeps a client id unique per sender and side, across pairs, while it rests", () => {
    const venue = funded()
    venue.submit(alice, limit(-1, 2010, {}, seven))
    venue.submit(alice, limit(1, 1990, {}, seven))
    venue.submit(bob, limit(1, 1990, {}, seven))
    const onBtc = limit(1, 50_000, { pair_id: BTC }, seven)
    expect(refusal(() => venue.submit(alice, onBtc))).toContain("duplicate data found!")
    expect(venue.query("order_by_client_order_id", { user: alice, ...seven }).order_id).toBe("2")
    expect(venue.cancel(alice, { one_by_client_order_id: "7" })).toEqual([
      { type: "order_removed", data: { user: alice, pair_id: ETH, order_id: "2", reason: "canceled", ...seven } },
    ])
    expect(venue.query("order_by_client_order_id", { user: alice, ...seven }).order_id).toBe("1")
    expect(typesOf(venue.submit(alice, onBtc))).toEqual(["order_persisted"])
  })

  it("cancels only the sender's own resting orders", () => {
    const venue = funded()
    venue.submit(bob, limit(1, 1990, {}, seven))
    expect(refusal(() => venue.cancel(alice, { one: "2" }))).toContain("order not found with id")
    expect(refusal(() => venue.cancel(alice, { one: "1" }))).toContain("you are not the owner of this order")
    expect(refusal(() => venue.cancel(alice, { one_by_client_order_id: "7" }))).toMatch(
      /order not found with user .* and client_order_id/,
    )
    expect(venue.cancel(alice, "all")).toEqual([])
    expect(refusal(() => venue.cancel(vault, "all"))).toContain("data not found!")
    venue.cancel(bob, { one: "1" })
    expect(venue.user(bob)).toMatchObject({ reserved_margin: "0", open_order_count: 0 })
  })

  it("leaves a stop in place when all orders are cancelled", () => {
    const venue = funded()
    venue.trade(alice, bob, 1)
    venue.watch(alice, "below", 1900)
    venue.submit(alice, limit(1, 1990))
    venue.submit(alice, limit(-1, 51_000, { pair_id: BTC }))
    expect(typesOf(venue.cancel(alice, "all"))).toEqual(["order_removed", "order_removed"])
    expect(venue.position(alice)).toHaveProperty("conditional_order_below")
  })

  it("runs a batch in order, whole or not at all", () => {
    const venue = funded()
    const batch = (...actions: Array<Record<string, string | ReturnType<typeof limit>>>) =>
      venue.execute(alice, { trade: { batch_update_orders: actions } })
    const quote = { submit: limit(1, 1990, {}, seven) }
    expect(typesOf(batch(quote, { cancel: "all" }, quote))).toEqual([
      "order_persisted",
      "order_removed",
      "order_persisted",
    ])
    const before = venue.snapshot()
    expect(refusal(() => batch({ cancel: "all" }, quote, quote))).toContain("duplicate data found!")
    expect(refusal(() => batch(...Array(6).fill({ cancel: "all" })))).toContain("invalid batch size!")
    expect(refusal(() => batch())).toContain("non-empty")
    expect(venue.snapshot()).toBe(before)
    expect(batch(...Array(5).fill({ cancel: "all" }))).toHaveLength(1)
  })
})
