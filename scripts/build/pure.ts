/** Turns a source file into JavaScript that a user's bundler can shrink. */
import { transform } from "esbuild"
import MagicString from "magic-string"
import type { Plugin } from "rollup"
import ts from "typescript"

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

/** A bundler keeps such a class even when nothing uses it. */
const hasComputedKey = ({ members }: ts.ClassDeclaration): boolean =>
  members.some(({ name }) => name !== undefined && ts.isComputedPropertyName(name))

/**
 * Tells bundlers that they may drop each top-level value that nothing uses, such as a Schema. The whole value goes in
 * a function, since a mark on a call does not cover the calls, spreads and property reads in its arguments.
 */
export const pure: Plugin = {
  name: "pure",
  transform: (source, path) => {
    const text = new MagicString(source)
    const file = ts.createSourceFile(path, source, ts.ScriptTarget.Latest)
    // A command is run for what it does.
    for (const statement of source.startsWith("#!") ? [] : file.statements) {
      const mark = (start: number, end: number, before = ""): void => {
        text.appendLeft(start, `${before}/* @__PURE__ */ (() => (`).appendLeft(end, "))()")
      }
      for (const node of evaluatedIn(statement)) if (!isPlain(node)) mark(node.getStart(file), node.end)
      if (ts.isClassDeclaration(statement) && hasComputedKey(statement)) {
        mark(statement.modifiers?.end ?? statement.getStart(file), statement.end, ` const ${statement.name?.text} = `)
      }
    }
    const map = text.generateMap({ source: path, hires: "boundary" }).toUrl()
    return transform(`${text}\n//# sourceMappingURL=${map}`, {
      loader: "ts",
      target: "es2022",
      sourcemap: true,
      sourcefile: path,
      define: { "Number.POSITIVE_INFINITY": "Infinity" },
      tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true } },
    })
  },
}
