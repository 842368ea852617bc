import { expect, it } from "@effect/vitest"
import { Effect, Exit } from "effect"
import { Subscriptions } from "effect-dango"
import { collect, seeded } from "./harness.js"
import { onSandbox, pairId } from "./sandbox.js"

const junk = [null, true, -1, 0.5, 1e300, "", "1e999", "x".repeat(500), [], [null], {}, { errors: 1 }, undefined]

/** The value with one part, at any depth, replaced by junk. */
const mangle = (value, random) => {
  const keys = typeof value === "object" && value !== null ? Object.keys(value) : []
  if (keys.length === 0 || random() < 0.1) return junk[Math.floor(random() * junk.length)]
  const key = random() < 0.7 ? (keys.find((key) => /^(payload|data)$/.test(key)) ?? keys.at(-1)) : undefined
  const chosen = key ?? keys[Math.floor(random() * keys.length)]
  return Object.assign(structuredClone(value), { [chosen]: mangle(value[chosen], random) })
}

const everyFeed = (user) => [
  ...["blocks", "blockInfos", "rawBlocks", "fullBlocks", "transactions", "messages", "events", "transfers"]
    .concat("accounts", "perpsEvents", "status", "allPerpsPairStats")
    .map((name) => Subscriptions[name]()),
  ...["userState", "userStateExtended", "openOrders"].map((name) => Subscriptions[name]({ user })),
  ...["perpsTrades", "pairState"].map((name) => Subscriptions[name]({ pairId })),
  Subscriptions.eventsByAddresses({ addresses: [user] }),
  Subscriptions.depth({ pairId, bucketSize: "1", limit: 3 }),
  Subscriptions.perpsCandles({ pairId, interval: "ONE_MINUTE" }),
]

for (const api of ["graphql", "rest"]) {
  it.effect(
    `junk in the frames of any feed over ${api} ends it with a WsError or not at all`,
    onSandbox(
      function* ({ user, trade, wire }) {
        const random = seeded(7)
        const reasons = new Set()
        for (let round = 0; round < 8; round++) {
          wire.alters = (text) => text
          const readers = yield* Effect.forEach(everyFeed(user), collect)
          wire.alters = (text) => JSON.stringify(mangle(JSON.parse(text), random) ?? null)
          yield* trade(2)
          for (const reader of readers) {
            if (yield* reader.isRunning) yield* reader.stop
            else {
              const exit = yield* Effect.exit(reader.done)
              expect(exit).toMatchObject({ cause: { _tag: "Fail", error: { _tag: "WsError" } } })
              // Only a frame that is no object may make a handler throw.
              if (Exit.isFailure(exit) && exit.cause.error.cause instanceof TypeError) {
                expect(exit.cause.error.cause.message).toBe("A frame must be an object")
              }
              reasons.add(exit.cause.error.reason)
            }
          }
        }
        expect(reasons).toContain("Decode")
      },
      { api },
    ),
  )
}
