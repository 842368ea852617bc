/** `npm run simulate`: runs many seeds of each workload, and prints those that break a promise. */
import { Console, Effect, Record } from "effect"
import { choice, type Flags, runScript, whole } from "../commandLine.js"
import { workloads } from "./workloads/index.js"

const usage = `Usage: npm run simulate -- [options]

  --workload NAME  ${Record.keys(workloads).join(", ")} or all (default)
  --seeds N        Seeds of each workload (default 1000)
  --from N         The first of them (default 1)
  --seed N         Run this seed alone, and print all that happens in it
  --until KIND     Stop at the first breach of this kind
  --help           Print this`

const names = ["workload", "seeds", "from", "seed", "until"] as const

const main = Effect.fnUntraced(function* (flags: Flags<(typeof names)[number]>) {
  const only = yield* whole(flags, "seed", 0, 2 ** 31)
  const from = only ?? (yield* whole(flags, "from", 0, 2 ** 31)) ?? 1
  const count = only === undefined ? ((yield* whole(flags, "seeds", 1, 2 ** 31)) ?? 1_000) : 1
  let failures = 0

  for (const name of yield* choice(flags, "workload", Record.keys(workloads), "all")) {
    const totals = new Map<string, number>()
    const began = performance.now()
    for (let seed = from; seed < from + count; seed++) {
      const { api, breaches, tally, trace } = yield* workloads[name](seed)
      for (const [result, times] of tally) totals.set(result, (totals.get(result) ?? 0) + times)
      if (only !== undefined) yield* Console.log(trace.join("\n"))
      if (breaches.size === 0) continue
      failures++
      yield* Console.log(`Failed over ${api}: npm run simulate -- --workload ${name} --seed ${seed}`)
      for (const [kind, detail] of breaches) yield* Console.log(`  ${kind}: ${detail}`)
      if (flags.until !== undefined && breaches.has(flags.until)) return false
    }
    yield* Console.log(`${name}: ${count} seeds in ${((performance.now() - began) / 1000).toFixed(0)} s`)
    for (const result of [...totals.keys()].sort())
      yield* Console.log(`${`${totals.get(result)}`.padStart(10)}  ${result}`)
  }
  yield* Console.log(failures === 0 ? "No promise was broken." : `${failures} seeds broke a promise.`)
  return failures === 0
})

await runScript(usage, names, main)
