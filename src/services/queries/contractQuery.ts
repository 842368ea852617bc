import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError, ServerError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { TimeArg, type TimeInput, U32Arg } from "../../schema/codec/arguments.js"
import { readOnly } from "../../schema/codec/combinators.js"
import { checkInput } from "../../schema/codec/input.js"
import type { Json } from "../../schema/codec/Json.js"
import { Address, Denom, Hash, PairId } from "../../schema/dango/Scalar.js"

/** A question with checked arguments, and how to read its answer. One serves both a read and a standing query. */
export interface ContractQuery<A> {
  readonly msg: Json
  readonly decode: (answer: Json) => Either.Either<A, ServerError>
}

/** What a read with arguments gives. */
export type Read<A> = Effect.Effect<A, RequestError | InvalidInput>

export const checkUser = checkInput(Address, "user")
export const checkUserIndex = checkInput(U32Arg, "userIndex")
export const checkAddress = checkInput(Address, "address")
export const checkPairId = checkInput(PairId, "pairId")
export const checkDenom = checkInput(Denom, "denom")
export const checkTxHash = checkInput(Hash, "txHash")

/** Puts checked arguments into a query. */
export const ask = <Args, A>(
  args: Either.Either<Args, InvalidInput>,
  msg: (args: Args) => Json,
  decode: (answer: Json, args: Args) => Either.Either<A, ServerError>,
): Either.Either<ContractQuery<A>, InvalidInput> =>
  Either.map(args, (checked) => ({ msg: msg(checked), decode: (answer) => decode(answer, checked) }))

/** An answer that is `null` when there is nothing. */
export const optional = <A, I>(schema: Schema.Schema<A, I>): Schema.Schema<Option.Option<A>, I | null> =>
  readOnly(Schema.NullOr(schema), (answer) => Either.right(answer === null ? Option.none() : Option.some(answer)))

/** Whether a query failed because the record does not exist. */
export const isNotFound = (error: RequestError | InvalidInput): boolean =>
  error._tag === "GraphQLError" && error.message.includes("data not found")

/** For the queries that fail, where others answer `null`. */
export const noneIfNotFound = <A, E extends RequestError | InvalidInput>(
  read: Effect.Effect<A, E>,
): Effect.Effect<Option.Option<A>, E> =>
  Effect.catchAll(Effect.asSome(read), (error) =>
    isNotFound(error) ? Effect.succeed(Option.none()) : Effect.fail(error),
  )

/** A query that has no arguments to check. */
export const fixed = <A, I>(msg: Json, schema: Schema.Schema<A, I>): Either.Either<ContractQuery<A>> =>
  Either.right({ msg, decode: decodeReply(schema) })

/** Where a running total starts. Default: the beginning. */
export interface Since {
  readonly since?: TimeInput | undefined
}

const checkSinceOptions = checkInput(Schema.Struct({ since: Schema.optional(TimeArg) }), "options")

export const checkSince = (options: Since = {}): Either.Either<string | undefined, InvalidInput> =>
  Either.map(checkSinceOptions(options), ({ since }) => since)
