import { randomUUID } from "node:crypto"
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { run } from "../../../scripts/chaos/run.js"
import { venues } from "../../../scripts/chaos/venues.js"
import { url, withRedis } from "../../redis/harness.js"

const orders = 120

const keepsItsPromises = (scenario) =>
  Effect.tap(run({ orders, seed: 3, restarts: 1, processes: 1, kills: 0, stores: {}, ...scenario }), (result) => {
    expect(Object.values(result.breaches).flat()).toEqual([])
    expect(result.succeeded + result.failed + result.unknown + result.cutOff).toBe(orders)
    expect(result.succeeded).toBeGreaterThan(40)
    expect(result.faults).toBeGreaterThan(10)
  })

const redis = () => ({ url, prefix: `effect-dango-test:${randomUUID()}:` })
const timeout = 180_000

// Side by side, since each spends much of its time waiting for blocks and for its processes.
describe.concurrent("a short chaos run", () => {
  it.live("from one process", () => keepsItsPromises({ venue: venues.rest }), timeout)

  withRedis("on Redis", () => {
    it.live(
      "from two processes, one of them killed",
      () =>
        Effect.map(
          keepsItsPromises({ venue: venues.graphql, processes: 2, kills: 1, stores: { redis: redis() } }),
          ({ cutOff }) => expect(cutOff).toBeGreaterThan(0),
        ),
      timeout,
    )
  })
})
