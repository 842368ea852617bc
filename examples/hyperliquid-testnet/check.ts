/** The whole check, on whatever transport it is given. */
import { parseArgs } from "node:util"
import { BigDecimal, Effect, Layer, Schema } from "effect"
import { Hyperliquid, HyperliquidTrader } from "effect-dango/hyperliquid"
import { client } from "./client.js"
import { makeMarkets } from "./markets.js"
import { orderChecks } from "./orderChecks.js"
import { type Check, expect, type Report, Skipped } from "./report.js"
import { positionChecks, quoteChecks, whyNoTrader } from "./traderChecks.js"

const unless = (reason: string | undefined, checks: ReadonlyArray<Check>): ReadonlyArray<Check> =>
  checks.map((check) => (reason === undefined ? check : { ...check, run: new Skipped({ reason }) }))

/** Runs the checks that the command's arguments ask for, and notes each result in `report`. */
export const checkTestnet = Effect.fnUntraced(
  function* (args: Array<string>, report: Report) {
    const { values: flags } = yield* Effect.try({
      try: () => parseArgs({ args, options: { "open-position": { type: "boolean" } } }),
      catch: () => new Error("The only option is --open-position."),
    })
    const hyperliquid = yield* Hyperliquid.Hyperliquid
    yield* expect(hyperliquid.network === "testnet", "This check runs on testnet only.")

    const markets = yield* makeMarkets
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
  },
  // A Trader does nothing until it is used.
  Effect.provide(Layer.provideMerge(HyperliquidTrader.layer(), client)),
)
