/** What callers of the client pass, and how each public call begins and ends. */
import * as BigDecimal from "effect/BigDecimal"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { identity } from "effect/Function"
import * as Schema from "effect/Schema"
import { FeedError } from "../../errors/FeedError.js"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { traced } from "../../internal/traced.js"
import { DurationArg, IdArg, type IdInput, TimeArg, type TimeInput } from "../../schema/codec/arguments.js"
import { accept, checkInput, refine } from "../../schema/codec/input.js"
import * as Decimal from "../../schema/market/Decimal.js"
import { IdempotencyKeyArg } from "../../trading/journal/entry.js"

/** What every send takes. */
export interface SendOptions {
  /** The same key again gives the first call's result, or carries on settling it. It never runs a second time. */
  readonly idempotencyKey?: string | undefined
  /** For the whole call. Default: the retry policy's, which is a minute. */
  readonly deadline?: Duration.DurationInput | undefined
}

export const sendFields = { idempotencyKey: Schema.optional(IdempotencyKeyArg), deadline: Schema.optional(DurationArg) }

/** A decimal in the venue's spelling, which has no trailing zero. */
export const decimalArg = (
  holds: (value: BigDecimal.BigDecimal) => boolean,
  rule: string,
): Schema.Schema<string, Decimal.Input> =>
  accept<string, Decimal.Input>(
    (input) =>
      Decimal.parse(input).pipe(
        Either.mapLeft(({ reason }) => reason),
        Either.filterOrLeft(holds, () => rule),
        Either.map(Decimal.format),
      ),
    identity,
  )

export const PositiveArg = decimalArg(BigDecimal.isPositive, "must be above zero")

export const ClientOrderIdArg = refine(Schema.String, Schema.String, {
  expected: "0x and 32 hex digits",
  decode: (text) => (/^0x[0-9a-f]{32}$/i.test(text) ? text.toLowerCase() : undefined),
  encode: identity,
})

export const VenueIdArg: Schema.Schema<number, IdInput> = refine(IdArg, Schema.Number, {
  expected: "an id below 2^53",
  decode: (digits) => (Number.isSafeInteger(Number(digits)) ? Number(digits) : undefined),
  encode: String,
})

export const MillisArg: Schema.Schema<number, TimeInput> = Schema.transform(TimeArg, Schema.Number, {
  decode: (seconds) => Number(BigDecimal.scale(BigDecimal.unsafeFromString(seconds), 3).value),
  encode: (millis) => Decimal.format(BigDecimal.make(BigInt(millis), 3)),
})

/** The argument of a call that takes none. `Schema.Void` would let anything pass. */
export const Nothing: Schema.Schema<void> = Schema.Void.pipe(
  Schema.filter((given) => given === undefined || "this call takes none"),
)

/** One of an order's two ids. */
export interface OrderIds {
  readonly orderId?: IdInput | undefined
  readonly clientOrderId?: string | undefined
}

export const orderIdFields = { orderId: Schema.optional(VenueIdArg), clientOrderId: Schema.optional(ClientOrderIdArg) }

export const eitherId = ({
  orderId,
  clientOrderId,
}: Schema.Struct.Type<typeof orderIdFields>): Either.Either<number | string, InvalidInput> =>
  Either.fromNullable(
    orderId !== undefined && clientOrderId !== undefined ? undefined : (orderId ?? clientOrderId),
    () => new InvalidInput({ field: "orderId", reason: "give exactly one of orderId and clientOrderId" }),
  )

/** The market lists report a symbol that they lack as the feed does, which here is the caller's mistake. */
export const asInvalidSymbol = <E>(error: E | FeedError): E | InvalidInput =>
  error instanceof FeedError ? new InvalidInput({ field: "symbol", reason: error.message }) : error

/** A public call: its argument is checked whole, and it has a span. */
export const method = <Checked, Input, A, E>(
  name: string,
  schema: Schema.Schema<Checked, Input>,
  run: (checked: Checked) => Effect.Effect<A, E | FeedError>,
  field = "options",
): ((input: Input) => Effect.Effect<A, E | InvalidInput>) => {
  const check = checkInput(schema, field)
  const inSpan = traced(`Hyperliquid.${name}`)
  return (input) => Effect.flatMap(check(input), run).pipe(Effect.mapError(asInvalidSymbol<E | InvalidInput>), inSpan)
}

/** For a call whose options may all be left out. */
export const orEmpty =
  <Options extends object, Result>(call: (options: Partial<Options>) => Result) =>
  (options: Partial<Options> = {}): Result =>
    call(options)

const checkList = checkInput(Schema.Array(Schema.Unknown), "orders")

/** One result for each item, in their order. */
export type Batch<A, E> = Effect.Effect<ReadonlyArray<Either.Either<A, E>>, InvalidInput>

/** Makes many calls at one moment, so that they share requests and yet fail one by one. */
export const batch =
  <Input, A, E>(call: (input: Input) => Effect.Effect<A, E>) =>
  (inputs: ReadonlyArray<Input>): Batch<A, E> =>
    Effect.flatMap(checkList(inputs), () =>
      Effect.forEach(inputs, (input) => Effect.either(call(input)), { concurrency: "unbounded" }),
    )
