/** What goes wrong around a bot on Hyperliquid. */
import { Effect } from "effect"
import type { HyperliquidSandbox } from "effect-dango/testing"
import type { Dice } from "../dice.js"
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

/** Most false reports take a lag and a lost or late action together, so most seeds start with both. */
export const standingFaults = (dice: Dice, sandbox: HyperliquidSandbox.Controls): Effect.Effect<unknown, unknown> =>
  Effect.all([
    sandbox.setInfoLag(dice.pick(0, 700, 6_000)),
    sandbox.setOrderStatusLag(dice.pick(0, 2_000, 3_600_000)),
    sandbox.setFaults({
      seed: dice.below(2 ** 31),
      rate: dice.pick(0, 0.2, 0.4),
      routes: ["exchange"],
      kinds: [
        { type: "loseRequest" },
        { type: "loseReply" },
        { type: "delayRequest", duration: dice.pick(800, 6_000) },
      ],
    }),
  ])
