/** Pins a release's API. Run it on the built release: `npx tsx scripts/api/pin.ts FOLDER > test/fixtures/api/NAME.txt`. */
import { readFileSync } from "node:fs"
import { dirname, join } from "node:path"
import ts from "typescript"

const root = process.argv[2] ?? "."
const manifest: { exports: Record<string, string>; bin: unknown } = JSON.parse(
  readFileSync(join(root, "package.json"), "utf8"),
)
const printer = ts.createPrinter({ removeComments: true })
const declarationOf = (path: string): string => join(path.replace(/\.js$/, ".d.ts"))

console.log(JSON.stringify({ exports: manifest.exports, bin: manifest.bin }))
const reachable = new Set(
  Object.values(manifest.exports)
    .filter((path) => path.endsWith(".js"))
    .map(declarationOf),
)
for (const path of reachable) {
  const text = readFileSync(join(root, path), "utf8")
  for (const { fileName } of ts.preProcessFile(text).importedFiles) {
    if (fileName.startsWith(".")) reachable.add(declarationOf(join(dirname(path), fileName)))
  }
  const printed = printer.printFile(ts.createSourceFile(path, text, ts.ScriptTarget.Latest))
  // One statement to a line.
  console.log(`// ${path}\n${printed.replace(/\n(\s+|(?=[}\]]))/g, " ").trim()}`)
}
