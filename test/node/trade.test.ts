import { execFile } from "node:child_process"
import { expect, it } from "@effect/vitest"
import { BigDecimal, Effect, Layer, Option, Redacted, Stream } from "effect"
import { Dango, Exchange, Info, Secret, Subscriptions } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { Sandbox } from "effect-dango/testing"
import { compiled } from "../compiled.js"

const bot = compiled("test/node/bot.ts")

const funded = Effect.gen(function* () {
  const key = yield* Secret.randomKey()
  const secret = yield* Secret.secp256k1(key)
  yield* (yield* Sandbox.Sandbox).createAccount({ key: secret.key, keyHash: secret.keyHash, margin: "10000" })
  return { key, secret, url: (yield* Sandbox.serve()).url }
})

it.scopedLive("trades with a served sandbox", () =>
  Effect.gen(function* () {
    const { url, secret } = yield* funded
    const trade = Effect.gen(function* () {
      const [exchange, info] = yield* Effect.all([Exchange.Exchange, Info.Info])
      const { txHash } = yield* exchange.submitMarketOrder({ pairId: "perp/ethusd", size: "0.5" })
      const { fills } = yield* exchange.waitForTx(txHash)
      const { positions } = Option.getOrThrow(yield* info.userState(exchange.address))
      return [fills.length > 0, BigDecimal.format(positions["perp/ethusd"].size)]
    })
    const client = Layer.provide(Dango.layer({ url, secret }), NodeTransport.layer)
    expect(yield* Effect.provide(trade, client)).toEqual([true, "0.5"])
  }).pipe(Effect.provide(Sandbox.layer())),
)

it.scopedLive("streams a trade from a served sandbox", () =>
  Effect.gen(function* () {
    const { url, secret } = yield* funded
    const trade = Effect.gen(function* () {
      const exchange = yield* Exchange.Exchange
      const order = exchange.submitMarketOrder({ pairId: "perp/ethusd", size: "0.5" })
      const ours = Stream.filter(Subscriptions.perpsTrades({ pairId: "perp/ethusd" }), ({ isMaker }) => !isMaker)
      const [seen] = yield* Effect.all([Stream.runHead(ours), order], { concurrency: 2 })
      const { user, fillSize } = Option.getOrThrow(seen)
      expect([user, BigDecimal.format(fillSize)]).toEqual([exchange.address, "0.5"])
    })
    yield* Effect.provide(trade, Layer.provide(Dango.layer({ url, secret }), NodeTransport.layer))
  }).pipe(Effect.provide(Sandbox.layer())),
)

it.scopedLive("lets a process end by itself after its trade, and leaves its fetch alone", () =>
  Effect.gen(function* () {
    const { url, key } = yield* funded
    const env = { ...process.env, DANGO_URL: url, DANGO_PRIVATE_KEY: Buffer.from(Redacted.value(key)).toString("hex") }
    const ended = yield* Effect.async((resume, signal) => {
      execFile(process.execPath, [bot.path], { env, signal }, (error, stdout) =>
        resume(Effect.succeed({ error, stdout })),
      )
    })
    expect(ended).toEqual({ error: null, stdout: "1 order rests\nfetch is as it was: true\n" })
  }).pipe(Effect.provide(Sandbox.layer())),
)
