import { Context, Duration, Effect, Layer, Random, Schedule } from "effect"
import { Sandbox } from "effect-dango/testing"
import { bucketSize, candleCount, pairId } from "../shared.js"
import { makeLateClock } from "./lateClock.js"
import { listen } from "./listen.js"
import { makeSite } from "./site.js"
import { makeTraders } from "./traders.js"

const turnsPerSecond = 3
const turnLength = Duration.millis(1_000 / turnsPerSecond)

// The vault's quotes are kept small, so that they do not dwarf the rest of the book.
const pair = { tick_size: "0.1", bucket_sizes: [bucketSize], vault_max_quote_size: "4", vault_half_spread: "0.0002" }
const layerSandbox = Sandbox.layer({ blocks: { every: "500 millis" }, perps: { pairs: { [pairId]: pair } } })

/** Runs the sandbox, its traders and the site until the scope closes. `running` ends only if the traders fail. */
export const startDashboard = Effect.fnUntraced(function* (port: number) {
  // The chain starts in the past and trades its way to the present, so that the chart opens full.
  const { clock, catchUp } = yield* makeLateClock(Duration.seconds(candleCount))
  const services = yield* Effect.withClock(Layer.build(layerSandbox), clock)
  const sandbox = Context.get(services, Sandbox.Sandbox)
  const turn = Effect.withRandom(yield* makeTraders(sandbox), Random.make(7))
  yield* catchUp(turn, turnLength)
  const traders = yield* Effect.forkScoped(Effect.repeat(turn, Schedule.spaced(turnLength)))

  const node = yield* Effect.provide(Sandbox.serve(), services)
  const sitePort = yield* listen(port, yield* makeSite(sandbox, node.url))
  // WebAuthn refuses an IP address, so the page goes by name.
  return { url: `http://localhost:${sitePort}`, services, running: Effect.fromFiber(traders) }
})
