/** `tsx scripts/runCompiled.ts SCRIPT [ARGUMENTS]`: runs a long script in plain Node, and ends with its exit code. */
import { spawn } from "node:child_process"
import { once } from "node:events"
import { pathToFileURL } from "node:url"
import { Effect } from "effect"
import { compile } from "./compile.js"

const [script = "", ...args] = process.argv.slice(2)

// The sandbox keeps all history, and a larger young generation saves time.
const heap = ["--max-old-space-size=8192", "--max-semi-space-size=64"]

const run = async (path: string): Promise<number> => {
  const child = spawn(process.execPath, [...heap, path, ...args], {
    stdio: "inherit",
    // `graphql` is slower outside production.
    env: { NODE_ENV: "production", ...process.env },
  })
  for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, () => child.kill(signal))
  const [code] = await once(child, "exit")
  return code ?? 1
}

process.exitCode = await compile(pathToFileURL(script)).pipe(
  Effect.flatMap((path) => Effect.promise(() => run(path))),
  Effect.scoped,
  Effect.runPromise,
)
