/** What goes wrong around a bot on Hyperliquid. */
import { Effect } from "effect"
import type { HyperliquidSandbox } from "effect-dango/testing"
import { faultTools, withNetworkFaults } from "../faults.js"
import type { Observer, Step } from "../world.js"

export const endFaults = (sandbox: HyperliquidSandbox.Controls): Effect.Effect<unknown, unknown> =>
  Effect.all([
    sandbox.clearFaults,
    sandbox.setInfoLag(0),
    sandbox.setOrderStatusLag(0),
    sandbox.acceptSockets,
    sandbox.resumeSockets,
  ])

export const faultSteps = (world: Observer, sandbox: HyperliquidSandbox.Controls): ReadonlyArray<Step<never>> => {
  const { dice } = world
  const { step, lag } = faultTools(world)
  const own = [
    [step("the API lags by", () => dice.pick(0, lag()), sandbox.setInfoLag)],
    [step("orderStatus knows no order for", () => dice.pick(0, lag(), 3_600_000), sandbox.setOrderStatusLag)],
  ]
  return withNetworkFaults(world, sandbox, { route: "exchange", own, end: endFaults(sandbox) })
}
