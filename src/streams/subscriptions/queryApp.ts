/** A query that the node runs again as blocks come. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type { WsError } from "../../errors/WsError.js"
import * as Chain from "../../schema/Chain.js"
import { isArray, Json, member } from "../../schema/Json.js"
import { Count } from "../../schema/Scalar.js"
import { answerOf, multiResult } from "../../services/nodeApi/multiResult.js"
import { decodeFrame } from "../../transport/socket/decodeFrame.js"
import type { Sink } from "../../transport/socket/sharing.js"
import { makeChainCheck } from "./chainCheck.js"
import { asWsError, type FeedContext, type Live } from "./context.js"
import { feed, type Standing, standing } from "./options.js"
import { onEachConnection, stateInterval } from "./polling.js"
import { decodeField, decoding, graphqlRequest, listenOn, nativeRequest, needsResync, untilSilent } from "./requests.js"

/** The answer to a query as of a block. */
export interface Snapshot<A> {
  readonly blockHeight: number
  readonly value: A
}

/** Any query, in wire form. */
export interface QueryAppOptions extends Standing {
  readonly request: Json
}

const Frame = Schema.Struct({ blockHeight: Count, response: Json })

const overGraphQL = graphqlRequest("queryApp", "blockHeight response", {
  request: "GrugQueryInput!",
  blockInterval: "Int!",
})
const readFrame = { graphql: decodeField("queryApp", Frame), native: decodeFrame(Frame) }
export const readStatus = decodeField("status", Chain.Status)
const readResult = decodeFrame(multiResult(Json))

// How long a block may take before a subscription that waits for it counts as silent.
const slowBlockMillis = 2_000

export const resultsOf = (answer: Json): ReadonlyArray<Json> => {
  const results = member(answer, "multi")
  return isArray(results) ? results : []
}

export const unwrap = (result: Json | undefined): Either.Either<Json, WsError> =>
  Either.flatMap(readResult(result), (read) => Either.mapLeft(answerOf(read), asWsError))

export const makeQueryApp = (context: FeedContext): ((options: QueryAppOptions) => Live<Snapshot<Json>>) => {
  const api = context.api === "rest" ? "native" : "graphql"
  const share = context.sockets.share<Snapshot<Json>>({ kind: "latest" })

  // Asking for the status in the same request gives the answer its height. A `multi` cannot be nested.
  const ask = Effect.fnUntraced(function* (request: Json) {
    const parts = member(request, "multi")
    const answer = yield* context.info.queryApp({ multi: [{ status: {} }, ...(isArray(parts) ? parts : [request])] })
    const [status, ...multi] = resultsOf(answer)
    const { lastFinalizedBlock: block } = yield* readStatus(yield* unwrap(status))
    return { block, response: isArray(parts) ? { multi } : yield* unwrap(multi[0]) }
  })

  const watch = (
    { request, blockInterval = 1, httpInterval = stateInterval }: QueryAppOptions,
    sink: Sink<Snapshot<Json>>,
  ): Effect.Effect<never, WsError, Scope.Scope> => {
    let last = -1
    let isForgotten = false
    const chain = makeChainCheck(context, () => last)
    const offer = ({ blockHeight, response }: typeof Frame.Type): undefined => {
      if (blockHeight < last || (blockHeight === last && !isForgotten)) return
      sink.emit([{ blockHeight, value: response }])
      last = blockHeight
      isForgotten = false
    }
    const onCutOff = (): void => {
      sink.forget()
      isForgotten = true
    }
    const poll = Effect.flatMap(ask(request), ({ block, response }) =>
      Effect.map(chain.check(block), () => offer({ blockHeight: block.height, response })),
    )
    const subscription =
      api === "native"
        ? nativeRequest({ type: "query", query: request, interval: blockInterval })
        : overGraphQL({ request, blockInterval })
    return onEachConnection(context, api, { polling: { poll, interval: httpInterval }, onCutOff }, (connection) =>
      listenOn(connection, subscription, decoding(readFrame[api], offer)).pipe(
        Effect.catchIf(needsResync, () => Effect.sleep("1 second")),
        chain.during(api, connection),
        untilSilent(() => last, (blockInterval - 1) * slowBlockMillis),
      ),
    )
  }

  return feed(Schema.Struct({ ...standing, request: Json }), (options, key) =>
    share(key, (sink) =>
      // State has no past to lose, so it goes on from whatever chain the node has now.
      Effect.scoped(Effect.suspend(() => watch(options, sink))).pipe(
        Effect.catchIf(
          (error) => error.reason === "Gap",
          ({ message }) =>
            Effect.logWarning(`A feed of state goes on from the block that the node has now. ${message}`),
        ),
        Effect.forever,
      ),
    ),
  )
}
