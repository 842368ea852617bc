/** Bundles a script for a plain Node process, which starts sooner and runs faster than one under tsx. */
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import { Effect, type Scope } from "effect"
import { build, type Plugin } from "esbuild"
import { temporaryFolder } from "./temporaryFolder.js"

/** Changes a file's text as it is loaded. The file itself stays as it is. */
type Edit = (path: string, source: string) => string

const loader = (edit: Edit): Plugin => ({
  name: "load",
  setup: ({ onLoad }) =>
    onLoad({ filter: /\.ts$/ }, ({ path }) => {
      const source = edit(path, readFileSync(path, "utf8"))
      // Each file keeps its own place, and so finds its neighbours.
      return { loader: "ts", contents: source.replace(/import\.meta\.url/g, JSON.stringify(pathToFileURL(path))) }
    }),
})

/** Gives the bundle's path, which lasts until the scope closes. */
export const compile = Effect.fnUntraced(function* (
  entry: URL,
  edit: Edit = (_, source) => source,
): Effect.fn.Return<string, Error, Scope.Scope> {
  // From here it finds the packages that it leaves out.
  const folder = yield* temporaryFolder(fileURLToPath(new URL("../node_modules/.cache", import.meta.url)))
  const outfile = join(folder, "main.mjs")
  const settings = { bundle: true, packages: "external", platform: "node", format: "esm", target: "es2022" } as const
  const files = { entryPoints: [fileURLToPath(entry)], outfile }
  yield* Effect.tryPromise({
    try: () => build({ ...settings, ...files, plugins: [loader(edit)], logLevel: "silent" }),
    catch: (error) => (error instanceof Error ? error : new Error(`${error}`)),
  })
  return outfile
})
