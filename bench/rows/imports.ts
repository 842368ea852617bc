/** A fresh process for each import, timed from inside, on modules laid out as the package ships them. */
import { execFileSync } from "node:child_process"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import * as Effect from "effect/Effect"
import { buildSync } from "esbuild"
import { temporaryFolder } from "../../scripts/temporaryFolder.js"
import { type Group, growth } from "../measure.js"

const mostTimesEffect = 1.3

const importMillis = (specifier: string): number => {
  const script = `const start = performance.now(); await import(process.argv[1]); console.log(performance.now() - start)`
  const args = ["--no-warnings", "--input-type=module", "--eval", script, specifier]
  return Number.parseFloat(execFileSync(process.execPath, args, { encoding: "utf8", env: { NO_COLOR: "1" } }))
}

export const imports: Group = Effect.fnUntraced(function* ({ rounds }) {
  // Inside the project, where Node finds the packages and takes the files for ES modules.
  const outdir = yield* temporaryFolder(process.cwd())
  const common = { format: "esm", target: "es2022" } as const
  buildSync({ ...common, entryPoints: ["src/**/*.ts"], outdir })
  buildSync({ ...common, entryPoints: { bundled: "src/index.ts" }, outdir, bundle: true, packages: "external" })
  const built = (path: string): string => pathToFileURL(join(outdir, path)).href

  const samples = Array.from({ length: rounds(15) }, () => ({
    effect: importMillis("effect"),
    root: importMillis(built("index.js")),
    subpath: importMillis(built("services/Info.js")),
    bundled: importMillis(built("bundled.js")),
  }))
  const row = (work: string, side: keyof (typeof samples)[number], most?: number) =>
    growth(
      work,
      samples.map(({ effect }) => effect),
      samples.map((sample) => sample[side]),
      most,
    )
  return [
    row("The root", "root", mostTimesEffect),
    row("The root, bundled into one file", "bundled"),
    row("One subpath, effect-dango/Info", "subpath"),
  ]
})
