/** Finds the code in the pages and in the doc comments. */
import { readFileSync } from "node:fs"

export interface Block {
  /** The page or source file, and the line of the opening fence. */
  readonly path: string
  readonly line: number
  /** Its file name. A first line such as `// bot.ts` gives one, by which the page's other blocks import it. */
  readonly name: string
  /** A whole module, padded so that a position in it is the page's own. Or the data of a `csv NAME` block. */
  readonly code: string
  /** What it must print: the `text output` block that follows it. */
  readonly output?: string | undefined
}

const lineAt = (text: string, index: number): number => text.slice(0, index).split("\n").length

export const pageBlocks = (path: string): ReadonlyArray<Block> => {
  const text = readFileSync(path, "utf8")
  const fences = [...text.matchAll(/^```([^\n]*)\n(.*?)^```/gms)]
  return fences.flatMap(({ index, 1: language, 2: code = "" }, at) => {
    const line = lineAt(text, index)
    if (language?.startsWith("csv ")) return { path, line, name: language.slice("csv ".length), code }
    if (language !== "ts") return []
    const name = /^\/\/ ([\w.-]+\.ts)\n/.exec(code)?.[1] ?? `${line}.ts`
    const [, nextLanguage, next] = fences[at + 1] ?? []
    const output = nextLanguage === "text output" ? next : undefined
    return { path, line, name, code: `${"\n".repeat(line)}${code}export {}\n`, output }
  })
}

const entries = {
  "effect-dango": "src/index.ts",
  "effect-dango/hyperliquid": "src/venues/hyperliquid/index.ts",
  "effect-dango/node": "src/node/index.ts",
  "effect-dango/redis": "src/redis/index.ts",
  "effect-dango/sql": "src/sql/index.ts",
  "effect-dango/testing": "src/testing/index.ts",
}

const prelude = (): string =>
  [
    `import { Config, Console, Effect, Layer, Schedule, Stream } from "effect"`,
    `import { LibsqlClient } from "@effect/sql-libsql"`,
    ...Object.entries(entries).map(([entry, index]) => {
      const names = [...readFileSync(index, "utf8").matchAll(/export \* as (\w+)/g)].map(([, name]) => name)
      return `import { ${names.join(", ")} } from "${entry}"`
    }),
    "declare const trader: Trader.Service, exchange: Exchange.Service, info: Info.Service",
    "declare const hyperliquid: Hyperliquid.Service, secret: Secret.Secret, address: string, url: string",
  ].join("; ")

/** An `@example` with no import is the body of an `Effect.gen`, with the prelude's names in scope. */
export const exampleBlocks = (paths: ReadonlyArray<string>): ReadonlyArray<Block> => {
  const scope = prelude()
  return paths.flatMap((path) => {
    const text = readFileSync(path, "utf8")
    return [...text.matchAll(/^ *\* ```ts\n(.*?)^ *\* ```/gms)].map(({ index, 1: starred = "" }) => {
      const line = lineAt(text, index)
      const code = "\n".repeat(line) + starred.replace(/^ *\* ?/gm, "")
      const whole = /^import /m.test(code) ? code : `${scope}; Effect.gen(function* () {${code}})`
      return { path, line, name: `${line}.ts`, code: whole }
    })
  })
}
