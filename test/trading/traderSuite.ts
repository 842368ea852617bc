/**
 * What every `Trader` must do. To add a venue, call `traderSuite` with a `Harness` for it.
 * The venue lists ETH at 2000 and BTC at 60000, takes whole prices, and has others quoting within 0.2% of those.
 */
import { describe, it } from "@effect/vitest"
import { Effect } from "effect"
import { account } from "./suite/account.js"
import { exits } from "./suite/exits.js"
import { build, type Harness, withTimePassing } from "./suite/harness.js"
import { limits } from "./suite/limits.js"
import { orders } from "./suite/orders.js"
import { positions } from "./suite/positions.js"
import { restarts } from "./suite/restarts.js"

export * from "./suite/harness.js"

const behaviour = <R>(harness: Harness<R>, faults: Effect.Effect<unknown, unknown, R>) => {
  const test = (name, body, options = {}, start = undefined) =>
    it.effect(
      name,
      () =>
        harness.run?.((trader) => Effect.gen(() => body(trader)), options, start) ??
        Effect.gen(function* () {
          const trader = yield* build(harness.trader(options))
          yield* faults
          yield* Effect.gen(() => body(trader))
        }).pipe(Effect.scoped, Effect.provide(harness.venue()), (test) => withTimePassing(test, start)),
    )
  for (const job of [orders, exits, positions, limits, account, restarts]) {
    job({ ...harness, test, layer: harness.trader, hasFaults: faults !== Effect.void })
  }
}

export const traderSuite = <R>(name: string, harness: Harness<R>): void => {
  describe(name, () => behaviour(harness, Effect.void))
  const { faults } = harness
  if (faults !== undefined) describe(`${name}, with faults`, () => behaviour(harness, faults))
}
