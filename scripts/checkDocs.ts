/**
 * `tsx scripts/checkDocs.ts [FILE...]`: type-checks the code of the pages and of each `@example`, runs the blocks
 * whose output is shown, and follows each local link.
 */
import { spawnSync } from "node:child_process"
import { mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { pathToFileURL } from "node:url"
import { Effect } from "effect"
import { compile } from "./compile.js"
import { type Block, exampleBlocks, pageBlocks } from "./docs/blocks.js"
import { brokenLinks, missingPaths } from "./docs/links.js"

const scratch = ".docs-check"

const filesIn = (folder: string): ReadonlyArray<string> =>
  readdirSync(folder, { recursive: true, encoding: "utf8" }).map((name) => join(folder, name))

const named = process.argv.slice(2)
const files =
  named.length > 0 ? named : ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", ...filesIn("docs"), ...filesIn("src")]
const pages = files.filter((path) => path.endsWith(".md"))
const blocks = [...pages.flatMap(pageBlocks), ...exampleBlocks(files.filter((path) => path.endsWith(".ts")))]

const fileOf = ({ path, name }: Block): string => join(scratch, path, name)

const typeErrors = (): ReadonlyArray<string> => {
  const config = {
    extends: "../tsconfig.json",
    compilerOptions: { noUnusedLocals: false, noUnusedParameters: false },
    include: ["**/*.ts"],
  }
  writeFileSync(join(scratch, "tsconfig.json"), JSON.stringify(config))
  const tsc = spawnSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", scratch], { encoding: "utf8" })
  return tsc.status === 0 ? [] : [tsc.stdout.replace(/^\.docs-check\/(\S+)\/[^/(]+\(/gm, "$1(") + tsc.stderr]
}

/** In what a page shows, `…` stands for any text within a line, such as a hash. */
const matches = (shown: string, printed: string): boolean =>
  new RegExp(`^${shown.replace(/[.*+?^${}()|[\]\\]/g, "\\$&").replaceAll("…", ".*")}$`).test(printed)

const wrongOutput = Effect.fnUntraced(function* (block: Block) {
  if (block.output === undefined) return []
  const bundle = yield* compile(pathToFileURL(fileOf(block)))
  const settings = { cwd: dirname(fileOf(block)), encoding: "utf8", timeout: 60_000 } as const
  const { status, stdout, stderr } = spawnSync(process.execPath, [bundle], settings)
  return status === 0 && matches(block.output, stdout)
    ? []
    : [`${block.path}(${block.line}) printed:\n${stdout}${stderr}`]
}, Effect.scoped)

rmSync(scratch, { recursive: true, force: true })
mkdirSync(scratch)
for (const block of blocks) {
  mkdirSync(dirname(fileOf(block)), { recursive: true })
  writeFileSync(fileOf(block), block.code)
}
const problems = [
  ...pages.flatMap(brokenLinks),
  ...pages.flatMap(missingPaths),
  ...(blocks.length > 0 ? typeErrors() : []),
  ...(await Effect.runPromise(Effect.forEach(blocks, wrongOutput))).flat(),
]
rmSync(scratch, { recursive: true })

for (const problem of problems) console.error(problem)
const runs = blocks.filter(({ output }) => output !== undefined).length
console.log(`Checked ${blocks.length} code blocks, the output of ${runs}, and the links of ${pages.length} pages`)
process.exitCode = problems.length === 0 ? 0 : 1
