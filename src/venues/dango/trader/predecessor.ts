/**
 * What a process before this one left pending. No node shows its mempool, and there may be no journal, so the only
 * proof is in the nonces: the chain refuses one that is below the 20 highest that it has seen.
 */
import * as Effect from "effect/Effect"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { once } from "../../../internal/shared.js"
import { windowSize } from "../../../services/nonces/state.js"
import { stillInFlight } from "../../../services/sending/earlier.js"
import type { SendError } from "../../../services/sending/options.js"
import { signatureGas } from "../../../services/sending/signing.js"
import type { Parts } from "./parts.js"
import { expiryMillis } from "./sender.js"

// A `NonceStore` gives an order no nonce that is further ahead of the chain than this.
const mostPending = 90
const maxRounds = 10

/** Fills the window with nonces above any that can be pending. Each such transaction has then run, or never can. */
const overtake = Effect.fnUntraced(function* ({ exchange, sends, signer, nonces, follower }: Parts) {
  // There is no order 0, so this fails in its block and does nothing but spend a nonce.
  const noOp = exchange.cancelOrder({ orderId: "0" }, { gasLimit: signatureGas + 500_000 })
  let chain = yield* signer.window.read
  const past = chain.next + mostPending
  for (let round = 0; chain.seen.length === 0 || Math.min(...chain.seen) < past; round++) {
    if (round === maxRounds) return yield* stillInFlight()
    while ((yield* nonces.peek(signer.window)) < past) yield* nonces.next(signer.window)
    const needed = chain.seen.length === 0 ? 1 : windowSize - chain.seen.filter((nonce) => nonce >= past).length
    yield* Effect.replicateEffect(Effect.catchTag(noOp, "TxOutcomeUnknown", Effect.succeed), needed, {
      concurrency: "unbounded",
    })
    yield* sends.awaitEarlier()
    chain = signer.window.lastRead?.()?.chain ?? (yield* signer.window.read)
  }
  follower.reach(chain.height ?? 0)
})

/** Gives an Effect that ends once the account shows all that a predecessor will ever do. */
export const outlastPredecessor = (parts: Parts): Effect.Effect<Effect.Effect<void, SendError>> =>
  Effect.map(monotonicMillis, (startedAt) =>
    once(
      Effect.gen(function* () {
        const mayBePending = !parts.sender.hasRun() && (yield* monotonicMillis) - startedAt < 2 * expiryMillis
        if (mayBePending) yield* overtake(parts)
      }),
    ),
  )
