/** Takes names out of a module where that changes nothing, since each one costs a user's bundle some 5 bytes. */
import MagicString from "magic-string"
import type { Plugin } from "rollup"
import ts from "typescript"

/** The places that read or export each variable, by its declaration. */
const usesIn = (file: ts.SourceFile): ReadonlyMap<ts.Node | undefined, ReadonlyArray<ts.Identifier>> => {
  const options = { allowJs: true, noLib: true, noResolve: true, types: [] }
  const host = { ...ts.createCompilerHost(options), getSourceFile: () => file }
  const checker = ts.createProgram([file.fileName], options, host).getTypeChecker()
  const variableOf = (name: ts.Identifier): ts.Symbol | undefined => {
    const { parent } = name
    if (ts.isShorthandPropertyAssignment(parent)) return checker.getShorthandAssignmentValueSymbol(parent)
    if (ts.isExportSpecifier(parent)) return checker.getExportSpecifierLocalTargetSymbol(parent)
    const isKey =
      ("name" in parent && parent.name === name) || ("propertyName" in parent && parent.propertyName === name)
    return isKey ? undefined : checker.getSymbolAtLocation(name)
  }
  const uses = new Map<ts.Node | undefined, Array<ts.Identifier>>()
  const visit = (node: ts.Node): void => {
    ts.forEachChild(node, visit)
    if (!ts.isIdentifier(node)) return
    const declaration = variableOf(node)?.valueDeclaration
    if (declaration !== undefined) uses.set(declaration, [...(uses.get(declaration) ?? []), node])
  }
  visit(file)
  return uses
}

/** `(() => value)()`, as `pure` writes it. */
const isWrapper = (node: ts.Node): boolean =>
  ts.isArrowFunction(node) &&
  !ts.isBlock(node.body) &&
  ts.isCallExpression(node.parent.parent) &&
  node.parent.parent.expression === node.parent

/** Whether it is read once, as the module loads. */
const isReadOnLoad = (name: ts.Identifier): boolean =>
  ts.findAncestor(name, isWrapper) !== undefined &&
  !ts.findAncestor(name, (node) => (ts.isFunctionLike(node) && !isWrapper(node)) || ts.isClassElement(node))

/** Puts each top-level number where it is read, and moves a value that is part of just one other into that one. */
export const inline: Plugin = {
  name: "inline",
  renderChunk: (code) => {
    const file = ts.createSourceFile("/module.js", code, ts.ScriptTarget.Latest, true)
    const [text, usesOf] = [new MagicString(code), usesIn(file)]
    const replace = (use: ts.Identifier, by = ""): void => {
      const key = ts.isShorthandPropertyAssignment(use.parent) ? `${use.text}: ` : ""
      text.remove(use.getStart(), use.end).appendLeft(use.getStart(), `${key}(${by}`).appendLeft(use.end, ")")
    }
    for (const statement of file.statements.filter(ts.isVariableStatement)) {
      const { flags, declarations } = statement.declarationList
      const [declaration, ...more] = declarations
      const value = declaration?.initializer
      if (!(flags & ts.NodeFlags.Const) || more.length > 0 || value === undefined) continue
      const uses = usesOf.get(declaration) ?? []
      const [only] = uses
      if (ts.isNumericLiteral(value) || ts.isBigIntLiteral(value)) {
        for (const use of uses) if (!ts.isExportSpecifier(use.parent)) replace(use, value.getText())
      } else if (only !== undefined && uses.length === 1 && isReadOnLoad(only)) {
        replace(only)
        text.move(value.pos, value.end, only.getStart())
        text.remove(statement.getStart(), value.pos).remove(value.end, statement.end)
      }
    }
    return { code: text.toString(), map: text.generateMap({ hires: "boundary" }) }
  },
}
