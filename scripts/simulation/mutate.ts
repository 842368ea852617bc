/** `npx tsx scripts/simulation/mutate.ts`: runs the simulation with each mutation in turn, until it is found. */
import { execFile } from "node:child_process"
import { fileURLToPath } from "node:url"
import { Console, Effect } from "effect"
import { runScript, whole } from "../commandLine.js"
import { compile } from "../compile.js"
import { type Mutation, mutations } from "./mutations.js"

const usage = `Usage: npx tsx scripts/simulation/mutate.ts [options]

  --seeds N    The most seeds to try for each mutation (default 500)
  --only TEXT  Only the mutations whose names hold this
  --help       Print this`

const outputOf = (args: ReadonlyArray<string>): Effect.Effect<string> =>
  Effect.async((resume, signal) => {
    execFile(process.execPath, args, { signal }, (_, stdout, stderr) => resume(Effect.succeed(stdout + stderr)))
  })

/** The first seed that shows the mutation, if it is clean without it. */
const findSeed = Effect.fnUntraced(function* (original: string, mutation: Mutation, seeds: number) {
  const { file, from, to, workload, breach } = mutation
  const target = fileURLToPath(new URL(`../../${file}`, import.meta.url))
  const mutant = yield* compile(new URL("main.ts", import.meta.url), (path, source) => {
    if (path !== target) return source
    if (source.split(from).length !== 2) throw new Error(`${file} must hold this exactly once: ${from}`)
    return source.replace(from, () => to)
  })
  const output = yield* outputOf([mutant, "--workload", workload, "--seeds", `${seeds}`, "--until", breach])
  const seed = new RegExp(`--seed (\\d+)\\n(?:  .*\\n)*?  ${breach}: `).exec(output)?.[1]
  if (seed === undefined) return undefined
  const control = yield* outputOf([original, "--workload", workload, "--seed", seed])
  return control.includes("No promise was broken.") ? seed : undefined
}, Effect.scoped)

await runScript(usage, ["seeds", "only"], (flags) =>
  Effect.gen(function* () {
    const seeds = (yield* whole(flags, "seeds", 1, 2 ** 31)) ?? 500
    const original = yield* compile(new URL("main.ts", import.meta.url))
    let areAllFound = true
    for (const mutation of mutations.filter(({ name }) => name.includes(flags.only ?? ""))) {
      const seed = yield* findSeed(original, mutation, seeds)
      yield* Console.log(`${mutation.name.padEnd(56)}${seed ? `${mutation.breach}, at seed ${seed}` : "NOT FOUND"}`)
      areAllFound &&= seed !== undefined
    }
    return areAllFound
  }),
)
