/** The built command as a process, behind a proxy that makes each request take a round trip's time. */
import { type ChildProcess, spawn } from "node:child_process"
import { once } from "node:events"
import { createServer } from "node:http"
import { join } from "node:path"
import { text } from "node:stream/consumers"
import { setTimeout } from "node:timers/promises"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { temporaryPackage } from "../../scripts/build/modules.js"
import { DangoTrader, Secret, Trader } from "../../src/index.js"
import { HyperliquidSandbox, Sandbox } from "../../src/testing/index.js"
import { HyperliquidTrader } from "../../src/venues/hyperliquid/index.js"
import { expectEqual, type Group, growth } from "../measure.js"

const roundTripMillis = 150
const mostTimesFloor = 1.3
const key = "1f".repeat(32)

const portOf = Schema.decodeUnknownSync(Schema.Struct({ port: Schema.Number }))

/** It notes when each order leaves the command. Sockets are refused, since no exit waits for one. */
const slowProxy = Effect.fnUntraced(function* (target: string) {
  const orders: Array<number> = []
  const server = createServer(async (request, response) => {
    const body = await text(request)
    if (/"type":"order"|broadcastTxSync/.test(body)) orders.push(performance.now())
    const sent =
      request.method === "POST" ? { method: "POST", headers: { "content-type": "application/json" }, body } : {}
    const [reply] = await Promise.all([fetch(`${target}${request.url}`, sent), setTimeout(roundTripMillis)])
    response.writeHead(reply.status, { "content-type": "application/json" }).end(await reply.text())
  }).on("upgrade", (_, socket) => socket.destroy())
  yield* Effect.acquireRelease(
    Effect.promise(() => once(server.listen(0, "127.0.0.1"), "listening")),
    () => Effect.sync(() => server.close()),
  )
  return { url: `http://127.0.0.1:${portOf(server.address()).port}`, orders }
})

const ended = (child: ChildProcess): Effect.Effect<void> =>
  Effect.map(
    Effect.promise(() => once(child, "close")),
    ([code]) => expectEqual("The exit code", code, 0),
  )

export const command: Group = Effect.fnUntraced(function* ({ rounds }) {
  const cwd = yield* temporaryPackage()

  const measure = Effect.fnUntraced(function* (name: string, entry: string, served: { readonly url: string }) {
    const trader = yield* Trader.Trader
    const { url, orders } = yield* slowProxy(served.url)
    const prefix = name.toUpperCase()
    const env = { [`${prefix}_URL`]: url, [`${prefix}_NETWORK`]: "testnet", [`${prefix}_PRIVATE_KEY`]: key }
    // The transport imports undici as its layer is built.
    const script = `await Promise.all([import("${entry}"), import("effect-dango/node"), import("undici")]); console.log()`
    const floors: Array<number> = []
    const times: Array<number> = []
    for (let round = 0; round < rounds(9); round++) {
      const importStart = performance.now()
      const importer = spawn(process.execPath, ["--input-type=module", "--eval", script], { cwd, env })
      importer.stdout.once("data", () => floors.push(performance.now() - importStart + 2 * roundTripMillis))
      yield* ended(importer)

      yield* trader.place({ symbol: "ETH", side: "BUY", size: "0.1" })
      orders.length = 0
      const start = performance.now()
      yield* ended(
        spawn(process.execPath, [join(cwd, "dist/cli/main.js"), "flatten", "--yes"], { env, stdio: "ignore" }),
      )
      expectEqual("Orders", orders.length, 1)
      times.push(Math.min(...orders) - start)
    }
    return growth(`${name}, with ${roundTripMillis} ms replies`, floors, times, mostTimesFloor)
  })

  const onHyperliquid = HyperliquidSandbox.layerClient({ secret: Secret.eip712(key) })
  const onDango = Sandbox.layerClient({ secret: Secret.secp256k1(key) })
  return [
    yield* Effect.flatMap(HyperliquidSandbox.serve(), (at) =>
      measure("Hyperliquid", "effect-dango/hyperliquid", at),
    ).pipe(Effect.provide(Layer.provideMerge(HyperliquidTrader.layer(), onHyperliquid))),
    yield* Effect.flatMap(Sandbox.serve(), (at) => measure("Dango", "effect-dango", at)).pipe(
      Effect.provide(Layer.provideMerge(DangoTrader.layer(), onDango)),
    ),
  ]
})
