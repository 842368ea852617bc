/** Queries that the node runs again as blocks come, raw and with decoded answers. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { WsError } from "../../errors/WsError.js"
import { looksSame } from "../../internal/looksSame.js"
import { mapEither } from "../../internal/mapEither.js"
import { checkInput } from "../../schema/codec/input.js"
import { isArray, Json, member } from "../../schema/codec/Json.js"
import type * as Chain from "../../schema/dango/Chain.js"
import type * as Perps from "../../schema/dango/Perps.js"
import { Count } from "../../schema/dango/Scalar.js"
import { answerOf, multiResult } from "../../services/nodeApi/multiResult.js"
import type { ContractQuery } from "../../services/queries/contractQuery.js"
import * as trading from "../../services/queries/trading.js"
import { retryOutage } from "../../transport/retry.js"
import { decodeFrame, type FrameDecoder, undecodable } from "../../transport/socket/decodeFrame.js"
import type { Sink } from "../../transport/socket/sharing.js"
import { makeChainCheck, readStatus } from "./chainCheck.js"
import { asWsError, type FeedContext, feed, type Live, type Standing, standing } from "./feedContext.js"
import {
  decodeField,
  decoding,
  graphqlRequest,
  listenOn,
  nativeRequest,
  needsResync,
  onEachConnection,
  stateInterval,
  untilSilent,
} from "./nodeConnection.js"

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
const readResult = decodeFrame(multiResult(Json))

// How long a block may take before a subscription that waits for it counts as silent.
const slowBlockMillis = 2_000

const resultsOf = (answer: Json): ReadonlyArray<Json> => {
  const results = member(answer, "multi")
  return isArray(results) ? results : []
}

const unwrap = (result: Json | undefined): Either.Either<Json, WsError> =>
  Either.flatMap(readResult(result), (read) => Either.mapLeft(answerOf(read), asWsError))

const makeQueryApp = (context: FeedContext): ((options: QueryAppOptions) => Live<Snapshot<Json>>) => {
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
        untilSilent(connection, () => last, (blockInterval - 1) * slowBlockMillis),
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

/** Whose state. */
export interface UserOptions extends Standing {
  readonly user: string
}

export interface StandingQueries {
  readonly queryApp: (options: QueryAppOptions) => Live<Snapshot<Json>>
  readonly status: (options?: Standing) => Live<Chain.Status>
  readonly userState: (options: UserOptions) => Live<Snapshot<Option.Option<Perps.UserState>>>
  readonly userStateExtended: (
    options: UserOptions & trading.FigureOptions,
  ) => Live<Snapshot<Option.Option<Perps.UserStateExtended>>>
  readonly openOrders: (options: UserOptions) => Live<Snapshot<ReadonlyArray<Perps.RestingOrder>>>
  readonly depth: (options: trading.DepthOptions & Standing) => Live<Snapshot<Perps.Depth>>
  readonly pairState: (
    options: Standing & { readonly pairId: string },
  ) => Live<Snapshot<Option.Option<Perps.PairState>>>
}

const readSmart = decodeField("wasm_smart", Json)
const User = Schema.Struct({ user: Schema.String })
const checkUser = checkInput(User, "options")
const checkPair = checkInput(Schema.Struct({ pairId: Schema.String }), "options")

export const standingQueries = (context: FeedContext): StandingQueries => {
  const queryApp = makeQueryApp(context)

  /** A query to the perps contract, decoded, each time that its answer is another. */
  const perps = <Options extends Standing, A, B>(
    queryOf: (options: Omit<Options, keyof Standing>) => Either.Either<ContractQuery<A>, InvalidInput>,
    wrap: (request: Json) => Json,
    read: (decode: FrameDecoder<A>, response: Json) => Either.Either<B, WsError>,
  ) =>
    Effect.fnUntraced(function* (options: Options) {
      const { blockInterval, httpInterval, ...rest } = { ...options }
      const query = yield* queryOf(rest)
      const { addresses } = yield* Effect.mapError(retryOutage(context.policy, context.info.appConfig), asWsError)
      const request = wrap({ wasm_smart: { contract: addresses.perps, msg: query.msg } })
      const decode: FrameDecoder<A> = (response) =>
        Either.flatMap(readSmart(response), (answer) => Either.mapLeft(query.decode(answer), undecodable))
      return queryApp({ request, blockInterval, httpInterval }).pipe(
        Stream.changesWith((a, b) => looksSame(a.value, b.value)),
        mapEither(({ blockHeight, value }) => Either.map(read(decode, value), (value) => ({ blockHeight, value }))),
      )
    }, Stream.unwrap)

  const plain = <Options extends Standing, A>(
    queryOf: (options: Omit<Options, keyof Standing>) => Either.Either<ContractQuery<A>, InvalidInput>,
  ): ((options: Options) => Live<Snapshot<A>>) =>
    perps<Options, A, A>(
      queryOf,
      (request) => request,
      (decode, response) => decode(response),
    )

  const pairState: StandingQueries["pairState"] = plain((options) =>
    Either.flatMap(checkPair(options), ({ pairId }) => trading.pairState(pairId)),
  )

  return {
    queryApp,
    status: feed(Schema.Struct(standing), (options) =>
      mapEither(queryApp({ ...options, request: { status: {} } }), ({ value }) => readStatus(value)),
    ),
    userState: plain((options) => Either.flatMap(checkUser(options), ({ user }) => trading.userState(user))),
    // The contract fails for an account with no state, which would end the subscription outside a `multi`.
    userStateExtended: perps(
      ({ user, ...figures }) => trading.userStateExtended(user, figures),
      (request) => ({ multi: [request] }),
      (decode, response) =>
        Either.match(unwrap(resultsOf(response)[0]), {
          onLeft: (error) =>
            error.message.includes("data not found") ? Either.right(Option.none()) : Either.left(error),
          onRight: (answer) => Either.map(decode(answer), Option.some),
        }),
    ),
    openOrders: plain((options) => Either.flatMap(checkUser(options), ({ user }) => trading.ordersByUser(user))),
    depth: plain(trading.liquidityDepth),
    pairState: (options) =>
      Stream.flatMap(pairState(options), (state) =>
        Effect.as(Option.isNone(state.value) ? context.warnIfUnlisted([options.pairId]) : Effect.void, state),
      ),
  }
}
