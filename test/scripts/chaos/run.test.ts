import { randomUUID } from "node:crypto"
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { postgresJournal, sqliteJournal } from "../../../scripts/chaos/database.js"
import { run } from "../../../scripts/chaos/run.js"
import { venues } from "../../../scripts/chaos/venues.js"
import { url, withRedis } from "../../redis/harness.js"
import { postgresUrl } from "../../sql/databases.js"

const orders = 120

const keepsItsPromises = (scenario) =>
  Effect.tap(run({ orders, seed: 3, restarts: 1, processes: 1, kills: 0, stores: {}, ...scenario }), (result) => {
    expect(Object.values(result.breaches).flat()).toEqual([])
    expect(result.succeeded + result.failed + result.unknown + result.cutOff).toBe(orders)
    expect(result.succeeded).toBeGreaterThan(40)
    expect(result.faults).toBeGreaterThan(10)
  })

const survivesKills = Effect.fnUntraced(function* (journal, { stores, ...scenario }) {
  const result = yield* keepsItsPromises({ ...scenario, kills: 1, stores: { ...stores, journal: yield* journal } })
  expect(result).toMatchObject({ unknown: 0, cutOff: 0, breaches: { lost: [], contradicted: [] } })
  expect(result.repeated).toBeGreaterThan(0)
})

const redis = () => ({ url, prefix: `effect-dango-test:${randomUUID()}:` })

// Side by side, since each spends much of its time waiting for blocks and for its processes.
describe.concurrent("a short chaos run", () => {
  it.scopedLive("with keys on SQLite, killed and run again", () => survivesKills(sqliteJournal, { venue: venues.rest }))

  withRedis("on Redis", () => {
    it.live("from two processes, one of them killed", () =>
      Effect.map(
        keepsItsPromises({ venue: venues.graphql, processes: 2, kills: 1, stores: { redis: redis() } }),
        ({ cutOff }) => expect(cutOff).toBeGreaterThan(0),
      ),
    )

    it.scopedLive.skipIf(postgresUrl === undefined)(
      "with keys from four processes on Postgres, one of them killed and run again",
      () =>
        survivesKills(postgresJournal(postgresUrl), {
          venue: venues.graphql,
          processes: 4,
          stores: { redis: redis() },
        }),
    )
  })
})
