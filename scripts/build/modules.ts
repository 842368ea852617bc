/**
 * The package's JavaScript, with source maps: a module for each public file, over one for each layer of `src`. Node
 * resolves each import of each module anew, and with a module for every source file that takes longer than all else.
 * Run it from the package's root.
 */
import { chmodSync, copyFileSync, readFileSync, rmSync } from "node:fs"
import { dirname, join, relative, resolve, sep } from "node:path"
import { Effect, type Scope } from "effect"
import { build } from "esbuild"
import { type Plugin, rollup } from "rollup"
import { temporaryFolder } from "../temporaryFolder.js"
import { librariesFirst, loadedBy } from "./graph.js"
import { inline } from "./inline.js"
import { pure } from "./pure.js"

const src = resolve("src")
const manifest: Record<"exports" | "bin", Record<string, string>> = JSON.parse(readFileSync("package.json", "utf8"))

const sourceOf = (folder: string, path: string): string => resolve(folder, path.replace(/\.js$/, ".ts"))

const entries = Object.values({ ...manifest.exports, ...manifest.bin })
  .filter((path) => path.endsWith(".js"))
  .map((path) => sourceOf(src, relative("dist", path)))

/** An entry with namespaces stays as it is. Joined, they would become objects, of which a bundler keeps every member. */
const indexes = entries.filter((path) => readFileSync(path, "utf8").includes("export * as "))

const reexportedBy = (index: string): ReadonlyArray<string> =>
  Array.from(readFileSync(index, "utf8").matchAll(/^export (?!type )[^"]*"(.+)"$/gm), ([, path = ""]) =>
    sourceOf(dirname(index), path),
  )

/** Such as `transport` or `venues-dango`. A layer imports only those below it, so no two form a cycle. */
const layerOf = (path: string): string | undefined => {
  const [folder, venue] = relative(src, path).split(sep).slice(0, -1)
  return folder === "venues" ? `${folder}-${venue}` : folder
}

/** The files that hold a whole client. */
const clients = ["index.ts", "Dango.ts", "venues/hyperliquid/index.ts"].map((path) => join(src, path))

const bannerOf = async (path: string | null): Promise<string> =>
  path !== null && clients.includes(path) ? librariesFirst(await loadedBy(path)) : ""

const sources: Plugin = {
  name: "sources",
  // A library stays an import.
  resolveId: (path, from) => (from === undefined ? path : path.startsWith(".") && sourceOf(dirname(from), path)),
  // No module is run for its effects, so esbuild would warn a user of each of these imports. The lines keep their place.
  renderChunk: (code) => ({ code: code.replace(/^import '.*';$/gm, ""), map: null }),
}

/** Empties `dist`, and fills it. The maps point into `src`, which is packed too. */
export const writeModules = async (dist: string): Promise<void> => {
  rmSync(dist, { recursive: true, force: true })
  const files = [...entries, ...indexes.flatMap(reexportedBy)].filter((path) => !indexes.includes(path))
  const modules = await rollup({
    input: Object.fromEntries(files.map((path) => [relative(src, path).replace(/\.ts$/, ""), path])),
    plugins: [sources, pure, inline],
    treeshake: { moduleSideEffects: false },
    preserveEntrySignatures: "strict",
    // A namespace of types alone has no code.
    onwarn: (warning, warn) => (warning.code === "EMPTY_BUNDLE" ? undefined : warn(warning)),
  })
  const root = await loadedBy(join(src, "index.ts"))
  await modules.write({
    dir: dist,
    // Rollup groups the other files by the entries that need them.
    manualChunks: (path) => (root.files.has(path) ? layerOf(path) : undefined),
    onlyExplicitManualChunks: true,
    chunkFileNames: "shared/[name].js",
    banner: ({ facadeModuleId }) => bannerOf(facadeModuleId),
    hoistTransitiveImports: false,
    minifyInternalExports: false,
    sourcemap: true,
    sourcemapExcludeSources: true,
  })
  for (const index of indexes) {
    const output = { outbase: src, outdir: dist, sourcemap: true, sourcesContent: false }
    await build({ ...output, entryPoints: [index], banner: { js: await bannerOf(index) }, tsconfigRaw: {} })
  }
  for (const command of Object.values(manifest.bin)) chmodSync(join(dist, relative("dist", command)), 0o755)
}

/** The package without its types, in a folder where `effect-dango` and its dependencies resolve. */
export const temporaryPackage = Effect.fnUntraced(function* (): Effect.fn.Return<string, never, Scope.Scope> {
  const folder = yield* temporaryFolder(resolve("node_modules/.cache"))
  copyFileSync("package.json", join(folder, "package.json"))
  yield* Effect.promise(() => writeModules(join(folder, "dist")))
  return folder
})
