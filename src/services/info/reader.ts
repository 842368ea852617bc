import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { type GraphQLError, type RequestError, ServerError } from "../../errors/request.js"
import { type BatchResults, coalesce } from "../../internal/coalesce.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { CurrentPriority } from "../../internal/priority.js"
import { once } from "../../internal/shared.js"
import { traced } from "../../internal/traced.js"
import { type Json, type JsonObject, member } from "../../schema/codec/Json.js"
import * as Chain from "../../schema/dango/Chain.js"
import { RetryPolicy } from "../../transport/RetryPolicy.js"
import { answerOf, multiResult, Parsed } from "../nodeApi/multiResult.js"
import type { Operations } from "../nodeApi/operations.js"
import type { FetchPage } from "../queries/contractPaging.js"
import type { ContractQuery } from "../queries/contractQuery.js"

type Known = "perps" | "oracle" | "gateway"

/** What every group of reads is built on. */
export interface Reader {
  /** Runs one `queryApp` variant and gives what stands under its name in the answer. */
  readonly app: (variant: string, args: Json) => Effect.Effect<Json, RequestError>
  readonly multi: (
    requests: ReadonlyArray<Json>,
  ) => Effect.Effect<ReadonlyArray<Either.Either<Json, GraphQLError>>, RequestError>
  readonly smart: (contract: string, msg: Json) => Effect.Effect<Json, RequestError>
  readonly appConfig: Effect.Effect<Chain.AppConfig, RequestError>
  /** Fetches the pages of a list query of a contract of the app config. */
  readonly pages: (contract: Known, name: string, args?: JsonObject) => FetchPage
  /** Makes the method `name` of `Info`, with its span, from a query of a contract of the app config. */
  readonly contract: (
    contract: Known,
  ) => <Args extends ReadonlyArray<unknown>, A, E extends InvalidInput = never>(
    name: string,
    query: (...args: Args) => Either.Either<ContractQuery<A>, E>,
  ) => (...args: Args) => Effect.Effect<A, RequestError | E>
}

const maxCoalesced = 100

const under = (answer: Json, variant: string): Either.Either<Json, ServerError> => {
  const value = member(answer, variant)
  return value === undefined
    ? Either.left(new ServerError({ reason: "Decode", message: `The answer to a ${variant} query has no ${variant}.` }))
    : Either.right(value)
}

const readMulti = decodeReply(Schema.Array(multiResult(Parsed)))
const readAppConfig = decodeReply(Chain.AppConfig)

export const makeReader = (node: Operations, coalescing: boolean, knownConfig?: Chain.AppConfig): Reader => {
  const app: Reader["app"] = (variant, args) =>
    Effect.flatMap(node.query({ [variant]: args }), (answer) => under(answer, variant))

  const multi: Reader["multi"] = (requests) =>
    app("multi", requests).pipe(
      Effect.flatMap(readMulti),
      Effect.filterOrFail(
        (results) => results.length === requests.length,
        ({ length }) =>
          new ServerError({ reason: "Decode", message: `${requests.length} queries were given ${length} answers.` }),
      ),
      Effect.map((results) => results.map(answerOf)),
    )

  const one = (query: JsonObject): Effect.Effect<Json, RequestError> => app("wasm_smart", query)

  // The queries of a batch share its gas, its body limit and its reply limit. No read may fail for
  // the company it kept, so in those cases each goes alone.
  const many = (queries: ReadonlyArray<JsonObject>): Effect.Effect<BatchResults<Json, RequestError>, RequestError> =>
    multi(queries.map((query) => ({ wasm_smart: query }))).pipe(
      Effect.map((results) =>
        results.map((result) =>
          Either.isLeft(result) && result.left.message.includes("out of gas")
            ? undefined
            : Either.flatMap(result, (answer) => under(answer, "wasm_smart")),
        ),
      ),
      Effect.catchIf(
        (error) =>
          error._tag === "GraphQLError" ||
          (error._tag === "ClientError" && error.status === 413) ||
          (error._tag === "ServerError" && error.reason === "Limit"),
        () => Effect.succeed([]),
      ),
    )

  const ask = coalescing ? coalesce({ maxSize: maxCoalesced, apartBy: [RetryPolicy, CurrentPriority], one, many }) : one
  const smart: Reader["smart"] = (contract, msg) => ask({ contract, msg })
  const appConfig =
    knownConfig === undefined ? once(Effect.flatMap(app("app_config", {}), readAppConfig)) : Effect.succeed(knownConfig)

  return {
    app,
    multi,
    smart,
    appConfig,
    pages: (contract, name, args) => (page) =>
      Effect.flatMap(appConfig, ({ addresses }) => smart(addresses[contract], { [name]: { ...args, ...page } })),
    contract:
      (contract) =>
      (name, query) =>
      (...args) =>
        Effect.flatMap(query(...args), ({ msg, decode }) =>
          Effect.flatMap(appConfig, ({ addresses }) => Effect.flatMap(smart(addresses[contract], msg), decode)),
        ).pipe(traced(`Info.${name}`)),
  }
}
