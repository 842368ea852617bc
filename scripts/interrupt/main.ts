/** `npx tsx scripts/interrupt/main.ts`: shows that the market maker stops on Ctrl-C and leaves no order. */
import { Console, Effect } from "effect"
import { runScript, whole } from "../commandLine.js"
import { interruptBot } from "./run.js"

const usage = `Usage: npx tsx scripts/interrupt/main.ts [options]

  --rounds N  How often to start and stop the bot (default 20)
  --seed N    Seed of the faults and of the moments (default 1)
  --help      Print this`

const faults = ["--fault-rate", "0.1", "--node-fault-rate", "0.05"]
const mostSeconds = 15

await runScript(usage, ["rounds", "seed"], (flags) =>
  Effect.gen(function* () {
    const count = (yield* whole(flags, "rounds", 1, 10_000)) ?? 20
    let passed = true
    for (const round of yield* interruptBot(count, (yield* whole(flags, "seed", 0, 2 ** 31)) ?? 1, faults)) {
      const { seconds, exit, ordersLeft, output } = round
      const isClean = ordersLeft === 0 && seconds < mostSeconds && (exit === 0 || exit === "SIGINT")
      yield* Console.log(
        `exit ${exit} after ${seconds.toFixed(1)} s, ${ordersLeft} orders left${isClean ? "" : `\n${output}`}`,
      )
      passed &&= isClean
    }
    return passed
  }),
)
