/** `npm run chaos`: sends orders through a faulty node, and checks that each ran as it was reported. */
import { parseArgs } from "node:util"
import { Cause, Console, Effect, Either, Exit } from "effect"
import { maxOrders } from "./orders.js"
import { redisServer } from "./redisServer.js"
import { type Result, run, type Scenario } from "./run.js"

const usage = `Usage: npm run chaos -- [options]

  --orders N       Orders in each run (default 10000)
  --seed N         Seed of the faults (default 1)
  --api NAME       graphql (default), rest or both
  --restarts N     Node restarts in each run (default 5)
  --processes N    Only the run with N processes (default: one run with 1, and one with 4 on Redis)
  --redis-url URL  A Redis to use (default: start redis-server on a free port)
  --help           Print this`

const text = { type: "string" } as const

const readFlags = () => {
  const { values } = parseArgs({
    options: {
      orders: text,
      seed: text,
      api: text,
      restarts: text,
      processes: text,
      "redis-url": text,
      help: { type: "boolean" },
    },
  })
  const whole = (name: "orders" | "seed" | "restarts" | "processes", least: number, most: number) => {
    const given = values[name]
    if (given === undefined) return undefined
    if (/^\d+$/.test(given) && Number(given) >= least && Number(given) <= most) return Number(given)
    throw new Error(`--${name} must be a whole number from ${least} to ${most}`)
  }
  const { api = "graphql" } = values
  const apis = (["graphql", "rest"] as const).filter((name) => api === name || api === "both")
  if (apis.length === 0) throw new Error("--api must be graphql, rest or both")
  const processes = whole("processes", 1, 16)
  return {
    help: values.help,
    apis,
    redisUrl: values["redis-url"],
    processCounts: processes === undefined ? [1, 4] : [processes],
    orders: whole("orders", 1, maxOrders) ?? 10_000,
    seed: whole("seed", 0, 2 ** 32 - 1) ?? 1,
    restarts: whole("restarts", 0, 1_000) ?? 5,
  }
}

const rows: Record<string, (result: Result) => number | string> = {
  "Ran twice": ({ breaches }) => breaches.ranTwice.length,
  "Reported success, did not run": ({ breaches }) => breaches.successDidNotRun.length,
  "Reported failure, ran": ({ breaches }) => breaches.failureRan.length,
  Succeeded: ({ succeeded }) => succeeded,
  Failed: ({ failed }) => failed,
  "Unknown (of which ran)": ({ unknown, unknownThatRan }) => `${unknown} (${unknownThatRan})`,
  "Open in the killed process": ({ cutOff }) => cutOff,
  Requests: ({ requests }) => requests,
  "Requests faulted": ({ faults }) => faults,
  Seconds: ({ seconds }) => seconds.toFixed(0),
}

const table = (results: ReadonlyArray<readonly [string, Result]>): string => {
  const line = (name: string, cells: ReadonlyArray<number | string>): string =>
    name.padEnd(36) + cells.map((cell) => `${cell}`.padStart(22)).join("")
  const each = (cell: (result: Result) => number | string) => results.map(([, result]) => cell(result))
  const reasons = [...new Set(results.flatMap(([, { reasons }]) => [...reasons.keys()]))].sort()
  return [
    line(
      "",
      results.map(([name]) => name),
    ),
    ...Object.entries(rows).map(([name, cell]) => line(name, each(cell))),
    ...reasons.map((reason) =>
      line(
        `Failed: ${reason}`,
        each((result) => result.reasons.get(reason) ?? 0),
      ),
    ),
  ].join("\n")
}

/** Gives the exit code. */
const main = Effect.gen(function* () {
  const flags = Either.try({ try: readFlags, catch: (error) => (error instanceof Error ? error.message : `${error}`) })
  if (Either.isLeft(flags)) return yield* Effect.as(Console.error(`${flags.left}\n\n${usage}`), 2)
  const { help, apis, processCounts, redisUrl: given, ...common } = flags.right
  if (help) return yield* Effect.as(Console.log(usage), 0)

  const redisUrl = processCounts.some((count) => count > 1) ? (given ?? (yield* redisServer()).url) : undefined
  const results: Array<readonly [string, Result]> = []
  for (const api of apis) {
    for (const processes of processCounts) {
      const name = `${api}, ${processes} process${processes > 1 ? "es" : ""}`
      const shared = processes > 1 && redisUrl !== undefined ? { redisUrl, processes } : undefined
      const scenario: Scenario = { ...common, api, shared }
      yield* Console.log(`Sending ${common.orders} orders: ${name}, seed ${common.seed}`)
      results.push([name, yield* run(scenario)])
    }
  }
  yield* Console.log(`\n${table(results)}`)

  const breaches = results.flatMap(([name, result]) =>
    Object.entries(result.breaches).flatMap(([promise, labels]) =>
      labels.map((label) => `${name}: ${promise}: ${label}`),
    ),
  )
  for (const breach of breaches.slice(0, 50)) yield* Console.error(breach)
  return breaches.length > 0 ? 1 : 0
})

const stop = new AbortController()
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => stop.abort())
process.exitCode = Exit.match(await Effect.runPromiseExit(Effect.scoped(main), { signal: stop.signal }), {
  onSuccess: (code) => code,
  onFailure: (cause) => {
    console.error(Cause.pretty(cause))
    return 1
  },
})
