import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { run } from "../../../scripts/chaos/run.js"
import { url, withRedis } from "../../redis/harness.js"

const keepsItsPromises = (scenario) =>
  Effect.map(run({ orders: 120, seed: 3, restarts: 1, ...scenario }), (result) => {
    expect(result.breaches).toEqual({ ranTwice: [], successDidNotRun: [], failureRan: [] })
    expect(result.succeeded + result.failed + result.unknown + result.cutOff).toBe(120)
    expect(result.succeeded).toBeGreaterThan(40)
    expect(result.faults).toBeGreaterThan(10)
    expect(result.cutOff > 0).toBe(scenario.shared !== undefined)
  })

const timeout = 180_000

// Side by side, since each spends much of its time waiting for blocks and for its processes.
describe.concurrent("a short chaos run", () => {
  it.live("from one process", () => keepsItsPromises({ api: "rest" }), timeout)

  withRedis("on Redis", () => {
    const shared = { redisUrl: url, processes: 2 }
    it.live("from two processes, one of them killed", () => keepsItsPromises({ api: "graphql", shared }), timeout)
  })
})
