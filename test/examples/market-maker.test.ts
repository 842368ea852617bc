import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { interruptBot } from "../../scripts/interrupt/run.js"

it.live("the market maker leaves no order after Ctrl-C, on a node with timed blocks and faults", () =>
  Effect.map(interruptBot(1, 1, ["--fault-rate", "0.1", "--node-fault-rate", "0.05"]), (rounds) =>
    expect(rounds, rounds[0].output).toMatchObject([{ exit: 0, ordersLeft: 0 }]),
  ),
)
