import { assertScalarType, buildSchema, GraphQLError, GraphQLSchema, Kind, valueFromASTUntyped } from "graphql"
import { typeDefs } from "./typeDefs.js"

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
export const schema = (): GraphQLSchema => {
  built ??= build()
  return built
}
