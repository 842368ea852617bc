/**
 * Checks what this SDK relies on against Hyperliquid's testnet, with your own key and about 15 USDC of margin:
 *
 *   HYPERLIQUID_NETWORK=testnet HYPERLIQUID_PRIVATE_KEY=0x… npx tsx examples/hyperliquid-testnet.ts [--open-position]
 *
 * Add HYPERLIQUID_ADDRESS if the key is an agent's. It bids 10% below the mark. With --open-position it also trades,
 * up to 120 USD at a time, and needs about 50 USDC. It uses only markets in which the account has no order and no
 * position, and empties those as it ends, so run no bot on the account meanwhile. It ends with a table for a bug report.
 */
import { Console, Effect, Exit, Logger } from "effect"
import { NodeTransport } from "effect-dango/node"
import { checkTestnet } from "./hyperliquid-testnet/check.js"
import { Report, redact } from "./hyperliquid-testnet/report.js"

const report = new Report()

const stop = new AbortController()
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => stop.abort())

const exit = await checkTestnet(process.argv.slice(2), report).pipe(
  Effect.provide(NodeTransport.layer),
  Effect.tapError((error) => Console.error(`FAILED  ${redact(error.message)}`)),
  Effect.tapDefect(Effect.logError),
  Effect.provide(
    Logger.replace(Logger.defaultLogger, Logger.withConsoleError(Logger.map(Logger.stringLogger, redact))),
  ),
  (run) => Effect.runPromiseExit(run, { signal: stop.signal }),
)
process.stdout.write(report.table())
process.exitCode = Exit.isSuccess(exit) && !report.hasFailure() ? 0 : 1
