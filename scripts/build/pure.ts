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

/**
 * Tells bundlers that they may drop each top-level value that nothing uses, such as a Schema. The whole value goes in
 * a function, since a mark on a call does not cover the calls, spreads and property reads in its arguments.
 */
export const markPure = (source: string): string => {
  const file = ts.createSourceFile("module.ts", source, ts.ScriptTarget.Latest)
  return file.statements
    .flatMap(evaluatedIn)
    .filter((node) => !isPlain(node))
    .reduceRight(
      (text, node) =>
        `${text.slice(0, node.getStart(file))}/* @__PURE__ */ (() => (${node.getText(file)}))()${text.slice(node.end)}`,
      source,
    )
}
