/**
 * `npm run bench -- [--rows sign,reads] [--rounds 0.5] [--cpu] [--profile DIRECTORY]`
 *
 * Compiles the benchmarks, and runs them in a plain Node process. Under tsx each closure would be given its
 * name at run time, which the published package does not pay for, and the peers do not either.
 */
import { spawnSync } from "node:child_process"
import { mkdirSync, mkdtempSync, rmSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { build } from "esbuild"
import { readFlags } from "./flags.js"

const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url))

const { profile } = readFlags()
const cache = here("../node_modules/.cache")
mkdirSync(cache, { recursive: true })
const outdir = mkdtempSync(join(cache, "bench-"))
try {
  await build({
    entryPoints: { run: here("run.ts"), server: here("server/main.ts"), year: here("backtest/year.ts") },
    outdir,
    outExtension: { ".js": ".mjs" },
    bundle: true,
    packages: "external",
    platform: "node",
    format: "esm",
    target: "es2022",
  })
  const profiling = profile === undefined ? [] : ["--cpu-prof", `--cpu-prof-dir=${profile}`]
  const args = ["--expose-gc", ...profiling, join(outdir, "run.mjs"), ...process.argv.slice(2)]
  process.exitCode = spawnSync(process.execPath, args, { stdio: "inherit" }).status ?? 1
} finally {
  rmSync(outdir, { recursive: true })
}
