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
import type { Json, JsonObject } from "../../schema/codec/Json.js"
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

/** Makes the query `{ [variant]: fields }` from a call's arguments. */
export const query =
  <Args extends ReadonlyArray<unknown>, Fields extends Json, A, E>(
    variant: string,
    check: (...args: Args) => Either.Either<Fields, E>,
    decode: (answer: Json, fields: Fields) => Either.Either<A, ServerError>,
  ) =>
  (...args: Args): Either.Either<ContractQuery<A>, E> =>
    Either.map(check(...args), (fields) => ({ msg: { [variant]: fields }, decode: (answer) => decode(answer, fields) }))

export const noFields = (): Either.Either<JsonObject> => Either.right({})

export const ofDenom = (denom: string) => Either.all({ denom: checkDenom(denom) })

export const ofPair = (pairId: string) => Either.all({ pair_id: checkPairId(pairId) })

export const ofUser = (user: string) => Either.all({ user: checkUser(user) })

export const ofUserIndex = (userIndex: number) => Either.all({ user: checkUserIndex(userIndex) })

export const ofUserSince = (userIndex: number, options?: Since) =>
  Either.all({ user: checkUserIndex(userIndex), since: checkSince(options) })

/** An answer that is `null` when there is nothing. */
export const optional = <A, I>(schema: Schema.Schema<A, I>): Schema.Schema<Option.Option<A>, I | null> =>
  readOnly(Schema.NullOr(schema), (answer) => Either.right(answer === null ? Option.none() : Option.some(answer)))

/** Whether a query failed because the record does not exist. */
export const isNotFound = (error: RequestError | InvalidInput): boolean =>
  error._tag === "GraphQLError" && error.message.includes("data not found")

/** For the queries that fail, where others answer `null`. */
export const noneIfNotFound = <A, E extends RequestError | InvalidInput>(
  read: Effect.Effect<A, E>,
): Effect.Effect<Option.Option<A>, E> => Effect.catchIf(Effect.asSome(read), isNotFound, () => Effect.succeedNone)

export const readOptional = <A, I>(schema: Schema.Schema<A, I>) => decodeReply(optional(schema))

/** Where a running total starts. Default: the beginning. */
export interface Since {
  readonly since?: TimeInput | undefined
}

const checkSinceOptions = checkInput(Schema.Struct({ since: Schema.optional(TimeArg) }), "options")

export const checkSince = (options: Since = {}): Either.Either<string | undefined, InvalidInput> =>
  Either.map(checkSinceOptions(options), ({ since }) => since)
