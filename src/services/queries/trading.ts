/** The perps queries that can also stand as subscriptions. */
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { ServerError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { PositiveDecimalArg, PositiveU32Arg } from "../../schema/codec/arguments.js"
import { mapOf } from "../../schema/codec/combinators.js"
import { checkInput } from "../../schema/codec/input.js"
import { isObject, Json, type JsonObject } from "../../schema/codec/Json.js"
import * as Perps from "../../schema/dango/Perps.js"
import { PairId } from "../../schema/dango/Scalar.js"
import { ask, type ContractQuery, checkPairId, checkUser, optional } from "./contractQuery.js"
import { everything } from "./paging.js"

type Query<A> = Either.Either<ContractQuery<A>, InvalidInput>

const Figure = Schema.Literal(
  "equity",
  "availableMargin",
  "maintenanceMargin",
  "unrealizedPnl",
  "unrealizedFunding",
  "liquidationPrice",
)

const figureFlags = {
  equity: "include_equity",
  availableMargin: "include_available_margin",
  maintenanceMargin: "include_maintenance_margin",
  unrealizedPnl: "include_unrealized_pnl",
  unrealizedFunding: "include_unrealized_funding",
  liquidationPrice: "include_liquidation_price",
}

const FigureOptions = Schema.Struct({ include: Schema.optional(Schema.Array(Figure)) })

/** Which figures the contract computes. Default: all of them. */
export type FigureOptions = typeof FigureOptions.Encoded

const checkFigures = checkInput(FigureOptions, "options")

/** The `include_` flags of an extended query. */
export const flagsOf = (options: FigureOptions = {}): Either.Either<JsonObject, InvalidInput> =>
  Either.map(checkFigures(options), ({ include }) =>
    include === undefined
      ? { include_all: true }
      : Object.fromEntries(include.map((figure) => [figureFlags[figure], true])),
  )

const readUserState = decodeReply(optional(Perps.UserState))
const readExtended = decodeReply(Perps.UserStateExtended)
const readPairState = decodeReply(optional(Perps.PairState))
const readDepth = decodeReply(Perps.Depth)
const readOrderMap = decodeReply(mapOf(Json))
const readWholeOrder = decodeReply(Perps.RestingOrder)

/** The contract leaves out of an order whatever the query already named. */
export const readOrder = (answer: Json, known: JsonObject): Either.Either<Perps.RestingOrder, ServerError> =>
  readWholeOrder(isObject(answer) ? { ...known, ...answer } : answer)

export const pairState = (pairId: string) =>
  ask(checkPairId(pairId), (pair_id) => ({ pair_state: { pair_id } }), readPairState)

export const userState = (user: string) => ask(checkUser(user), (user) => ({ user_state: { user } }), readUserState)

/** Fails with "data not found" for an account that has no state. */
export const userStateExtended = (user: string, options?: FigureOptions): Query<Perps.UserStateExtended> =>
  ask(
    Either.all([checkUser(user), flagsOf(options)]),
    ([user, flags]) => ({ user_state_extended: { user, ...flags } }),
    readExtended,
  )

/** Oldest first. */
export const ordersByUser = (user: string): Query<ReadonlyArray<Perps.RestingOrder>> =>
  ask(
    checkUser(user),
    (user) => ({ orders_by_user: { user } }),
    (answer, user) =>
      readOrderMap(answer).pipe(
        Either.flatMap((orders) =>
          Either.all(Object.entries(orders).map(([order_id, order]) => readOrder(order, { order_id, user }))),
        ),
        Either.map((orders) => orders.sort((a, b) => Number(BigInt(a.orderId) - BigInt(b.orderId)))),
      ),
  )

const DepthOptions = Schema.Struct({
  pairId: PairId,
  /** One of the pair's `bucketSizes`. */
  bucketSize: PositiveDecimalArg,
  /** Levels on each side. Default: the whole book. */
  limit: Schema.optional(PositiveU32Arg),
})

/** Which book, and how finely. */
export type DepthOptions = typeof DepthOptions.Encoded

const checkDepth = checkInput(DepthOptions, "options")

export const liquidityDepth = (options: DepthOptions): Query<Perps.Depth> =>
  ask(
    checkDepth(options),
    ({ pairId, bucketSize, limit = everything }) => ({
      liquidity_depth: { pair_id: pairId, bucket_size: bucketSize, limit },
    }),
    readDepth,
  )
