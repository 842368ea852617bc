/** `npm run chaos`: sends orders through a faulty venue, and checks that each ran as it was reported. */
import { randomUUID } from "node:crypto"
import { Console, Effect, Record } from "effect"
import { BadFlag, choice, type Flags, runScript, whole } from "../commandLine.js"
import { postgresJournal, sqliteJournal } from "./database.js"
import { redisServer } from "./redisServer.js"
import { type Result, run } from "./run.js"
import { table } from "./table.js"
import { venues } from "./venues.js"

const usage = `Usage: npm run chaos -- [options]

  --mode NAME         plain (default); keyed, in which killed processes are run again; or all
  --orders N          Orders in each run (default 10000)
  --seed N            Seed of the faults (default 1)
  --api NAME          ${Record.keys(venues).join(", ")} or all (default graphql)
  --restarts N        Restarts of the venue in each run (default 5)
  --kills N           Processes killed in each keyed run (default 10)
  --processes N       Only the run with N processes (default: one run with 1, and one with 4)
  --redis-url URL     For several processes (default: REDIS_URL, or else a redis-server of its own)
  --postgres-url URL  For several processes with keys (default: POSTGRES_URL). One process uses SQLite
  --help              Print this`

const names = ["mode", "orders", "seed", "api", "restarts", "kills", "processes", "redis-url", "postgres-url"] as const

const main = Effect.fnUntraced(function* (flags: Flags<(typeof names)[number]>) {
  const modes = yield* choice(flags, "mode", ["plain", "keyed"], "plain")
  const apis = yield* choice(flags, "api", Record.keys(venues), "graphql")
  const only = yield* whole(flags, "processes", 1, 16)
  const counts = only === undefined ? [1, 4] : [only]
  const orders = (yield* whole(flags, "orders", 1, 900_000)) ?? 10_000
  const seed = (yield* whole(flags, "seed", 0, 2 ** 32 - 1)) ?? 1
  const restarts = (yield* whole(flags, "restarts", 0, 1_000)) ?? 5
  const keyedKills = (yield* whole(flags, "kills", 0, 1_000)) ?? 10

  const isShared = counts.some((count) => count > 1)
  const postgresUrl = flags["postgres-url"] ?? process.env.POSTGRES_URL ?? ""
  if (isShared && modes.includes("keyed") && postgresUrl === "") {
    return yield* new BadFlag({ message: "Several processes with keys need --postgres-url. Or pass --processes 1." })
  }
  const redisUrl = flags["redis-url"] || process.env.REDIS_URL || (isShared ? (yield* redisServer()).url : "")

  const runOne = Effect.fnUntraced(function* (isKeyed: boolean, api: (typeof apis)[number], processes: number) {
    const redis = processes > 1 ? { url: redisUrl, prefix: `effect-dango-chaos:${randomUUID()}:` } : undefined
    const journal = isKeyed ? yield* processes > 1 ? postgresJournal(postgresUrl) : sqliteJournal : undefined
    const kills = isKeyed ? keyedKills : Math.min(1, processes - 1)
    return yield* run({ venue: venues[api], orders, seed, processes, stores: { redis, journal }, restarts, kills })
  }, Effect.scoped)

  const breaches: Array<string> = []
  for (const mode of modes) {
    const results: Array<readonly [string, Result]> = []
    for (const api of apis) {
      for (const processes of counts) {
        const name = `${api}, ${processes} process${processes > 1 ? "es" : ""}`
        yield* Console.log(`Sending ${orders} ${mode} orders: ${name}, seed ${seed}`)
        const result = yield* runOne(mode === "keyed", api, processes)
        results.push([name, result])
        for (const [promise, labels] of Object.entries(result.breaches)) {
          for (const label of labels) breaches.push(`${name}: ${promise}: ${label}`)
        }
      }
    }
    yield* Console.log(`\n${table(results)}\n`)
  }
  for (const breach of breaches.slice(0, 50)) yield* Console.error(breach)
  return breaches.length === 0
})

await runScript(usage, names, main)
