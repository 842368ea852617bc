/**
 * The package's JavaScript. Each source file becomes a module, and then all those that the root imports are joined in
 * `core.js`, since Node takes longer to find and load hundreds of small files than to run them.
 * Run it from the package's root.
 */
import { copyFileSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { join, posix, resolve } from "node:path"
import { Effect, type Scope } from "effect"
import { build, type Metafile, type Plugin } from "esbuild"
import { temporaryFolder } from "../temporaryFolder.js"
import { markPure } from "./pure.js"

const manifest: { exports: Record<string, string>; bin: Record<string, string> } = JSON.parse(
  readFileSync("package.json", "utf8"),
)
const entries = [...Object.values(manifest.exports), ...Object.values(manifest.bin)]
  .filter((path) => path.endsWith(".js"))
  .map((path) => posix.relative("dist", path))

const esm = { format: "esm", target: "es2022", platform: "neutral" } as const

const pure: Plugin = {
  name: "pure",
  setup: ({ onLoad }) =>
    onLoad({ filter: /\.ts$/ }, ({ path }) => {
      const source = readFileSync(path, "utf8")
      // A command is run for what it does.
      return { loader: "ts", contents: source.startsWith("#!") ? source : markPure(source) }
    }),
}

/** Empties `dist`, and writes a module in it for each source file. */
export const writeModules = async (dist: string): Promise<void> => {
  rmSync(dist, { recursive: true, force: true })
  await build({ ...esm, entryPoints: ["src/**/*.ts"], outdir: dist, plugins: [pure] })
}

const bundling = (dist: string) => ({ ...esm, absWorkingDir: dist, bundle: true, packages: "external" }) as const

/** The imports of every module that these reach, and the exports of these. */
const survey = async (dist: string, entryPoints: Array<string>): Promise<Metafile> => {
  const output = { outdir: "unwritten", write: false, splitting: true, metafile: true } as const
  return (await build({ ...bundling(dist), ...output, entryPoints })).metafile
}

/** These hold namespaces of ours. In one file a namespace becomes an object, which no bundler can drop. */
const apart = ["index.js", "errors/index.js", "errors/all.js"]

/** An export's name in `core.js`. */
const inCore = (module: string, name: string): string => `${module.replace(/js$/, "").replace(/\W/g, "_")}${name}`

/**
 * Moves the root's modules into `core.js`. One that is an entry, or is imported by a module left outside, stays as a
 * list of re-exports. So each class exists once, and the root's namespaces are still modules that a bundler can shake.
 */
export const joinCore = async (dist: string): Promise<void> => {
  const moved = Object.keys((await survey(dist, ["index.js"])).inputs).filter((module) => !apart.includes(module))
  const imported = Object.entries((await survey(dist, entries)).inputs)
    .filter(([module]) => !moved.includes(module))
    .flatMap(([, { imports }]) => imports.map(({ path }) => path))
  const needed = moved.filter((module) => entries.includes(module) || imported.includes(module))
  const lists = Object.values((await survey(dist, needed)).outputs).flatMap(({ entryPoint: module, exports }) =>
    module === undefined ? [] : { module, exports },
  )

  const contents = lists
    .map(
      ({ module, exports }) =>
        `export { ${exports.map((name) => `${name} as ${inCore(module, name)}`)} } from "./${module}"`,
    )
    .join("\n")
  await build({ ...bundling(dist), stdin: { contents, resolveDir: dist }, outfile: "core.js" })

  for (const module of moved) rmSync(join(dist, module))
  for (const { module, exports } of lists) {
    const core = posix.relative(posix.dirname(module), "core.js").replace(/^core/, "./core")
    const names = exports.map((name) => `  ${inCore(module, name)} as ${name},\n`)
    writeFileSync(join(dist, module), `export {\n${names.join("")}} from "${core}";\n`)
  }
}

/** The package without its types, in a folder where `effect-dango` and its dependencies resolve. */
export const temporaryPackage = Effect.fnUntraced(function* ({
  joined = true,
} = {}): Effect.fn.Return<string, never, Scope.Scope> {
  const folder = yield* temporaryFolder(resolve("node_modules/.cache"))
  copyFileSync("package.json", join(folder, "package.json"))
  yield* Effect.promise(() => writeModules(join(folder, "dist")))
  if (joined) yield* Effect.promise(() => joinCore(join(folder, "dist")))
  return folder
})
