import { readFileSync } from "node:fs"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { mutations } from "../../../scripts/simulation/mutations.js"
import { simulate } from "../../../scripts/simulation/run.js"
import { workloads } from "../../../scripts/simulation/workloads/index.js"

// A stalled socket under an exit, a fill within a stream's first round trips, and a dead process's order that matches a quote.
// An interrupted order that an exit must settle with Redis down.
// For stops: a fill before the last cover is listed, and a restarted bot that has yet to place an order.
// A cancel that finds its order filled, while `account` reads a node that lags.
// A position that opens, and an order that meets its own, during a whole read. A socket that owes a fill.
const moreSeeds = {
  hyperliquidTrader: [41, 133, 238, 261],
  dangoExits: [18],
  dangoTrader: [11],
  hyperliquidExits: [18, 73],
  hyperliquidStops: [26, 98],
}

for (const [name, workload] of Object.entries(workloads)) {
  for (const seed of [1, 2, ...(moreSeeds[name] ?? [])]) {
    it.live(`keeps every promise: npm run simulate -- --workload ${name} --seed ${seed}`, () =>
      Effect.map(workload(seed), ({ breaches, tally }) => {
        expect(Object.fromEntries(breaches)).toEqual({})
        expect(tally.size).toBeGreaterThan(0)
      }),
    )
  }
}

it.live("runs the same way each time", () =>
  Effect.gen(function* () {
    // Hashes differ, since the client makes each transaction unique by chance.
    const trace = Effect.map(workloads.keys(5), ({ trace }) => trace.join("\n").replace(/[0-9A-F]{64}/g, ""))
    expect(yield* trace).toBe(yield* trace)
  }),
)

it.live("reports a call that never ends, even one that cannot be interrupted", () =>
  Effect.gen(function* () {
    const hangs = (world) =>
      Effect.succeed({
        steps: [],
        afterwards: world.call("a wait", "1 second", Effect.uninterruptible(Effect.never)),
        check: () => {},
      })
    expect([...(yield* simulate(hangs, 1)).breaches.keys()]).toEqual(["hang"])
  }),
)

it.each(mutations)("has a mutation that still applies: $name", ({ file, from }) => {
  expect(readFileSync(new URL(`../../../${file}`, import.meta.url), "utf8").split(from)).toHaveLength(2)
})
