/** A process that trades once and leaves a socket open. It never calls `process.exit`. */
import { Socket } from "@effect/platform"
import { Config, Effect, Layer } from "effect"
import { Dango, Exchange } from "effect-dango"
import { NodeTransport } from "effect-dango/node"

// Node's `fetch` makes its dispatcher when it is first touched.
const fetchDispatcher = () => new Response() && globalThis[Symbol.for("undici.globalDispatcher.1")]
const before = fetchDispatcher()

const program = Effect.gen(function* () {
  const construct = yield* Socket.WebSocketConstructor
  construct(`${yield* Config.string("DANGO_URL")}/graphql`, "graphql-transport-ws")
  const exchange = yield* Exchange.Exchange
  const { txHash } = yield* exchange.submitLimitOrder({ pairId: "perp/ethusd", size: "0.5", limitPrice: "1950" })
  console.log(`${(yield* exchange.waitForTx(txHash)).orderIds.length} order rests`)
})

await Effect.runPromise(Effect.provide(program, Layer.provideMerge(Dango.layerConfig(), NodeTransport.layer)))
console.log(`fetch is as it was: ${fetchDispatcher() === before}`)
