import { randomBytes } from "node:crypto"
import { Context, Effect, Layer } from "effect"
import { Secret } from "effect-dango"
import { HyperliquidSandbox } from "effect-dango/testing"
import type { Venue } from "../venue.js"
import { labelOf, market, mustRun, plan, runsIn } from "./orders.js"

export const hyperliquid: Venue = {
  sender: new URL("sender.ts", import.meta.url),
  labelOf: (id) => labelOf(plan(id)),
  mustRun,
  start: Effect.fnUntraced(function* (orders) {
    const services = yield* Layer.build(
      HyperliquidSandbox.layer({
        ...market,
        blocks: { every: "50 millis" },
        infoLag: "100 millis",
        maxOpenOrders: orders,
      }),
    )
    const sandbox = Context.get(services, HyperliquidSandbox.HyperliquidSandbox)
    const key = randomBytes(32).toString("hex")
    const { address } = yield* Effect.flatMap(Secret.eip712(key), Secret.typedDataSigner)
    yield* sandbox.fund(address, { margin: "100000000" })
    const { url } = yield* Effect.provide(HyperliquidSandbox.serve(), services)
    return {
      connection: { url, key },
      startFaults: (faults) => Effect.zipRight(sandbox.setFaults(faults), sandbox.setOrderStatusLag("200 millis")),
      failNextOrder: (fault) => sandbox.failNext(fault, { route: "exchange" }),
      finish: Effect.sleep("500 millis").pipe(
        Effect.zipRight(sandbox.makeBlock),
        Effect.zipRight(Effect.map(sandbox.ledger, (ledger) => ({ ...ledger, runs: runsIn(ledger) }))),
      ),
    }
  }),
}
