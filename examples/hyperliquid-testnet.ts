/**
 * Checks what this SDK relies on against Hyperliquid's testnet, with your own key and about 15 USDC of margin:
 *
 *   HYPERLIQUID_NETWORK=testnet HYPERLIQUID_PRIVATE_KEY=0x… npx tsx examples/hyperliquid-testnet.ts [--open-position]
 *
 * Add HYPERLIQUID_ADDRESS if the key is an agent's. It bids 10% below the mark. With --open-position it also trades,
 * up to 120 USD at a time, and needs about 50 USDC. It uses only markets in which the account has no order and no
 * position, and empties those as it ends, so run no bot on the account meanwhile. It ends with a table for a bug report.
 */
import { parseArgs } from "node:util"
import { BigDecimal, Console, Effect, Exit, Layer, Logger, Schema } from "effect"
import { Hyperliquid, HyperliquidTrader } from "effect-dango/hyperliquid"
import { client } from "./hyperliquid-testnet/client.js"
import { makeMarkets } from "./hyperliquid-testnet/markets.js"
import { orderChecks } from "./hyperliquid-testnet/orderChecks.js"
import { type Check, expect, Report, redact, Skipped } from "./hyperliquid-testnet/report.js"
import { positionChecks, quoteChecks, whyNoTrader } from "./hyperliquid-testnet/traderChecks.js"

const report = new Report()

const program = Effect.gen(function* () {
  const { values: flags } = yield* Effect.try({
    try: () => parseArgs({ options: { "open-position": { type: "boolean" } } }),
    catch: () => new Error("The only option is --open-position."),
  })
  const hyperliquid = yield* Hyperliquid.Hyperliquid
  yield* expect(hyperliquid.network === "testnet", "This check runs on testnet only.")

  const markets = yield* makeMarkets
  const unless = (reason: string | undefined, checks: ReadonlyArray<Check>): ReadonlyArray<Check> =>
    checks.map((check) => (reason === undefined ? check : { ...check, run: new Skipped({ reason }) }))
  const noTrader = yield* whyNoTrader
  const noPosition = flags["open-position"] ? noTrader : "needs --open-position"
  const checks = [
    ...orderChecks(markets),
    ...unless(noTrader, quoteChecks(markets)),
    ...unless(noPosition, positionChecks(markets)),
  ]

  const { equity } = yield* hyperliquid.account()
  yield* expect(
    BigDecimal.isPositive(equity),
    "The account has no margin. If the key is an agent's, set HYPERLIQUID_ADDRESS.",
  )
  const cleanUp: Check = { name: "nothing is left open", run: markets.clear }
  const mode = yield* hyperliquid.rawRead({ type: "userAbstraction", user: hyperliquid.address }, Schema.String)
  report.begin([...checks, cleanUp], `account mode ${mode}, on ${markets.symbol}`)
  // A check that holds leaves nothing behind. After one that fails the others still run, but all need the first.
  const runAll = Effect.gen(function* () {
    for (const check of checks) {
      if ((yield* report.run(check)) !== "FAILED") continue
      if (check === checks[0]) return
      yield* markets.clear
    }
  })
  yield* Effect.ensuring(runAll, report.run(cleanUp))
})

const stop = new AbortController()
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => stop.abort())

const exit = await program.pipe(
  // A Trader does nothing until it is used.
  Effect.provide(Layer.provideMerge(HyperliquidTrader.layer(), client)),
  Effect.tapError((error) => Console.error(`FAILED  ${redact(error.message)}`)),
  Effect.tapDefect(Effect.logError),
  Effect.provide(
    Logger.replace(Logger.defaultLogger, Logger.withConsoleError(Logger.map(Logger.stringLogger, redact))),
  ),
  (run) => Effect.runPromiseExit(run, { signal: stop.signal }),
)
report.print()
process.exitCode = Exit.isSuccess(exit) && !report.hasFailure() ? 0 : 1
