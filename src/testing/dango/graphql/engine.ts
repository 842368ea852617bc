import * as Either from "effect/Either"
import { type DocumentNode, executeSync, GraphQLError, getOperationAST, OperationTypeNode } from "graphql"
import { isObject, type Json, type JsonObject } from "../../../schema/Json.js"
import { faultText, type Request } from "../../net/http.js"
import { ChainError } from "../contract.js"
import type { Node } from "../node.js"
import { Documents, fieldNames } from "./documents.js"
import { rootResolvers } from "./queries.js"
import { schema } from "./schema.js"
import { Views } from "./views.js"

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
export const failure = (errors: ReadonlyArray<GraphQLError>): Result => ({ data: null, errors: errors.map(printError) })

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
