import { readdirSync, readFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { expect, it } from "@effect/vitest"
import ts from "typescript"

const text = (path) => readFileSync(path, "utf8")
const sources = readdirSync("src", { recursive: true }).filter((path) => path.endsWith(".ts"))
const importsOf = (path) => ts.preProcessFile(text(join("src", path))).importedFiles.map(({ fileName }) => fileName)

it("each namespace of the root is also a subpath", () => {
  const namespaces = [...text("src/index.ts").matchAll(/export \* as (\w+) from "\.\/(.*)"/g)]
  const subpaths = Object.entries(JSON.parse(text("package.json")).exports).filter(([path]) => /^\.\/[A-Z]/.test(path))
  expect(Object.fromEntries(subpaths)).toEqual(
    Object.fromEntries(namespaces.map(([, name, file]) => [`./${name}`, `./dist/${file}`])),
  )
})

it("each entry's types resolve under module: commonjs, which does not read exports", () => {
  const root = "/node_modules/effect-dango"
  const files = new Set(["package.json", ...sources.map((path) => `dist/${path.replace(/ts$/, "d.ts")}`)])
  const host = { fileExists: (path) => files.has(path.slice(root.length + 1)), readFile: () => text("package.json") }
  const entries = Object.entries(JSON.parse(text("package.json")).exports).filter(([, file]) => file.endsWith(".js"))
  for (const [path, file] of entries) {
    const options = { module: ts.ModuleKind.CommonJS }
    const { resolvedModule } = ts.resolveModuleName(join("effect-dango", path), "/bot.ts", options, host)
    expect(resolvedModule?.resolvedFileName, path).toBe(join(root, file.replace(/js$/, "d.ts")))
  }
})

// A folder imports only from those before it. Of two in one row, neither imports the other.
const layers = [
  ["errors"],
  ["schema"],
  ["internal"],
  ["crypto"],
  ["transport"],
  ["trading"],
  ["services", "venues/hyperliquid"],
  ["streams"],
  ["venues/dango"],
  ["Dango"],
  ["Feed"],
  ["AsyncTrader"],
  ["index"],
  ["node", "redis", "sql"],
  ["simulation/engine"],
  ["simulation/recording"],
  ["simulation/paper"],
  ["simulation"],
  ["testing/net", "testing/sampleChange"],
  ["testing/Sample"],
  ["testing/dango", "testing/hyperliquid", "testing/mock"],
  ["testing"],
  ["cli"],
]
const folderOf = (path) =>
  layers.flat().find((folder) => path.startsWith(`${folder}/`) || path.startsWith(`${folder}.`))
const rank = (path) => layers.findIndex((row) => row.includes(folderOf(path)))
const offences = (isForbidden) =>
  sources.flatMap((path) => importsOf(path).flatMap((name) => (isForbidden(path, name) ? `${path}: ${name}` : [])))

it("imports run one way", () => {
  const isUpstream = (path, target) => folderOf(target) === folderOf(path) || rank(target) < rank(path)
  expect(sources.filter((path) => rank(path) < 0)).toEqual([])
  expect(offences((path, name) => name.startsWith(".") && !isUpstream(path, join(dirname(path), name)))).toEqual([])
})

it("the root needs nothing from Node, and nothing imports a barrel", () => {
  const isPortable = (name) => /^(\.|(effect|@effect|@noble|@scure|@msgpack)\/)/.test(name)
  const isBarrel = (name) => /^(effect|@effect\/\w+)$/.test(name)
  expect(offences((path, name) => isBarrel(name) || (rank(path) <= rank("index.ts") && !isPortable(name)))).toEqual([])
})

it("every public export has a doc comment", () => {
  const namesOf = (statement) => (statement.declarationList?.declarations ?? [statement]).map(({ name }) => name?.text)
  const bare = sources
    .filter((path) => /(^|\/)[A-Z]\w+\.ts$|^errors\//.test(path))
    .flatMap((path) => {
      const { statements } = ts.createSourceFile(path, text(join("src", path)), ts.ScriptTarget.Latest, true)
      const exported = statements.filter(({ modifiers }) =>
        modifiers?.some(({ kind }) => kind === ts.SyntaxKind.ExportKeyword),
      )
      // A Schema and its type, or a function's overloads, share one comment.
      const documented = new Set(exported.filter(({ jsDoc }) => jsDoc !== undefined).flatMap(namesOf))
      return exported.flatMap(namesOf).flatMap((name) => (documented.has(name) ? [] : `${path}: ${name}`))
    })
  expect(bare).toEqual([])
})
