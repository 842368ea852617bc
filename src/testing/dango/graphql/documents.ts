import * as Either from "effect/Either"
import {
  type DocumentNode,
  type FragmentDefinitionNode,
  GraphQLError,
  getNullableType,
  Kind,
  parse,
  parseType,
  type SelectionSetNode,
  specifiedRules,
  TypeInfo,
  VariablesInAllowedPositionRule,
  validate,
  visit,
  visitWithTypeInfo,
} from "graphql"
import { RecentMap } from "../../../internal/recentMap.js"
import { schema } from "./schema.js"

const maxComplexity = 300
const maxDepth = 20
const maxTokens = 10_000
const maxCachedLength = 20_000

/** A document that is ready to run, or why it is not. */
export type Prepared = Either.Either<DocumentNode, ReadonlyArray<GraphQLError>>

/** The fields at the top of a selection, through its fragments. */
export const fieldNames = (document: DocumentNode, { selections }: SelectionSetNode): Array<string> =>
  selections.flatMap((selection) => {
    if (selection.kind === Kind.FIELD) return [selection.name.value]
    const fragment = selection.kind === Kind.INLINE_FRAGMENT ? selection : fragmentIn(document, selection.name.value)
    return fragment === undefined ? [] : fieldNames(document, fragment.selectionSet)
  })

const fragmentIn = (document: DocumentNode, name: string): FragmentDefinitionNode | undefined =>
  document.definitions.find(
    (each): each is FragmentDefinitionNode => each.kind === Kind.FRAGMENT_DEFINITION && each.name.value === name,
  )

/** Counts fields through fragments, and stops at the first limit, so that a cycle or a fan-out costs little. */
const checkLimits = (document: DocumentNode): void => {
  let fields = 0
  let spreads = 0
  const walk = ({ selections }: SelectionSetNode, depth: number): void => {
    for (const selection of selections) {
      const isField = selection.kind === Kind.FIELD
      if (isField && depth > maxDepth) throw new GraphQLError("Query is nested too deep.")
      if ((isField ? ++fields : ++spreads) > maxComplexity) throw new GraphQLError("Query is too complex.")
      const owner = selection.kind === Kind.FRAGMENT_SPREAD ? fragmentIn(document, selection.name.value) : selection
      if (owner?.selectionSet !== undefined) walk(owner.selectionSet, isField ? depth + 1 : depth)
    }
  }
  for (const definition of document.definitions) {
    ;[fields, spreads] = [0, 0]
    if ("selectionSet" in definition) walk(definition.selectionSet, 1)
  }
}

/** The node ignores the declared type of a variable, and reads it as whatever its place takes. */
const retypeVariables = (document: DocumentNode): DocumentNode => {
  const typeInfo = new TypeInfo(schema())
  const types = new Map<string, string>()
  visit(
    document,
    visitWithTypeInfo(typeInfo, {
      VariableDefinition: () => false,
      Variable: ({ name }) => {
        types.set(name.value, String(getNullableType(typeInfo.getInputType()) ?? "JSON"))
      },
    }),
  )
  return visit(document, {
    VariableDefinition: (node) => ({ ...node, type: parseType(types.get(node.variable.name.value) ?? "JSON") }),
  })
}

const prepare = (source: string): Prepared => {
  try {
    const document = parse(source, { maxTokens })
    checkLimits(document)
    const rules = specifiedRules.filter((rule) => rule !== VariablesInAllowedPositionRule)
    const errors = validate(schema(), document, rules)
    return errors.length > 0 ? Either.left(errors) : Either.right(retypeVariables(document))
  } catch (error) {
    // The parser recurses, so nesting past the stack arrives as a RangeError.
    return Either.left([error instanceof GraphQLError ? error : new GraphQLError("Query is nested too deep.")])
  }
}

/** Parses and validates documents, and remembers the last 500. */
export class Documents {
  private readonly cache = new RecentMap<string, Prepared>(500)

  get(source: string): Prepared {
    const prepared = this.cache.get(source) ?? prepare(source)
    if (source.length <= maxCachedLength) this.cache.set(source, prepared)
    return prepared
  }
}
