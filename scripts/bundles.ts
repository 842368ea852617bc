/** Bundles `Dango`, `Exchange`, `Secret` and `Subscriptions` for a browser, with every export of the four kept. */
import { gzipSync } from "node:zlib"
import { type BuildOptions, build, type Metafile } from "esbuild"

export const targetBytes = 140_000

/** The bundle misses its target, so this is the size that CI holds it to. Lower it as the bundle shrinks. */
export const ceilingBytes = 162_000

export const kilobytes = (bytes: number): string => `${(bytes / 1000).toFixed(1)} kB`

export interface Bundle {
  readonly name: string
  readonly minifiedBytes: number
  readonly gzipBytes: number
  /** A bundle of only what it uses of `effect` and `@effect/platform`. */
  readonly effectGzipBytes: number
  /** Minified bytes by source file. */
  readonly files: ReadonlyMap<string, number>
  /** Why it fails, if it does. */
  readonly problems: ReadonlyArray<string>
}

const sources = {
  Dango: "./src/Dango.ts",
  Exchange: "./src/services/Exchange.ts",
  Secret: "./src/crypto/Secret.ts",
  Subscriptions: "./src/streams/Subscriptions.ts",
}
const modules = Object.entries(sources)
const nodeOnly = ["node:*", "ws", "undici", "graphql"]

const bundle = async (contents: string, options: BuildOptions = {}) => {
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: process.cwd() },
    platform: "browser",
    format: "esm",
    target: "es2022",
    minify: true,
    external: nodeOnly,
    ...options,
    bundle: true,
    write: false,
    metafile: true,
  })
  const [file] = outputFiles
  const [output] = Object.values(metafile.outputs)
  if (file === undefined || output === undefined) throw new Error("esbuild wrote nothing")
  return { ...output, text: file.text, gzipBytes: gzipSync(file.contents, { level: 9 }).length, metafile }
}

/** Even one that is shaken out later would stop a bundler that cannot resolve it. */
const nodeImports = ({ inputs }: Metafile): ReadonlyArray<string> =>
  Object.entries(inputs).flatMap(([file, { imports }]) =>
    imports
      .filter(({ path, external }) => external && /^(node:|(ws|undici|graphql)(\/|$))/.test(path))
      .map(({ path }) => `${file} imports ${path}`),
  )

/** Runs the bundle, and looks in it for each export of each module. */
const lostExports = async (text: string): Promise<ReadonlyArray<string>> => {
  const namespaces = await import(`data:text/javascript;base64,${Buffer.from(text).toString("base64")}`)
  const lost = modules.map(async ([name, source]) => {
    const { exports } = await bundle(`export * from "${source}"`, { packages: "external" })
    return exports.filter((key) => namespaces[name]?.[key] === undefined).map((key) => `${name}.${key} is missing`)
  })
  return (await Promise.all(lost)).flat()
}

/** An entry that keeps each member of an Effect module that the SDK's part of a bundle names. */
const effectEntry = async (entry: string): Promise<string> => {
  const { text } = await bundle(entry, { minify: false, external: [...nodeOnly, "effect", "@effect/platform"] })
  const kept = Array.from(text.matchAll(/^import \* as (\w+) from "(@?effect\/.*)";$/gm), ([line, name]) => {
    const members = text.match(new RegExp(`(?<![\\w.])${name}\\.\\w+`, "g"))
    return `${line} globalThis.kept = [${[...new Set(members)]}]`
  })
  return kept.join("\n")
}

const measure = async (name: string, entry: string): Promise<Bundle> => {
  const { text, bytes, gzipBytes, inputs, metafile } = await bundle(entry)
  const forbidden = nodeImports(metafile)
  return {
    name,
    minifiedBytes: bytes,
    gzipBytes,
    effectGzipBytes: (await bundle(await effectEntry(entry), { logLevel: "error" })).gzipBytes,
    files: new Map(Object.entries(inputs).map(([file, { bytesInOutput }]) => [file, bytesInOutput])),
    problems: [
      ...(gzipBytes > ceilingBytes ? [`${kilobytes(gzipBytes - ceilingBytes)} over the ceiling`] : []),
      ...(forbidden.length > 0 ? forbidden : await lostExports(text)),
    ],
  }
}

/** Run it from the package's root. */
export const measureBundles = async (): Promise<ReadonlyArray<Bundle>> => [
  await measure("by subpath", modules.map(([name, source]) => `export * as ${name} from "${source}"`).join("\n")),
  await measure("from the root", `export { ${Object.keys(sources)} } from "./src/index.ts"`),
]
