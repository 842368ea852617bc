/** Runs a GraphQL request: the schema, the limits on a document, and the HTTP route. */
import * as Either from "effect/Either"
import {
  assertScalarType,
  buildSchema,
  type DocumentNode,
  executeSync,
  type FragmentDefinitionNode,
  GraphQLError,
  GraphQLSchema,
  getNullableType,
  getOperationAST,
  Kind,
  OperationTypeNode,
  parse,
  parseType,
  type SelectionSetNode,
  specifiedRules,
  TypeInfo,
  VariablesInAllowedPositionRule,
  validate,
  valueFromASTUntyped,
  visit,
  visitWithTypeInfo,
} from "graphql"
import { RecentMap } from "../../../internal/recentMap.js"
import { isArray, isObject, type Json, type JsonObject } from "../../../schema/codec/Json.js"
import { parseJson } from "../../../schema/codec/parseJson.js"
import { faultText, jsonReply, type Request, textReply } from "../../net/network.js"
import { ChainError } from "../contract.js"
import type { Node } from "../node.js"
import type { Job, Route } from "../routes.js"
import { rootResolvers } from "./graphqlQueries.js"
import { typeDefs } from "./typeDefs.js"
import { Views } from "./views.js"

const fail = (message: string): never => {
  throw new GraphQLError(message)
}

// Every integer argument of the node is unsigned.
const readInt = (value: unknown): number =>
  typeof value === "number" && Number.isSafeInteger(value) && value >= 0
    ? value
    : fail('Failed to parse "Int": Invalid number')

const rfc3339 = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/i

/** Reads a time as milliseconds. */
const readDateTime = (value: unknown): number => {
  const millis = typeof value === "string" && rfc3339.test(value) ? Date.parse(value) : Number.NaN
  return Number.isNaN(millis) ? fail('Failed to parse "DateTime": expected RFC 3339 text with a zone') : millis
}

const build = (): GraphQLSchema => {
  const draft = buildSchema(typeDefs())
  const int = assertScalarType(draft.getType("Long"))
  int.name = "Int"
  int.parseValue = readInt
  int.parseLiteral = (node) => readInt(node.kind === Kind.INT ? Number(node.value) : undefined)
  const dateTime = assertScalarType(draft.getType("DateTime"))
  dateTime.parseValue = readDateTime
  dateTime.parseLiteral = (node) => readDateTime(valueFromASTUntyped(node))
  // A new schema collects its types again, under their new names.
  return new GraphQLSchema({ ...draft.toConfig(), types: [] })
}

let built: GraphQLSchema | undefined

/** The node's schema. It holds no state, so every sandbox shares it. */
const schema = (): GraphQLSchema => {
  built ??= build()
  return built
}

const maxComplexity = 300
const maxDepth = 20
const maxTokens = 10_000
const maxCachedLength = 20_000

/** A document that is ready to run, or why it is not. */
type Prepared = Either.Either<DocumentNode, ReadonlyArray<GraphQLError>>

/** The fields at the top of a selection, through its fragments. */
const fieldNames = (document: DocumentNode, { selections }: SelectionSetNode): Array<string> =>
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
class Documents {
  private readonly cache = new RecentMap<string, Prepared>(500)

  get(source: string): Prepared {
    const prepared = this.cache.get(source) ?? prepare(source)
    if (source.length <= maxCachedLength) this.cache.set(source, prepared)
    return prepared
  }
}

/** A GraphQL request as it arrives. */
export interface Payload {
  readonly query: string
  readonly variables: JsonObject | undefined
  readonly operationName: string | undefined
}

/** A request whose document is valid. `fields` are its top-level ones. */
export interface Operation extends Payload {
  readonly document: DocumentNode
  readonly isSubscription: boolean
  readonly fields: ReadonlyArray<string>
}

/** What the node answers to a GraphQL request. */
export interface Result {
  readonly data: unknown
  readonly errors?: ReadonlyArray<object>
}

/** Reads a request, or gives `undefined` if the JSON is not one. */
export const readPayload = (json: Json | undefined): Payload | undefined => {
  if (!isObject(json)) return undefined
  const [query, variables, operationName] = [
    json.query ?? "",
    json.variables ?? undefined,
    json.operationName ?? undefined,
  ]
  if (typeof query !== "string" || (variables !== undefined && !isObject(variables))) return undefined
  return operationName === undefined || typeof operationName === "string"
    ? { query, variables, operationName }
    : undefined
}

const printError = (error: GraphQLError): object => {
  const { message, locations, path, originalError } = error
  const isRefusal = !originalError || originalError instanceof ChainError || originalError instanceof GraphQLError
  return { message: isRefusal ? message : faultText(originalError), locations, path }
}

/** The answer to a request that failed. It has no error codes. */
const failure = (errors: ReadonlyArray<GraphQLError>): Result => ({ data: null, errors: errors.map(printError) })

/** Runs GraphQL against one node. */
export class Engine {
  readonly views: Views
  private readonly documents = new Documents()
  private readonly root: object

  constructor(readonly node: Node) {
    this.views = new Views(node)
    this.root = rootResolvers(node, this.views)
  }

  /** The operation that a request names, or the answer that refuses it. */
  prepare(payload: Payload): Either.Either<Operation, Result> {
    return Either.flatMap(Either.mapLeft(this.documents.get(payload.query), failure), (document) => {
      const operation = getOperationAST(document, payload.operationName)
      if (!operation) {
        const { operationName: name } = payload
        const message = name === undefined ? "Operation name required in request." : `Unknown operation named "${name}"`
        return Either.left(failure([new GraphQLError(message)]))
      }
      const isSubscription = operation.operation === OperationTypeNode.SUBSCRIPTION
      return Either.right({
        ...payload,
        document,
        isSubscription,
        fields: fieldNames(document, operation.selectionSet),
      })
    })
  }

  /** Runs an operation. A subscription is run once for each value, with that value in `rootValue`. */
  run(operation: Operation, caller: Pick<Request, "headers" | "remoteIp">, rootValue: object = this.root): Result {
    const { document, variables: variableValues, operationName } = operation
    const { data = null, errors } = executeSync({
      schema: schema(),
      document,
      variableValues,
      operationName,
      rootValue,
      contextValue: caller,
    })
    return errors === undefined ? { data } : { ...failure(errors), data }
  }
}

const path = "POST /graphql"

// A request with several fields counts under the first of these that it has.
const routesByField: ReadonlyArray<readonly [field: string, route: Route]> = [
  ["broadcastTxSync", "broadcast"],
  ["simulate", "simulate"],
  ["queryApp", "query"],
  ["queryStatus", "status"],
  ["transactions", "transactions"],
  ["block", "blocks"],
  ["blocks", "blocks"],
]

const routeOf = (operations: ReadonlyArray<Operation>): Route => {
  const fields = new Set(operations.flatMap((operation) => operation.fields))
  return routesByField.find(([field]) => fields.has(field))?.[1] ?? (fields.size > 0 ? "history" : "other")
}

const badRequest = (reason: string): Job => ({ route: "other", path, run: () => textReply(400, reason) })

/** Reads `POST /graphql`: one request, or an array of them. */
export const graphqlJob = (engine: Engine, request: Request): Job => {
  const body = parseJson(request.body)
  if (Either.isLeft(body)) return badRequest(`the body ${body.left.message}`)
  const batch = isArray(body.right) ? body.right : undefined
  const payloads = (batch ?? [body.right]).map(readPayload)
  if (payloads.length === 0 || !payloads.every((payload) => payload !== undefined)) {
    return badRequest("the body is neither a GraphQL request nor an array of them")
  }
  const prepared = payloads.map((payload) => engine.prepare(payload))
  const answer = (operation: Operation): Result =>
    operation.isSubscription
      ? failure([new GraphQLError("Subscriptions are not supported on this transport.")])
      : engine.run(operation, request)
  return {
    route: routeOf(prepared.filter(Either.isRight).map(({ right }) => right)),
    path,
    run: () => {
      const results = prepared.map((each) => Either.merge(Either.map(each, answer)))
      return jsonReply(200, batch === undefined ? results[0] : results, "application/graphql-response+json")
    },
  }
}
