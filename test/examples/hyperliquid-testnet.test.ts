import { execFile } from "node:child_process"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { HyperliquidSandbox } from "effect-dango/testing"
import { compile } from "../../scripts/compile.js"
import { addressOf, alice, limit, orderAction, privateKey } from "../testing/hyperliquid/sandbox/harness.js"

it.scopedLive("the testnet check passes on the sandbox, leaves other orders alone, and refuses mainnet", () =>
  Effect.gen(function* () {
    const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
    yield* sandbox.fund(alice, { margin: "15" })
    yield* sandbox.approveAgent(alice, addressOf(9))
    yield* sandbox.executeAs(alice, orderAction(limit(0.01, 1500)))
    const { url } = yield* HyperliquidSandbox.serve()
    const script = yield* compile(new URL("../../examples/hyperliquid-testnet.ts", import.meta.url))
    const runOn = (network) =>
      Effect.async((resume, signal) => {
        const env = {
          HYPERLIQUID_URL: url,
          HYPERLIQUID_NETWORK: network,
          HYPERLIQUID_PRIVATE_KEY: privateKey(9),
          HYPERLIQUID_ADDRESS: alice,
        }
        execFile(process.execPath, [script], { env, signal }, (error, stdout, stderr) =>
          resume(Effect.succeed({ code: error?.code ?? 0, stdout, stderr })),
        )
      })

    const { code, stdout, stderr } = yield* runOn("testnet")
    expect([code, stderr, stdout.match(/^ok /gm)?.length]).toEqual([0, "", 7])
    expect(yield* sandbox.info({ type: "openOrders", user: alice })).toMatchObject([{ limitPx: "1500.0" }])
    expect(yield* runOn("mainnet")).toEqual({
      code: 1,
      stdout: "",
      stderr: "FAILED  This check runs on testnet only.\n",
    })
  }).pipe(Effect.provide(HyperliquidSandbox.layer())),
)
