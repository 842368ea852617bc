import { Effect, Layer, TestClock } from "effect"
import { Dango, Exchange, Message, RateLimiter, Secret } from "effect-dango"
import { Sandbox } from "effect-dango/testing"

export const pairId = "perp/ethusd"
export const start = Date.UTC(2026, 0, 5)
export const minute = 60_000

export const keyOf = (byte) => Secret.secp256k1(new Uint8Array(32).fill(byte))

/**
 * Runs `test` after this history: a deposit and a transfer in one block; a buy and a sell a
 * minute later, the buy with a take-profit; a failed order; and two minutes on, the take-profit's fill.
 */
export const afterTrading = (test) =>
  Effect.gen(function* () {
    yield* TestClock.setTime(start)
    const secret = yield* keyOf(1)
    const play = Effect.gen(function* () {
      const sandbox = yield* Sandbox.Sandbox
      const exchange = yield* Exchange.Exchange
      const friend = yield* sandbox.createAccount(yield* keyOf(2))
      const inOneBlock = (...calls) => Effect.zipLeft(Effect.all(calls), sandbox.makeBlock)

      const [deposit, payment] = yield* inOneBlock(
        exchange.depositMargin(5_000_000n),
        exchange.send([Message.transfer({ [friend.address]: { "bridge/usdc": 7n } })]),
      )
      yield* TestClock.adjust(minute)
      yield* inOneBlock(
        exchange.submitMarketOrder({ pairId, size: "1.5", tp: { triggerPrice: "2050" } }),
        exchange.submitMarketOrder({ pairId, size: "-0.5" }),
      )
      const [failed] = yield* inOneBlock(exchange.cancelOrder({ orderId: 999_999 }, { gasLimit: 5_000_000 }))
      yield* TestClock.adjust(2 * minute)
      yield* sandbox.setPrice(pairId, "2060")
      yield* sandbox.makeBlocks(2)
      const hashes = { deposit: deposit.txHash, payment: payment.txHash, failed: failed.txHash }
      yield* test({ sandbox, address: exchange.address, secret, friend, hashes, ledger: yield* sandbox.ledger })
    })
    const client = Layer.unwrapEffect(
      Effect.gen(function* () {
        const sandbox = yield* Sandbox.Sandbox
        const { address } = yield* sandbox.createAccount({ ...secret, balance: 10_000_000n, margin: "10000" })
        return Dango.layer({ url: Sandbox.url, archiveUrl: Sandbox.archiveUrl, secret, address })
      }),
    )
    yield* Effect.provide(
      play,
      client.pipe(Layer.provide(RateLimiter.layerUnlimited), Layer.provideMerge(Sandbox.layer({ blocks: "manual" }))),
    )
  })
