/** One strategy, tested against mocks and then against the sandbox. */
import assert from "node:assert/strict"
import { BigDecimal, Effect, Layer, Option } from "effect"
import { Decimal, Exchange, Info, TxFailed } from "effect-dango"
import { Mock, Sample, Sandbox } from "effect-dango/testing"

const pairId = "perp/ethusd"

/** Buys one ETH when the index is under a price, and sits out if margin is short. */
const buyTheDip = (under: string) =>
  Effect.gen(function* () {
    const info = yield* Info.Info
    const exchange = yield* Exchange.Exchange
    const { indexPrice } = yield* yield* info.pairState(pairId)
    if (BigDecimal.greaterThanOrEqualTo(indexPrice, yield* Decimal.parse(under))) return "waited"
    const { txHash } = yield* exchange.submitMarketOrder({ pairId, size: "1" })
    yield* exchange.waitForTx(txHash)
    return "bought"
  }).pipe(
    Effect.catchIf(
      (error) => error._tag === "TxFailed" && error.reason === "InsufficientMargin",
      () => Effect.succeed("short of margin"),
    ),
  )

// Mocks tell what the strategy asked for, and can fail in any way on cue.
const withMocks = Effect.gen(function* () {
  const info = Mock.info({ pairState: () => Effect.succeedSome(Sample.pairState({ indexPrice: "1890" })) })
  const exchange = Mock.exchange({
    waitForTx: Mock.script(
      Effect.succeed(Sample.receipt()),
      Effect.fail(TxFailed.fromChain("block", "insufficient margin: equity 0")),
    ),
  })
  const runs = Effect.all([buyTheDip("1800"), buyTheDip("1900"), buyTheDip("1900")])
  const results = yield* Effect.provide(runs, Layer.merge(info.layer, exchange.layer))

  assert.deepEqual(results, ["waited", "bought", "short of margin"])
  assert.deepEqual(exchange.calls[0], { method: "submitMarketOrder", args: [{ pairId, size: "1" }] })
  console.log(`With mocks: ${results.join(", ")}`)
})

// The sandbox tells what the chain would have made of it.
const withSandbox = Effect.gen(function* () {
  const sandbox = yield* Sandbox.Sandbox
  const { address } = yield* Exchange.Exchange
  yield* sandbox.setPrice(pairId, "1890")
  const results = yield* Effect.all([buyTheDip("1800"), buyTheDip("1900"), buyTheDip("1900")])

  const state = Option.getOrThrow(yield* (yield* Info.Info).userState(address))
  const size = state.positions[pairId]?.size
  assert.deepEqual(results, ["waited", "bought", "short of margin"])
  assert.equal(size && Decimal.format(size), "1")
  console.log(`With the sandbox: ${results.join(", ")}`)
}).pipe(Effect.provide(Sandbox.layerClient({ margin: "250" })))

await Effect.runPromise(Effect.zipRight(withMocks, withSandbox))
