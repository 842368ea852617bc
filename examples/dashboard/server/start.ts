import { Context, Effect, Layer } from "effect"
import { DangoTrader } from "effect-dango"
import { HyperliquidTrader } from "effect-dango/hyperliquid"
import { HyperliquidSandbox, Sandbox } from "effect-dango/testing"
import { listen } from "./listen.js"
import { openMarket } from "./market.js"
import { makeSite } from "./site.js"

// The maker's margin. The sandboxes' own quotes are off, since they would dwarf the rest of the book.
const margin = "10000000"
const pairs = { "perp/ethusd": { tick_size: "0.1", bucket_sizes: ["0.1"] } }
const onDango = Layer.provideMerge(
  DangoTrader.layer(),
  Sandbox.layerClient({ margin, vaultFunding: 0, perps: { pairs } }),
)
const onHyperliquid = Layer.provideMerge(
  HyperliquidTrader.layer(),
  HyperliquidSandbox.layerClient({ margin, quotes: false }),
)

/** Runs both sandboxes, their markets and the site until the scope closes. `running` ends only if a market fails. */
export const startDashboard = Effect.fnUntraced(function* (port: number) {
  const dango = yield* openMarket(onDango, Sandbox.moveMarket, 7)
  const hyperliquid = yield* openMarket(onHyperliquid, HyperliquidSandbox.moveMarket, 3)
  const markets = yield* Effect.forkScoped(Effect.all([dango.running, hyperliquid.running], { concurrency: 2 }))

  const sandboxes = Context.merge(
    Context.pick(Sandbox.Sandbox)(dango.services),
    Context.pick(HyperliquidSandbox.HyperliquidSandbox)(hyperliquid.services),
  )
  const sitePort = yield* listen(port, yield* Effect.provide(makeSite, sandboxes))
  // WebAuthn refuses an IP address, so the page goes by name.
  return { url: `http://localhost:${sitePort}`, sandboxes, running: Effect.fromFiber(markets) }
})
