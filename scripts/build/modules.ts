/** The package's JavaScript: a module and a source map for each source file. Run it from the package's root. */
import { copyFileSync, readFileSync, rmSync } from "node:fs"
import { basename, join, resolve } from "node:path"
import { Effect, type Scope } from "effect"
import { build, type Plugin } from "esbuild"
import MagicString from "magic-string"
import ts from "typescript"
import { temporaryFolder } from "../temporaryFolder.js"

/** What a statement at the top of a module works out as the module loads. */
const evaluatedIn = (statement: ts.Statement): ReadonlyArray<ts.Expression> => {
  if (ts.isVariableStatement(statement)) {
    return statement.declarationList.declarations.flatMap(({ initializer }) => initializer ?? [])
  }
  if (!ts.isClassDeclaration(statement)) return []
  const parent = statement.heritageClauses?.find(({ token }) => token === ts.SyntaxKind.ExtendsKeyword)
  return parent?.types.map(({ expression }) => expression) ?? []
}

const isPlain = (node: ts.Expression): boolean =>
  ts.isFunctionLike(node) || ts.isLiteralExpression(node) || ts.isIdentifier(node)

/**
 * Tells bundlers that they may drop each top-level value that nothing uses, such as a Schema. The whole value goes in
 * a function, since a mark on a call does not cover the calls, spreads and property reads in its arguments.
 */
const markPure = (path: string, source: string, libraries: ReadonlyArray<string>): string => {
  const file = ts.createSourceFile(path, source, ts.ScriptTarget.Latest)
  const text = new MagicString(source).prepend(libraries.map((name) => `import {} from "${name}";`).join(""))
  for (const node of file.statements.flatMap(evaluatedIn)) {
    if (!isPlain(node)) text.appendLeft(node.getStart(file), "/* @__PURE__ */ (() => (").appendRight(node.end, "))()")
  }
  return `${text}\n//# sourceMappingURL=${text.generateMap({ source: basename(path), hires: "boundary" }).toUrl()}`
}

/** The modules that hold a whole client. */
const clients = ["src/index.ts", "src/Dango.ts", "src/venues/hyperliquid/index.ts"].map((path) => resolve(path))

/**
 * The libraries that a module loads through others. A client imports them first, so that Node finds them early, and a
 * bundler keeps our code in one piece, which compresses better.
 */
const librariesOf = async (path: string): Promise<ReadonlyArray<string>> => {
  const { metafile } = await build({
    entryPoints: [path],
    bundle: true,
    packages: "external",
    write: false,
    metafile: true,
  })
  const imports = Object.values(metafile.inputs).flatMap(({ imports }) => imports)
  return [
    ...new Set(imports.filter(({ external, kind }) => external && kind === "import-statement").map(({ path }) => path)),
  ]
}

const pure: Plugin = {
  name: "pure",
  setup: ({ onLoad }) =>
    onLoad({ filter: /\.ts$/ }, async ({ path }) => {
      const libraries = clients.includes(path) ? await librariesOf(path) : []
      const source = readFileSync(path, "utf8")
      // A command is run for what it does.
      return { loader: "ts", contents: source.startsWith("#!") ? source : markPure(path, source, libraries) }
    }),
}

/** Empties `dist`, and fills it. The maps point into `src`, which is packed too. */
export const writeModules = async (dist: string): Promise<void> => {
  rmSync(dist, { recursive: true, force: true })
  await build({
    entryPoints: ["src/**/*.ts"],
    outdir: dist,
    format: "esm",
    target: "es2022",
    platform: "neutral",
    sourcemap: true,
    sourcesContent: false,
    plugins: [pure],
  })
}

/** The package without its types, in a folder where `effect-dango` and its dependencies resolve. */
export const temporaryPackage = Effect.fnUntraced(function* (): Effect.fn.Return<string, never, Scope.Scope> {
  const folder = yield* temporaryFolder(resolve("node_modules/.cache"))
  copyFileSync("package.json", join(folder, "package.json"))
  yield* Effect.promise(() => writeModules(join(folder, "dist")))
  return folder
})
