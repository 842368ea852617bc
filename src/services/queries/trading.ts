/** The perps queries that can also stand as subscriptions. */
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { camelToSnake } from "effect/String"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { ServerError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { PositiveDecimalArg, PositiveU32Arg } from "../../schema/codec/arguments.js"
import { mapOf } from "../../schema/codec/combinators.js"
import { checkInput } from "../../schema/codec/input.js"
import { isObject, Json, type JsonObject } from "../../schema/codec/Json.js"
import * as Perps from "../../schema/dango/Perps.js"
import { PairId } from "../../schema/dango/Scalar.js"
import { everything } from "./contractPaging.js"
import { ofPair, ofUser, query, readOptional } from "./contractQuery.js"

const Figure = Schema.Literal(
  "equity",
  "availableMargin",
  "maintenanceMargin",
  "unrealizedPnl",
  "unrealizedFunding",
  "liquidationPrice",
)

const FigureOptions = Schema.Struct({ include: Schema.optional(Schema.Array(Figure)) })

/** Which figures the contract computes. Default: all of them. */
export type FigureOptions = typeof FigureOptions.Encoded

const checkFigures = checkInput(FigureOptions, "options")

/** The `include_` flags of an extended query. */
export const flagsOf = (options: FigureOptions = {}): Either.Either<JsonObject, InvalidInput> =>
  Either.map(checkFigures(options), ({ include }) =>
    include === undefined
      ? { include_all: true }
      : Object.fromEntries(include.map((figure) => [`include_${camelToSnake(figure)}`, true])),
  )

const readOrderMap = decodeReply(mapOf(Json))
const readWholeOrder = decodeReply(Perps.RestingOrder)

/** The contract leaves out of an order whatever the query already named. */
export const readOrder = (answer: Json, known: JsonObject): Either.Either<Perps.RestingOrder, ServerError> =>
  readWholeOrder(isObject(answer) ? { ...known, ...answer } : answer)

export const pairState = query("pair_state", ofPair, readOptional(Perps.PairState))

export const userState = query("user_state", ofUser, readOptional(Perps.UserState))

/** Fails with "data not found" for an account that has no state. */
export const userStateExtended = query(
  "user_state_extended",
  (user: string, options?: FigureOptions) =>
    Either.zipWith(ofUser(user), flagsOf(options), (user, flags) => ({ ...user, ...flags })),
  decodeReply(Perps.UserStateExtended),
)

/** Oldest first. */
export const ordersByUser = query(
  "orders_by_user",
  ofUser,
  (answer, { user }): Either.Either<ReadonlyArray<Perps.RestingOrder>, ServerError> =>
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

export const liquidityDepth = query(
  "liquidity_depth",
  (options: DepthOptions) =>
    Either.map(checkDepth(options), ({ pairId, bucketSize, limit = everything }) => ({
      pair_id: pairId,
      bucket_size: bucketSize,
      limit,
    })),
  decodeReply(Perps.Depth),
)
