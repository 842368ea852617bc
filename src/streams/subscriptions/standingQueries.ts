/** Standing queries with decoded answers. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { WsError } from "../../errors/WsError.js"
import { looksSame } from "../../internal/looksSame.js"
import { mapEither } from "../../internal/mapEither.js"
import type * as Chain from "../../schema/Chain.js"
import { checkInput } from "../../schema/input.js"
import { Json } from "../../schema/Json.js"
import type * as Perps from "../../schema/Perps.js"
import type { ContractQuery } from "../../services/queries/contractQuery.js"
import * as trading from "../../services/queries/trading.js"
import { type FrameDecoder, undecodable } from "../../transport/socket/decodeFrame.js"
import { asWsError, type FeedContext, type Live, retryOutage } from "./context.js"
import { feed, type Standing, standing } from "./options.js"
import { makeQueryApp, type QueryAppOptions, readStatus, resultsOf, type Snapshot, unwrap } from "./queryApp.js"
import { decodeField } from "./requests.js"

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
      const { addresses } = yield* Effect.mapError(retryOutage(context, context.info.appConfig), asWsError)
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
      Stream.tap(pairState(options), ({ value }) =>
        Option.isNone(value) ? context.warnIfUnlisted([options.pairId]) : Effect.void,
      ),
  }
}
