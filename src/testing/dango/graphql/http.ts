import * as Either from "effect/Either"
import { GraphQLError } from "graphql"
import { isArray } from "../../../schema/Json.js"
import { parseJson } from "../../../schema/parseJson.js"
import { jsonReply, type Request, textReply } from "../../net/http.js"
import type { Job, Route } from "../routes.js"
import { type Engine, failure, type Operation, type Result, readPayload } from "./engine.js"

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
