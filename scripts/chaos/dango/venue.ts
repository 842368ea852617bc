import { randomBytes } from "node:crypto"
import { Context, Effect, Layer } from "effect"
import { Secret } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import type { Venue } from "../venue.js"
import { mustRun, plan, runsIn } from "./orders.js"

/** Dango's sandbox, reached over one of its APIs. */
export const dango = (api: "graphql" | "rest"): Venue => ({
  sender: new URL("sender.ts", import.meta.url),
  labelOf: (id) => plan(id).label,
  mustRun,
  start: Effect.fnUntraced(function* (orders) {
    const perps = { param: { max_open_orders: orders } }
    const services = yield* Layer.build(
      Sandbox.layer({ blocks: { every: "25 millis" }, indexerLag: "10 millis", perps }),
    )
    const sandbox = Context.get(services, Sandbox.Sandbox)
    const key = randomBytes(32).toString("hex")
    const account = yield* sandbox.createAccount({ ...(yield* Secret.secp256k1(key)), margin: "100000000" })
    const { url, archiveUrl } = yield* Effect.provide(Sandbox.serve(), services)
    return {
      connection: { url, archiveUrl, api, key, address: account.address },
      startFaults: sandbox.setFaults,
      failNextOrder: (fault) => sandbox.failNext(fault, { route: "broadcast" }),
      finish: Effect.sleep("500 millis").pipe(
        Effect.zipRight(sandbox.makeBlock),
        Effect.zipRight(Effect.map(sandbox.ledger, (ledger) => ({ ...ledger, runs: runsIn(ledger) }))),
      ),
    }
  }),
})
