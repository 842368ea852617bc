import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Dango, DangoTrader, NonceStore, Secret, Signer } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { address, apis } from "../../../services/support.js"
import { aWhile, bid, build, collect, eth, holds, summary, withTimePassing } from "../../../trading/traderSuite.js"

const lag = "20 seconds"

describe.each(apis)("an account that a lagging node does not have yet, over %s", (api) => {
  const test = (name, body) =>
    it.effect(name, () =>
      Effect.gen(function* () {
        yield* Sandbox.setNodeFaults({ replica: { rate: 0, lag } })
        const secret = yield* Secret.random()
        yield* (yield* Sandbox.Sandbox).createAccount({ ...secret, margin: "100000" })
        yield* Effect.gen(() => body(secret))
      }).pipe(
        Effect.scoped,
        Effect.provide(Sandbox.layerClient({ api, blocks: { every: "1 second" } })),
        withTimePassing,
      ),
    )
  const signerOf = (options) => Effect.provide(Signer.make(options), Layer.fresh(NonceStore.layer))
  const traderOf = (secret) => build(Layer.provide(DangoTrader.layer(), Dango.layer({ url: Sandbox.url, api, secret })))

  test("gives a signer once any node has shown it", function* (secret) {
    yield* Sandbox.setNodeFaults({ replica: { rate: 0.5, lag } })
    const results = yield* Effect.replicateEffect(Effect.either(signerOf({ secret })), 20)
    expect(new Set(results.map((result) => result.left?._tag ?? "signer"))).toEqual(
      new Set(["signer", "AccountNotFound"]),
    )
  })

  test("is not taken for granted on the caller's word", function* (secret) {
    const error = yield* Effect.flip(signerOf({ secret, address: address("9"), userIndex: 1 }))
    expect(error.message).toContain("data not found")
  })

  test("is read and followed with its first order", function* (secret) {
    const trader = yield* traderOf(secret)
    yield* trader.place(eth(bid("1950")))
    yield* Sandbox.setNodeFaults({ replica: { rate: 1, lag } })
    const seen = yield* collect(trader.changes)
    expect(yield* holds(trader)).toEqual(["BUY 1 ETH 1950"])
    yield* aWhile
    expect(new Set(seen.map((account) => summary(account).join()))).toEqual(new Set(["BUY 1 ETH 1950"]))
  })

  for (const replica of [
    { rate: 1, routes: ["simulate"] },
    { rate: 0.3, routes: ["broadcast"] },
  ]) {
    test(`places and cancels, though that node takes a ${replica.routes}`, function* (secret) {
      const trader = yield* traderOf(secret)
      yield* Sandbox.setNodeFaults({ replica: { ...replica, lag } })
      for (const price of ["1950", "1960", "1970"]) {
        const { orderId } = yield* trader.place(eth(bid(price)))
        expect(yield* holds(trader)).toEqual([`BUY 1 ETH ${price}`])
        yield* trader.cancel({ symbol: "ETH", orderId })
      }
      expect(yield* holds(trader)).toEqual([])
    })
  }
})
