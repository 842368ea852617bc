import { describe, expect, it } from "@effect/vitest"
import { Journal } from "../../../src/simulation/engine/rollback.js"
import { SortedSet } from "../../../src/simulation/engine/sorted.js"
import { seeded } from "../../testing/dango/perps/harness.js"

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
