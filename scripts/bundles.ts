/** Three browser bundles of the built package, as esbuild makes them for a user. */
import { gzipSync } from "node:zlib"
import { type BuildOptions, build, type Metafile } from "esbuild"

export const kilobytes = (bytes: number): string => `${(bytes / 1000).toFixed(1)} kB`

interface Budget {
  readonly name: string
  /** A module that exports what the bundle must keep. */
  readonly entry: string
  readonly targetBytes: number
  /** The size that CI holds it to. Lower it as the bundle shrinks. */
  readonly ceilingBytes: number
  /** Text that shows code which it must not hold. */
  readonly foreign?: RegExp
}

interface Bundle extends Budget {
  readonly gzipBytes: number
  /** A bundle of only what it uses of `effect` and `@effect/platform`. */
  readonly effectGzipBytes: number
  /** Minified bytes by file. */
  readonly files: ReadonlyMap<string, number>
  /** Why it fails, if it does. */
  readonly problems: ReadonlyArray<string>
}

const wholeClient = ["Dango", "Exchange", "Secret", "Subscriptions"]

// esbuild keeps every member of a namespace that is imported from the root, so the small bundles use subpaths.
const budgets: ReadonlyArray<Budget> = [
  {
    name: "Dango.layerTrading and a secret",
    entry: `export { layerTrading } from "effect-dango/Dango"; export { secp256k1 } from "effect-dango/Secret"`,
    targetBytes: 140_000,
    ceilingBytes: 150_000,
    foreign: /"effect-dango\/(Subscriptions|WsSession|Indexer|Archive|Hyperliquid)"/,
  },
  {
    name: "Hyperliquid.layer and a secret",
    entry: `import { Hyperliquid } from "effect-dango/hyperliquid"; export const layer = Hyperliquid.layer
      export { eip712 } from "effect-dango/Secret"`,
    targetBytes: 150_000,
    ceilingBytes: 171_500,
    foreign:
      /"effect-dango\/(Accounts|Archive|Exchange|HttpClient|Indexer|Info|NodeApi|NonceStore|Signer|Subscriptions|WsSession)"/,
  },
  {
    name: "The whole Dango client, by subpath",
    entry: wholeClient.map((name) => `export * as ${name} from "effect-dango/${name}"`).join("\n"),
    targetBytes: 165_000,
    ceilingBytes: 184_800,
  },
  {
    name: "The whole Dango client, from the root",
    entry: `export { ${wholeClient} } from "effect-dango"`,
    targetBytes: 165_000,
    ceilingBytes: 184_800,
  },
]

const nodeOnly = ["node:*", "ws", "undici", "graphql"]
const libraries = [...nodeOnly, "effect", "@effect", "@noble", "@scure", "@msgpack"]

const bundle = async (folder: string, contents: string, options: BuildOptions = {}) => {
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: folder },
    // The project's own would send `effect-dango` to the sources.
    tsconfigRaw: {},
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

/** Runs the bundle, and looks in it for each export, and for each member of a namespace. */
const lostExports = async (folder: string, text: string): Promise<ReadonlyArray<string>> => {
  const kept = await import(`data:text/javascript;base64,${Buffer.from(text).toString("base64")}`)
  const lost = Object.keys(kept).map(async (name) => {
    if (!wholeClient.includes(name)) return typeof kept[name] === "function" ? [] : [name]
    const { exports } = await bundle(folder, `export * from "effect-dango/${name}"`, { external: libraries })
    return exports.filter((key) => kept[name][key] === undefined).map((key) => `${name}.${key}`)
  })
  return (await Promise.all(lost)).flat().map((name) => `${name} is missing`)
}

/** An entry that keeps each member of an Effect module that the SDK's part of a bundle names. */
const effectEntry = async (folder: string, entry: string): Promise<string> => {
  const { text } = await bundle(folder, entry, { minify: false, external: libraries })
  const kept = Array.from(text.matchAll(/^import \* as (\w+) from "(@?effect\/.*)";$/gm), ([line, name]) => {
    const members = text.match(new RegExp(`(?<![\\w.])${name}\\.\\w+`, "g"))
    return `${line} globalThis.kept = [${[...new Set(members)]}]`
  })
  return kept.join("\n")
}

const measure = async (folder: string, budget: Budget): Promise<Bundle> => {
  const { entry, ceilingBytes, foreign } = budget
  const { text, gzipBytes, inputs, metafile } = await bundle(folder, entry)
  const forbidden = nodeImports(metafile)
  const stray = foreign?.exec(text)
  return {
    ...budget,
    gzipBytes,
    effectGzipBytes: (await bundle(folder, await effectEntry(folder, entry), { logLevel: "error" })).gzipBytes,
    files: new Map(Object.entries(inputs).map(([file, { bytesInOutput }]) => [file, bytesInOutput])),
    problems: [
      ...(gzipBytes > ceilingBytes ? [`${kilobytes(gzipBytes - ceilingBytes)} over the ceiling`] : []),
      ...(stray ? [`it holds ${stray[0]}`] : []),
      ...(forbidden.length > 0 ? forbidden : await lostExports(folder, text)),
    ],
  }
}

/** `folder` holds the built package. */
export const measureBundles = (folder: string): Promise<ReadonlyArray<Bundle>> =>
  Promise.all(budgets.map((budget) => measure(folder, budget)))
