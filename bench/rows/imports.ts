/** A fresh process for each import, timed from inside, on the built package. */
import { execFileSync } from "node:child_process"
import * as Effect from "effect/Effect"
import { temporaryPackage } from "../../scripts/build/modules.js"
import { type Group, growth } from "../measure.js"

const mostTimesEffect = 1.3

const importMillis = (cwd: string, specifier: string): number => {
  const script = `const start = performance.now(); await import(process.argv[1]); console.log(performance.now() - start)`
  const args = ["--no-warnings", "--input-type=module", "--eval", script, specifier]
  return Number.parseFloat(execFileSync(process.execPath, args, { cwd, encoding: "utf8", env: { NO_COLOR: "1" } }))
}

export const imports: Group = Effect.fnUntraced(function* ({ rounds }) {
  const folder = yield* temporaryPackage()
  const samples = Array.from({ length: rounds(15) }, () => ({
    effect: importMillis(folder, "effect"),
    root: importMillis(folder, "effect-dango"),
    subpath: importMillis(folder, "effect-dango/Info"),
    hyperliquid: importMillis(folder, "effect-dango/hyperliquid"),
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
    row("One subpath, effect-dango/Info", "subpath"),
    row("effect-dango/hyperliquid", "hyperliquid"),
  ]
})
