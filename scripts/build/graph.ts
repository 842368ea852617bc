/** What a source file loads, itself or through others. */
import { resolve } from "node:path"
import { build } from "esbuild"

interface Loaded {
  readonly files: ReadonlySet<string>
  readonly libraries: ReadonlySet<string>
}

export const loadedBy = async (path: string): Promise<Loaded> => {
  const options = { bundle: true, packages: "external", write: false, metafile: true } as const
  const { inputs } = (await build({ ...options, entryPoints: [path] })).metafile
  const imports = Object.values(inputs).flatMap(({ imports }) => imports)
  const libraries = imports.filter(({ external, kind }) => external && kind === "import-statement")
  return {
    files: new Set(Object.keys(inputs).map((file) => resolve(file))),
    libraries: new Set(libraries.map(({ path }) => path)),
  }
}

/** Cryptography, then Effect from its core up to Schema, then the platform. It is the best of the orders measured. */
const order = [
  /^(?!@?effect)/,
  /^effect\/(Config|FiberRef)$/,
  /^effect\/(Effect|Layer|Stream)$/,
  /^effect\/(?!Schema|Parse)/,
  /^effect/,
  /^@effect/,
]

const rank = (library: string): number => order.findIndex((pattern) => pattern.test(library))

/**
 * A line that imports them ahead of our code. Node then finds them early, and a bundler keeps like code together, which
 * compresses better.
 */
export const librariesFirst = ({ libraries }: Loaded): string =>
  [...libraries]
    .sort((one, other) => rank(one) - rank(other))
    .map((name) => `import {} from "${name}";`)
    .join("")
