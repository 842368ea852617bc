import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { run } from "../../scripts/chaos/run.js"
import { url, withRedis } from "../redis/harness.js"

const keepsItsPromises = (scenario) =>
  Effect.map(run({ orders: 120, seed: 3, restarts: 1, ...scenario }), (result) => {
    expect(result.breaches).toEqual({ ranTwice: [], successDidNotRun: [], failureRan: [] })
    expect(result.succeeded + result.failed + result.unknown + result.cutOff).toBe(120)
    expect(result.succeeded).toBeGreaterThan(40)
    expect(result.faults).toBeGreaterThan(10)
    expect(result.cutOff > 0).toBe(scenario.shared !== undefined)
  })

// Each starts processes of its own, and spends most of its time waiting for them.
const timeout = 180_000

it.live("a short run from one process", () => keepsItsPromises({ api: "rest" }), timeout)

withRedis("on Redis", () => {
  const shared = { redisUrl: url, processes: 2 }
  it.live(
    "a short run from two processes, one of them killed",
    () => keepsItsPromises({ api: "graphql", shared }),
    timeout,
  )
})
