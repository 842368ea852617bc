/** Type-checks each `ts` block of the README and the docs as a module of its own, and follows each local link. */
import { spawnSync } from "node:child_process"
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"

const pages = [
  "README.md",
  ...readdirSync("docs")
    .filter((name) => name.endsWith(".md"))
    .map((name) => join("docs", name)),
]
const scratch = ".docs-check"

const anchorsOf = (page: string): ReadonlyArray<string> =>
  [...readFileSync(page, "utf8").matchAll(/^#+ (.*)$/gm)].map(([, heading = ""]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  )

const brokenLinks = (page: string): ReadonlyArray<string> =>
  [...readFileSync(page, "utf8").matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)\s]*))?\)/g)].flatMap(
    ([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page
      return existsSync(target) && (anchor === undefined || anchorsOf(target).includes(anchor))
        ? []
        : [`${page}: broken link ${link}`]
    },
  )

/** Each block is padded to its line on the page, so that an error's position is the page's own. */
const writeBlocks = (page: string): number => {
  const text = readFileSync(page, "utf8")
  const blocks = [...text.matchAll(/^```ts\n(.*?)^```/gms)]
  for (const { index, 1: code } of blocks) {
    const line = text.slice(0, index).split("\n").length
    writeFileSync(join(scratch, `${page.replaceAll("/", "-")}-${line}.ts`), `${"\n".repeat(line)}${code}export {}\n`)
  }
  return blocks.length
}

rmSync(scratch, { recursive: true, force: true })
mkdirSync(scratch)
const count = pages.map(writeBlocks).reduce((sum, blocks) => sum + blocks, 0)
const compilerOptions = { noUnusedLocals: false, noUnusedParameters: false }
writeFileSync(
  join(scratch, "tsconfig.json"),
  JSON.stringify({ extends: "../tsconfig.json", compilerOptions, files: readdirSync(scratch), include: [] }),
)
const { status } = spawnSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", scratch], { stdio: "inherit" })
rmSync(scratch, { recursive: true })

const broken = pages.flatMap(brokenLinks)
for (const problem of broken) console.error(problem)
console.log(`Checked ${count} code blocks and the links of ${pages.length} pages`)
process.exitCode = status === 0 && broken.length === 0 ? 0 : 1
