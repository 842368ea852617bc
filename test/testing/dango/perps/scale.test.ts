import { describe, expect, it } from "@effect/vitest"
import { Journal } from "../../../../src/testing/engine/rollback.js"
import { SortedSet } from "../../../../src/testing/engine/sorted.js"
import { address, alice, dataOf, limit, market, seeded, Venue } from "./harness.js"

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

describe("SortedSet", () => {
  it("agrees with a plain set over many chunks, and is restored by the journal", () => {
    const journal = new Journal()
    const set = new SortedSet<number>(journal, (a, b) => a - b)
    const model = new Set<number>()
    const { below } = seeded(1)
    for (let step = 0; step < 6000; step++) {
      const item = below(3000)
      const isPut = below(3) > 0
      set[isPut ? "put" : "remove"](item)
      model[isPut ? "add" : "delete"](item)
    }
    const expected = [...model].sort((a, b) => a - b)
    journal.dryRun(() => {
      for (const item of set.range(() => 0)) set.remove(item)
      expect(set.first(() => 0)).toBeUndefined()
    })
    expect([...set.range(() => 0)]).toEqual(expected)
    expect([...set.range((item) => Math.floor(item / 1000) - 1)]).toEqual(
      expected.filter((item) => item >= 1000 && item < 2000),
    )
  })

  it("compares a logarithmic number of items for each change", () => {
    let comparisons = 0
    const set = new SortedSet<number>(new Journal(), (a, b) => {
      comparisons++
      return a - b
    })
    for (let item = 0; item < 10_000; item++) set.put((item * 7919) % 10_000)
    expect(comparisons / 10_000).toBeLessThan(20)
  })
})
