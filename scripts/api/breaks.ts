/** Finds where a program that compiled against a pinned release would no longer compile against the source. */
import { readFileSync } from "node:fs"
import { resolve } from "node:path"
import ts from "typescript"

interface Manifest {
  readonly exports: Record<string, string>
  readonly bin: Record<string, string>
}

const pinned = resolve("pinned")
const claimsPath = resolve("claims.ts")

const compile = (roots: ReadonlyArray<string>, virtual: ReadonlyMap<string, string>): ts.Program => {
  const { options } = ts.parseJsonConfigFileContent(
    ts.readConfigFile("tsconfig.json", ts.sys.readFile).config,
    ts.sys,
    ".",
  )
  const host = ts.createCompilerHost(options)
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseNone
  host.fileExists = (path) => virtual.has(path) || ts.sys.fileExists(path)
  host.directoryExists = (path) => path.startsWith(pinned) || ts.sys.directoryExists(path)
  host.readFile = (path) => virtual.get(path) ?? ts.sys.readFile(path)
  return ts.createProgram(roots, { ...options, noUnusedLocals: false }, host)
}

/** One type expression for each thing that must hold of an export. `Was` and `Is` stand for the two modules. */
const claimsOf = (checker: ts.TypeChecker, exported: ts.Symbol, within: string): ReadonlyArray<string> => {
  const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported
  const path = `${within}.${exported.name}`
  if (symbol.flags & ts.SymbolFlags.ValueModule) {
    return checker.getExportsOfModule(symbol).flatMap((member) => claimsOf(checker, member, path))
  }
  const declaration = symbol.declarations?.find(
    (each) => ts.isInterfaceDeclaration(each) || ts.isTypeAliasDeclaration(each) || ts.isClassDeclaration(each),
  )
  const required = declaration?.typeParameters?.filter((parameter) => parameter.default === undefined) ?? []
  const type = required.length === 0 ? path : `${path}<${required.map(() => "any").join(", ")}>`
  // Users both read and build the values of a type, so it must fit each way and lose no optional member.
  const ofType = [`Is${type}, Was${type}`, `Was${type}, Is${type}`, `keyof Was${type}, keyof Is${type}`]
  return [
    ...(symbol.flags & ts.SymbolFlags.Value ? [`typeof Is${path}, typeof Was${path}`] : []),
    ...(declaration === undefined ? [] : ofType),
  ]
}

/** `pin` is the output of `pin.ts`. Gives how many claims were checked, and those that do not hold. */
export const findBreaks = (pin: string): { readonly checked: number; readonly breaks: ReadonlyArray<string> } => {
  const [header = "", ...files] = pin.split(/^\/\/ /m)
  const was: Manifest = JSON.parse(header)
  const is: Manifest = JSON.parse(readFileSync("package.json", "utf8"))
  const virtual = new Map(
    files.map((file) => [resolve(pinned, file.slice(0, file.indexOf("\n"))), file.slice(file.indexOf("\n"))]),
  )
  const lost = [
    ...Object.keys(was.exports).filter((path) => !(path in is.exports)),
    ...Object.keys(was.bin).filter((name) => !(name in is.bin)),
  ]
  const entries = Object.entries(was.exports).flatMap(([path, file]) =>
    file.endsWith(".js") && !lost.includes(path)
      ? [{ name: path.replace(/\W/g, "") || "root", file, now: String(is.exports[path]) }]
      : [],
  )
  const declarationOf = (file: string): string => resolve(pinned, file.replace(/\.js$/, ".d.ts"))
  const release = compile(
    entries.map(({ file }) => declarationOf(file)),
    virtual,
  )
  const checker = release.getTypeChecker()

  const lines = entries.flatMap(({ name, file, now }) => {
    const source = release.getSourceFile(declarationOf(file))
    const module = source && checker.getSymbolAtLocation(source)
    if (module === undefined) throw new Error(`The pin lacks ${file}`)
    return [
      `import type * as Was_${name} from "./pinned/${file}"`,
      `import type * as Is_${name} from "${now.replace("dist", "src")}"`,
      ...checker
        .getExportsOfModule(module)
        .flatMap((member) => claimsOf(checker, member, `_${name}`).map((claim) => `{ type _ = Fits<${claim}> }`)),
    ]
  })
  const text = [...lines, "type Fits<_ extends Expected, Expected> = never"].join("\n")
  const program = compile([claimsPath], new Map([...virtual, [claimsPath, text]]))
  const claims = program.getSourceFile(claimsPath)
  const problems = [...program.getSyntacticDiagnostics(claims), ...program.getSemanticDiagnostics(claims)].map(
    ({ start = 0, messageText }) => {
      const why = ts.flattenDiagnosticMessageText(messageText, "\n").split("\n").at(-1)?.trim()
      return `${lines[claims?.getLineAndCharacterOfPosition(start).line ?? 0]}: ${why}`
    },
  )
  return { checked: lines.length, breaks: [...lost.map((name) => `${name} is gone`), ...problems] }
}
