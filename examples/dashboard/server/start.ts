/** Starts everything behind the page: two sandboxes with a market on each, and a web server. */
import { createServer } from "node:http"
import { Context, Effect, FiberSet, Layer } from "effect"
import { DangoTrader } from "effect-dango"
import { HyperliquidTrader } from "effect-dango/hyperliquid"
import { HyperliquidSandbox, Sandbox } from "effect-dango/testing"
import { openMarket } from "./market.js"
import { type Handler, makeSite } from "./site.js"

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

/** Serves on loopback until the scope closes, and gives the port. Port 0 takes any free one. */
const listen = Effect.fnUntraced(function* (port: number, handle: Handler) {
  const fork = yield* FiberSet.makeRuntime<never>()
  const server = createServer((request, response) =>
    fork(Effect.map(handle(request), ({ status, headers, body }) => response.writeHead(status, headers).end(body))),
  )
  yield* Effect.acquireRelease(
    Effect.async<void, Error>((resume) => {
      server.once("error", (error) => resume(Effect.fail(error)))
      server.listen(port, "127.0.0.1", () => resume(Effect.void))
    }),
    () => Effect.sync(() => server.close().closeAllConnections()),
  )
  const address = server.address()
  return typeof address === "object" && address !== null ? address.port : port
})

/** Runs both sandboxes, their markets and the site until the scope closes. `running` ends only on a defect in a market. */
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
