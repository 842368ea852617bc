/** The owner grants a session once. The bot holds only that, and trades until it runs out. */
import { Console, Effect, type Redacted } from "effect"
import { Dango, Decimal, Exchange, Secret, Session } from "effect-dango"
import { Sandbox } from "effect-dango/testing"

const owner = Effect.gen(function* () {
  const sandbox = yield* Sandbox.Sandbox
  const secret = yield* Secret.random("eip712")
  yield* sandbox.createAccount({ ...secret, margin: "5000" })
  const session = yield* Session.create(secret, { chainId: sandbox.chainId, expiresIn: "3 seconds" })
  // This text holds the session's private key. Store it as you would any secret.
  return Session.save(session)
})

const trade = Effect.gen(function* () {
  const exchange = yield* Exchange.Exchange
  const { tx, txHash } = yield* exchange.submitMarketOrder({ pairId: "perp/ethusd", size: "0.1" })
  for (const { fillSize, fillPrice } of (yield* exchange.waitForTx(txHash)).fills) {
    yield* Console.log(`Nonce ${tx.data?.nonce}: bought ${Decimal.format(fillSize)} at ${Decimal.format(fillPrice)}`)
  }
})

const bot = (saved: Redacted.Redacted<string>) =>
  Effect.forever(Effect.zipRight(trade, Effect.sleep("800 millis"))).pipe(
    // With no address, the layer finds the account from the key that granted the session.
    Effect.provide(Dango.layer({ url: Sandbox.url, secret: Effect.flatMap(Session.load(saved), Session.secret) })),
    // The client refuses to sign once the session has run out, and the chain refuses what was signed just before.
    Effect.catchIf(
      (error) => "reason" in error && error.reason === "Expired",
      (error) => Console.log(`Stopped: ${error.message}`),
    ),
  )

await Effect.runPromise(Effect.flatMap(owner, bot).pipe(Effect.provide(Sandbox.layer())))
