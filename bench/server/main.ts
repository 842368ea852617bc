/** The server process. It listens on loopback only, and ends with its parent. */
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Runtime from "effect/Runtime"
import * as Secret from "../../src/crypto/Secret.js"
import { HyperliquidSandbox, Sandbox } from "../../src/testing/index.js"
import type { Started } from "../servers.js"
import { serveCanned } from "./canned.js"

const buyEth = {
  trade: {
    submit_order: {
      pair_id: "perp/ethusd",
      size: "0.5",
      kind: { market: { max_slippage: "0.01" } },
      reduce_only: false,
    },
  },
}

const program = Effect.gen(function* () {
  const sandbox = yield* Sandbox.Sandbox
  const key = yield* Secret.randomKey()
  const { address } = yield* sandbox.createAccount({ ...(yield* Secret.secp256k1(key)), margin: "1000000" })
  yield* sandbox.executeAs(address, [{ execute: { contract: sandbox.addresses.perps, msg: buyEth, funds: {} } }])
  const { url: sandboxUrl } = yield* Sandbox.serve()
  const hyperliquid = yield* HyperliquidSandbox.HyperliquidSandbox
  yield* hyperliquid.fund((yield* Secret.typedDataSigner(yield* Secret.eip712(key))).address, { margin: "1000000" })
  const { url: hyperliquidUrl } = yield* HyperliquidSandbox.serve()
  const cannedUrl = yield* Effect.promise(() => serveCanned(sandboxUrl))

  const run = Runtime.runSync(yield* Effect.runtime())
  process.on("message", () => {
    const counts = [run(sandbox.ledger), run(hyperliquid.ledger)].flatMap(({ requestsByPath }) =>
      Object.values(requestsByPath),
    )
    process.send?.(counts.reduce((sum, count) => sum + count, 0))
  })
  process.on("disconnect", () => process.exit())
  const started: Started = {
    sandboxUrl,
    hyperliquidUrl,
    cannedUrl,
    address,
    key: Buffer.from(Redacted.value(key)).toString("hex"),
  }
  process.send?.(started)
  return yield* Effect.never
})

await Effect.runPromise(
  program.pipe(
    Effect.scoped,
    Effect.provide([Sandbox.layer({ perps: { param: { max_open_orders: 1_000 } } }), HyperliquidSandbox.layer()]),
  ),
)
