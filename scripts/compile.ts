/** Bundles a script for a plain Node process, which starts sooner and runs faster than one under tsx. */
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { Effect, type Scope } from "effect"
import { build, type Plugin } from "esbuild"
import { temporaryFolder } from "./temporaryFolder.js"

/** Gives the bundle's path, which lasts until the scope closes. */
export const compile = Effect.fnUntraced(function* (
  entry: URL,
  plugins: Array<Plugin> = [],
): Effect.fn.Return<string, Error, Scope.Scope> {
  // From here it finds the packages that it leaves out.
  const folder = yield* temporaryFolder(fileURLToPath(new URL("../node_modules/.cache", import.meta.url)))
  const outfile = join(folder, "main.mjs")
  const settings = { bundle: true, packages: "external", platform: "node", format: "esm", target: "es2022" } as const
  yield* Effect.tryPromise({
    try: () => build({ ...settings, entryPoints: [fileURLToPath(entry)], outfile, plugins, logLevel: "silent" }),
    catch: (error) => (error instanceof Error ? error : new Error(`${error}`)),
  })
  return outfile
})
