import { Effect } from "effect"
import { Exchange } from "effect-dango"
import { Sandbox } from "effect-dango/testing"

const program = Effect.gen(function* () {
  const exchange = yield* Exchange.Exchange
  const { txHash } = yield* exchange.submitLimitOrder({ pairId: "perp/ethusd", size: "0.5", limitPrice: "1950" })
  return yield* exchange.waitForTx(txHash) // its order ids and fills, or TxFailed
})

const receipt = await Effect.runPromise(program.pipe(Effect.provide(Sandbox.layerClient())))
console.log(`Order ${receipt.orderIds[0]} rests since block ${receipt.height}`)
