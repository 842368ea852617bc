/** Runs `effect-dango` in this process, on a sandbox that has no port and a clock that takes no time. */
import { PassThrough, Writable } from "node:stream"
import { HttpClient, HttpClientResponse } from "@effect/platform"
import { Clock, ConfigProvider, Effect, Fiber, Layer, TestClock } from "effect"
import { vi } from "vitest"
import { onTestClock } from "../../scripts/simulation/testClock.js"
import { effectDango } from "../../src/cli/effectDango.js"
import { report } from "../../src/cli/run.js"
import { makeTerminal, Terminal } from "../../src/cli/terminal.js"
import { DangoTrader, Secret, Signer } from "../../src/index.js"
import { HyperliquidSandbox, Sandbox } from "../../src/testing/index.js"
import { Hyperliquid, HyperliquidTrader } from "../../src/venues/hyperliquid/index.js"

export const [key, otherKey] = ["1f", "2e"].map((byte) => byte.repeat(32))
export const addressOf = (key) => Effect.map(Secret.eip712(key), (secret) => secret.key.ethereum)

/** Time stands still while a module loads, which takes real time. */
export const inTime = (effect) =>
  Effect.raceFirst(
    effect,
    Effect.forever(Effect.zipRight(Effect.promise(vi.dynamicImportSettled), TestClock.adjust(100))),
  )

export const fakeStdio = ({ isTTY = false, columns = 80, rows = 24, env = { NO_COLOR: "1" } } = {}) => {
  const text = { out: "", err: "" }
  const output = (name) => {
    const write = (chunk, _, done) => {
      text[name] += chunk
      done()
    }
    return Object.assign(new Writable({ write }), { isTTY, columns, rows })
  }
  return { text, env, stdin: Object.assign(new PassThrough(), { isTTY }), stdout: output("out"), stderr: output("err") }
}

/** Starts the command. `platform` can stand between it and the sandbox. */
export const start = Effect.fnUntraced(function* (args, env, { answer, skew = 0, platform, ...screen } = {}) {
  const stdio = fakeStdio({ isTTY: answer !== undefined, ...screen })
  if (answer !== undefined) stdio.stdin.end(answer)
  const onTerminal = Effect.provideService(Terminal, makeTerminal(stdio))
  const clock = yield* Effect.clock
  const skewed = {
    ...clock,
    unsafeCurrentTimeMillis: () => clock.unsafeCurrentTimeMillis() + skew,
    currentTimeMillis: Effect.map(clock.currentTimeMillis, (now) => now + skew),
  }
  const fiber = yield* effectDango(args.split?.(" ") ?? args, platform ?? Layer.empty).pipe(
    onTerminal,
    Effect.withConfigProvider(ConfigProvider.fromMap(new Map(Object.entries(env).filter(([, value]) => value)))),
    Effect.withClock(skewed),
    Effect.fork,
  )
  const ended = Effect.flatMap(Fiber.await(fiber), (exit) => onTerminal(report("effect-dango", exit)))
  return { ...stdio, fiber, ended: Effect.map(ended, (code) => ({ code, ...stdio.text })) }
})

export const run = (...args) => Effect.flatMap(start(...args), ({ ended }) => inTime(ended))

/** Each gives a test the sandbox, the variables, and a bot's trader that lasts as long as a scope. */
export const venues = {
  hyperliquid: (options, test) =>
    Effect.gen(function* () {
      const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
      const { address } = yield* Hyperliquid.Hyperliquid
      const open = { HYPERLIQUID_URL: HyperliquidSandbox.url, HYPERLIQUID_NETWORK: "testnet" }
      yield* test({
        sandbox,
        address,
        open,
        keyed: { ...open, HYPERLIQUID_PRIVATE_KEY: key },
        watching: { ...open, HYPERLIQUID_ADDRESS: address },
        trader: HyperliquidTrader.make(),
        tradeTo: HyperliquidSandbox.tradeTo,
        sent: Effect.map(sandbox.ledger, ({ actions }) => actions.map(({ action }) => action.type)),
      })
    }).pipe(Effect.provide(HyperliquidSandbox.layerClient({ secret: Secret.eip712(key), ...options }))),
  dango: (options, test) =>
    Effect.gen(function* () {
      const sandbox = yield* Sandbox.Sandbox
      const { address } = yield* Signer.Signer
      const open = { DANGO_URL: Sandbox.url }
      yield* test({
        sandbox,
        address,
        open,
        keyed: { ...open, DANGO_PRIVATE_KEY: key },
        watching: { ...open, DANGO_ADDRESS: address },
        trader: DangoTrader.make(),
        tradeTo: Sandbox.tradeTo,
        sent: Effect.map(sandbox.ledger, ({ transactions }) => transactions.map(({ hash }) => hash)),
      })
    }).pipe(Effect.provide(Sandbox.layerClient({ secret: Secret.secp256k1(key), ...options }))),
}

export const on = (venue, test, options = {}) =>
  venues[venue](options, Effect.fnUntraced(test)).pipe(Effect.scoped, onTestClock(1))

/** Runs a bot, which then stops. */
export const asBot = ({ trader }, bot) => inTime(Effect.scoped(Effect.flatMap(trader, Effect.fnUntraced(bot))))

/** Long 1 ETH with both stops, short 0.1 BTC with none, and a bid for SOL. */
export const openBook = (stage) =>
  asBot(stage, function* (trader) {
    yield* trader.place({ symbol: "ETH", side: "BUY", size: "1" })
    yield* trader.setStops("ETH", { stopLoss: "1900", takeProfit: "2200" })
    yield* trader.place({ symbol: "BTC", side: "SELL", size: "0.1" })
    yield* trader.place({ symbol: "SOL", side: "BUY", size: "2", price: "97" })
  })

export const accountOf = (stage) =>
  asBot(stage, function* (trader) {
    return yield* trader.account
  })

export const now = Clock.currentTimeMillis

/** `change` gets each request's body, with the sandbox's answer to it and a failure to give instead. */
export const through = (change) =>
  Layer.effect(
    HttpClient.HttpClient,
    Effect.map(HttpClient.HttpClient, (http) =>
      HttpClient.make((request) =>
        change(
          new TextDecoder().decode(request.body.body),
          http.execute(request),
          Effect.succeed(HttpClientResponse.fromWeb(request, new Response("down", { status: 502 }))),
        ),
      ),
    ),
  )
