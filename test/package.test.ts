import { readdirSync, readFileSync } from "node:fs"
import { dirname, join, normalize } from "node:path"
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

it("imports run one way, and the root needs nothing from Node", () => {
  const order = [
    "errors",
    "schema",
    "internal",
    "crypto",
    "services",
    "streams",
    "Dango",
    "index",
    "node",
    "redis",
    "testing",
  ]
  const rank = (path) => order.indexOf(path.split(/[/.]/)[0])
  const isForbidden = (path, name) => {
    if (name.startsWith(".")) return rank(normalize(join(dirname(path), name))) > rank(path)
    const isBarrel = name === "effect" || name === "@effect/platform"
    return isBarrel || (rank(path) <= order.indexOf("index") && !/^(effect|@effect|@noble|@scure)\//.test(name))
  }
  const offences = sources.flatMap((path) =>
    importsOf(path).flatMap((name) => (isForbidden(path, name) ? `${path}: ${name}` : [])),
  )
  expect(offences).toEqual([])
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
