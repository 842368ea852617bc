import { execFileSync } from "node:child_process"
import { readFileSync } from "node:fs"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { build } from "esbuild"
import { temporaryPackage } from "../../scripts/build/modules.js"

const { exports } = JSON.parse(readFileSync("package.json", "utf8"))
const entries = Object.keys(exports)
  .filter((path) => !path.endsWith(".json"))
  .map((path) => `effect-dango${path.slice(1)}`)

const user = `
  import * as Effect from "effect/Effect"
  const loaded = {}
  for (const entry of ${JSON.stringify(entries)}) loaded[entry] = await import(entry)
  const root = loaded["effect-dango"]
  const refusal = loaded["effect-dango/node"].NativeSecret.secp256k1("not a key")
  const error = await Effect.runPromise(Effect.flip(refusal))
  console.log(JSON.stringify({
    twins: Object.keys(root).filter((name) => root[name] !== (loaded["effect-dango/" + name] ?? root[name])),
    isOurs: error instanceof root.InvalidInput && error instanceof loaded["effect-dango/errors"].InvalidInput,
    renamed: Object.entries(loaded["effect-dango/errors"]).filter(([name, value]) => /^[A-Z]/.test(name) && value.name !== name).map(([name]) => name),
    secret: Object.keys(root.Secret),
  }))`

const shaken = async (resolveDir, contents) => {
  const settings = { bundle: true, minify: true, format: "esm", write: false, tsconfigRaw: {} }
  const external = ["effect", "@effect", "@noble", "@scure", "@msgpack"]
  const { outputFiles } = await build({ ...settings, external, stdin: { contents, resolveDir } })
  return outputFiles[0].text.replace(/import[^"]*"[^"]*";/g, "")
}

it.scopedLive(
  "the built package loads by every entry, has each class once, maps to its source, and lets a bundler drop what is not used",
  () =>
    Effect.gen(function* () {
      const cwd = yield* temporaryPackage()
      const seen = execFileSync(process.execPath, ["--input-type=module", "--eval", user], { cwd, encoding: "utf8" })
      const secret = Object.keys(yield* Effect.promise(() => import("../../src/crypto/Secret.js"))).sort()
      expect(JSON.parse(seen)).toEqual({ twins: [], isOurs: true, renamed: [], secret })

      const thrower = `import { Decimal } from "effect-dango"; try { Decimal.format(null) } catch ({ stack }) { console.log(stack) }`
      const flags = ["--enable-source-maps", "--input-type=module", "--eval", thrower]
      const stack = execFileSync(process.execPath, flags, { cwd, encoding: "utf8" })
      const [, path, line, column] = /\(([^(]*\/src\/schema\/[\w/]*Decimal\.ts):(\d+):(\d+)\)/.exec(stack)
      expect(
        readFileSync(path, "utf8")
          .split("\n")
          [line - 1].slice(column - 1),
      ).toMatch(/^printTrimmed\(/)

      const text = yield* Effect.promise(() => shaken(cwd, `export { SETTLEMENT_DECIMALS } from "effect-dango"`))
      expect(text).toMatch(/^var (\w+)=6;export\{\1 as SETTLEMENT_DECIMALS\};\s*$/)
    }),
)
