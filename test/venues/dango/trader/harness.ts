import { Effect, Layer } from "effect"
import { Dango, DangoTrader, NonceStore, OrderJournal, Signer } from "effect-dango"
import { NativeSecret } from "effect-dango/node"
import { Sandbox } from "effect-dango/testing"
import { outageOf, turnAwayOf } from "../../../trading/traderSuite.js"

export const secret = NativeSecret.secp256k1("11".repeat(32))

/** The account's Trader in a new process. */
export const newProcess = (journal, options = {}) =>
  Layer.unwrapEffect(
    Effect.map(Signer.Signer, ({ address, userIndex, chainId }) =>
      DangoTrader.layer().pipe(
        Layer.provide(Dango.layer({ ...options, url: Sandbox.url, address, userIndex, chainId, secret })),
        Layer.provide(Layer.merge(journal, NonceStore.layer)),
      ),
    ),
  )

export const venue = (options = {}) =>
  Layer.provideMerge(Sandbox.layerClient({ secret, ...options }), OrderJournal.layer)

export const harness = ({ api, blocks }) => ({
  venue: () => venue({ api, blocks }),
  trader: DangoTrader.layer,
  // Stops fire once a minute, in a block that an idle instant chain would not make.
  tradeTo: (symbol, price) =>
    Effect.zipLeft(
      Sandbox.tradeTo(symbol, price),
      Effect.fork(Effect.flatMap(Sandbox.Sandbox, ({ makeBlock }) => Effect.delay(makeBlock, "61 seconds"))),
    ),
  lacks: ["triggerPrice", "leverage"],
  outage: outageOf(Sandbox.Sandbox),
  turnAway: turnAwayOf(Sandbox.Sandbox),
  successor: newProcess(Layer.empty, { api }),
  stranger: newProcess(OrderJournal.layer, { api }),
})

export const faults = Effect.gen(function* () {
  const lateness = { rate: 0.3, lag: "2 seconds" }
  yield* (yield* Sandbox.Sandbox).setFaults({ seed: 1, rate: 0.1 })
  yield* Sandbox.setNodeFaults({
    replica: lateness,
    lateBlocks: lateness,
    lateTransactions: lateness,
    lostTransactions: 0.1,
  })
})
