import { describe, expect, it } from "@effect/vitest"
import { address, alice, dataOf, limit, market, Venue } from "./harness.js"

describe("a crowded venue", () => {
  it("lists, then sweeps in order of price, the orders of 10,000 users", () => {
    const users = Array.from({ length: 10_000 }, (_, index) => address(index + 10))
    const venue = new Venue().fund(1000, ...users).fund(10_000_000, alice)
    for (const [index, user] of users.entries()) venue.submit(user, limit(-1, 2000 + ((index * 37) % 100)))
    expect(Object.keys(venue.query("user_states", { limit: 20_000 }))).toEqual([alice, ...users])
    const fills = dataOf(venue.submit(alice, market(10_000)), "order_filled").filter((fill) => fill.is_maker)
    const ranks = fills.map((fill) => Number(fill.fill_price) * 100_000 + Number(fill.order_id))
    expect(ranks).toHaveLength(10_000)
    expect(ranks).toEqual(ranks.toSorted((a, b) => a - b))
  })
})
