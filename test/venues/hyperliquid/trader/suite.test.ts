import { Effect, Layer } from "effect"
import { OrderJournal } from "effect-dango"
import { HyperliquidTrader } from "effect-dango/hyperliquid"
import { HyperliquidSandbox } from "effect-dango/testing"
import { outageOf, traderSuite, turnAwayOf } from "../../../trading/traderSuite.js"
import { newProcess, venue } from "./harness.js"

traderSuite("HyperliquidTrader", {
  venue: () => venue({ blocks: { every: "200 millis" } }),
  trader: HyperliquidTrader.layer,
  tradeTo: HyperliquidSandbox.tradeTo,
  outage: outageOf(HyperliquidSandbox.HyperliquidSandbox),
  turnAway: turnAwayOf(HyperliquidSandbox.HyperliquidSandbox),
  successor: newProcess(Layer.empty),
  stranger: newProcess(OrderJournal.layer),
  faults: Effect.flatMap(HyperliquidSandbox.HyperliquidSandbox, (sandbox) =>
    Effect.all([
      sandbox.setFaults({ seed: 1, rate: 0.1 }),
      sandbox.setInfoLag("2 seconds"),
      sandbox.setOrderStatusLag("5 seconds"),
    ]),
  ),
})
