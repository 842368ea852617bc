/** Runs the chosen rows and prints them. A missed target makes the exit code 1. */
import { availableParallelism, cpus, loadavg } from "node:os"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import { type GroupName, readFlags } from "./flags.js"
import type { Group, Row } from "./measure.js"
import { backtest } from "./rows/backtest.js"
import { books } from "./rows/books.js"
import { command } from "./rows/command.js"
import { exits } from "./rows/exits.js"
import { hyperliquid } from "./rows/hyperliquid.js"
import { imports } from "./rows/imports.js"
import { journal } from "./rows/journal.js"
import { memory } from "./rows/memory.js"
import { quotes, requotes } from "./rows/quotes.js"
import { reads } from "./rows/reads.js"
import { requests } from "./rows/requests.js"
import { scaling } from "./rows/scaling.js"
import { sign } from "./rows/sign.js"
import { size } from "./rows/size.js"
import { trades } from "./rows/trades.js"
import { startServers } from "./servers.js"

const groups: Record<GroupName, readonly [title: string, Group]> = {
  sign: ["Order in, signed transaction out, against viem's signTypedData", sign],
  hyperliquid: ["Hyperliquid orders, against nktkas's ExchangeClient", hyperliquid],
  trades: ["Trades from one socket, against ws and JSON.parse", trades],
  books: ["Hyperliquid books from one socket, against nktkas's, which are not decoded", books],
  reads: ["Uncoalesced reads, 32 at a time, against fetch and response.json()", reads],
  requests: ["HTTP requests, as the sandbox counts them", requests],
  scaling: ["Time for ten times the work", scaling],
  backtest: ["Processor time for 100,000 minute candles from a CSV file, against only parsing it", backtest],
  journal: ["Time for 1,000 concurrent orders with a journal on SQLite", journal],
  quotes: ["Trader.setOrders on the sandbox", quotes],
  requotes: ["Heap of a Trader that keeps quoting", requotes],
  exits: ["Getting out on Hyperliquid, on a simulated clock with the limits on and 150 ms replies", exits],
  command: ["From the start of flatten --yes to its first order, against the import and two round trips", command],
  memory: ["Heap of a running stream", memory],
  imports: ["Time to import, against importing effect", imports],
  size: ["Browser bundle, minified and gzipped", size],
}

const print = ({ work, result, detail, target }: Row): void => {
  const verdict = target === undefined ? "" : `${target.text.padEnd(10)}${target.holds ? "holds" : "MISSED"}`
  console.log(`  ${work.padEnd(42)}${result.padEnd(22)}${verdict.padEnd(18)}${detail}`)
}

const flags = readFlags()

const program = Effect.gen(function* () {
  const machine = `${availableParallelism()} cores of ${cpus()[0]?.model}, load ${loadavg()[0]?.toFixed(1)}`
  console.log(`Node ${process.version} on ${machine}. Ratios are medians of rounds, with their quartiles.`)
  const setting = {
    servers: yield* startServers,
    rounds: (usual: number): number => Math.ceil(usual * flags.rounds),
  }
  for (const name of flags.groups) {
    const [title, group] = groups[name]
    console.log(`\n${title} (${name})`)
    const [took, rows] = yield* Effect.timed(Effect.scoped(group(setting)))
    rows.forEach(print)
    console.log(`  Took ${Math.round(Duration.toSeconds(took))} s.`)
    if (rows.some(({ target }) => target?.holds === false)) process.exitCode = 1
  }
  console.log(`\nDone in ${Math.round(process.uptime())} s.`)
})

// Loads Node's own fetch first, so that it keeps its own dispatcher when undici is loaded.
new Response()
// The made-up pairs are not listed, which each of their streams would warn of.
await Effect.runPromise(Logger.withMinimumLogLevel(Effect.scoped(program), LogLevel.Error))
