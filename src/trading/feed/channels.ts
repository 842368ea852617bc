/** Checks what a caller passes for each channel, and shapes every provider's data alike. */
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { FeedError } from "../../errors/FeedError.js"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { WsError } from "../../errors/WsError.js"
import { NameArg, PositiveU32Arg, TimeArg, U32Arg } from "../../schema/codec/arguments.js"
import { checkInput } from "../../schema/codec/input.js"
import { Timestamp } from "../../schema/dango/Scalar.js"
import { type Fill, Interval, type Orderbook } from "../../schema/market/Market.js"
import { type Named, readCandles, watchCandles } from "./closedCandles.js"
import {
  type Channel,
  type Data,
  maxCandleCount,
  type Params,
  type ReadChannel,
  type ReadData,
  type ReadError,
  type ReadParams,
  type SubscribeError,
  unsupportedInterval,
} from "./provider.js"

type Check<A> = (params: unknown, provider: string) => Either.Either<A, InvalidInput | FeedError>

const Name = Schema.String.pipe(Schema.minLength(1), Schema.maxLength(256))

const check = <A, I>(schema: Schema.Schema<A, I>): ((input: unknown) => Either.Either<A, InvalidInput>) =>
  checkInput(Schema.compose(Schema.Unknown, schema), "options")

const isInterval = Schema.is(Interval)

/** An interval that no venue has is the same error as one that this venue lacks. */
const withInterval =
  <A>(checkRest: Check<A>): Check<A> =>
  (params, provider) =>
    Predicate.hasProperty(params, "interval") && typeof params.interval === "string" && !isInterval(params.interval)
      ? Either.left(unsupportedInterval(provider, params.interval, Interval.literals))
      : checkRest(params, provider)

const OptionalTime = Schema.optional(Schema.compose(TimeArg, Timestamp))
const account = check(Schema.Struct({ address: Name }))
const candleFields = { symbol: Name, interval: Interval, closed: Schema.optional(Schema.Boolean) }
// One read gives the history and the open candle.
const HistoryCount = U32Arg.pipe(Schema.lessThan(maxCandleCount))

export const checkParams: { readonly [C in Channel]: Check<Params[C]> } = {
  // A struct with no fields would let any key through.
  prices: check(Schema.Struct({ symbol: Schema.optional(Schema.Undefined) })),
  orderbook: check(Schema.Struct({ symbol: Name, depth: Schema.optional(PositiveU32Arg) })),
  candle: withInterval(check(Schema.Struct({ ...candleFields, history: Schema.optional(HistoryCount) }))),
  funding: check(Schema.Struct({ symbol: Name })),
  trades: check(Schema.Struct({ symbol: Name })),
  orderUpdates: account,
  fills: check(Schema.Struct({ address: Name, since: OptionalTime })),
  positions: account,
  spotBalances: account,
}

const CandleCount = PositiveU32Arg.pipe(Schema.lessThanOrEqualTo(maxCandleCount))

const range = { since: OptionalTime, until: OptionalTime }
type Range = Schema.Struct.Type<typeof range>

const isOrdered = ({ since, until }: Range): Schema.FilterOutput =>
  since === undefined ||
  until === undefined ||
  since.epochMillis < until.epochMillis || { path: ["until"], message: "must be after since" }

const CandleRead = Schema.Struct({ ...candleFields, ...range, limit: Schema.optional(CandleCount) }).pipe(
  Schema.filter(isOrdered),
)

const FundingRead = Schema.Struct({ symbol: Name, ...range }).pipe(
  Schema.filter((read) =>
    read.since === undefined && read.until !== undefined
      ? { path: ["until"], message: "needs since" }
      : isOrdered(read),
  ),
)

const checkCandleRead = check(CandleRead)

export const checkReadParams: { readonly [C in ReadChannel]: Check<ReadParams[C]> } = {
  ...checkParams,
  funding: check(FundingRead),
  candle: withInterval((params) =>
    Either.map(checkCandleRead(params), (read) =>
      read.since === undefined ? read : { ...read, limit: read.limit ?? maxCandleCount },
    ),
  ),
}

const channels = [
  "prices",
  "orderbook",
  "candle",
  "funding",
  "trades",
  "orderUpdates",
  "fills",
  "positions",
  "spotBalances",
] as const

export const checkMarket = check(Schema.Struct({ provider: NameArg, symbol: Name }))

const checkTarget = check(Schema.Struct({ channel: Schema.Literal(...channels), provider: NameArg }))

/** Parts the channel and the provider from the channel's own options. */
export const split = <C extends Channel>(options: {
  readonly channel: C
  readonly provider: string
}): Either.Either<{ readonly channel: C; readonly name: string; readonly rest: object }, InvalidInput> => {
  const { channel, provider, ...rest } = { ...options }
  return Either.map(checkTarget({ channel, provider }), () => ({ channel, name: provider, rest }))
}

type Source<C extends Channel> = Stream.Stream<Data[C], SubscribeError>

const cut = (book: Orderbook, { depth }: Params["orderbook"]): Orderbook =>
  depth === undefined ? book : { ...book, bids: book.bids.slice(0, depth), asks: book.asks.slice(0, depth) }

/** The venues count in blocks or not at all, and a reader of fills resumes by time. */
const sayWhereToResume = (source: Source<"fills">): Source<"fills"> =>
  Stream.suspend(() => {
    let last: Fill | undefined
    return source.pipe(
      Stream.map((fills) => {
        last = fills.at(-1) ?? last
        return fills
      }),
      Stream.mapError((cause) => {
        if (cause._tag !== "WsError" || cause.reason !== "Overflow" || last === undefined) return cause
        const since = DateTime.formatIso(last.createdAt)
        const message = `The reader fell too far behind. Resume with since: "${since}", and skip the ids you have.`
        return new WsError({ reason: "Overflow", message, cause })
      }),
    )
  })

/** Order updates take no `since`, whatever the stream under them advises. */
const sayHowToCatchUp = (source: Source<"orderUpdates">): Source<"orderUpdates"> =>
  Stream.mapError(source, (cause) => {
    if (cause._tag !== "WsError" || cause.reason !== "Overflow") return cause
    const message = "The reader fell too far behind. Subscribe again, and read the open orders."
    return new WsError({ reason: "Overflow", message, cause })
  })

type Subscribe<C extends Channel> = (params: Params[C]) => Source<C>

const streams: { readonly [C in Channel]?: (open: Subscribe<C>, params: Params[C], named: Named) => Source<C> } = {
  orderbook: (open, params) => Stream.map(open(params), (book) => cut(book, params)),
  candle: watchCandles,
  orderUpdates: (open, params) => sayHowToCatchUp(open(params)),
  fills: (open, params) => sayWhereToResume(open(params)),
}

const isInRange = (time: DateTime.Utc, { since, until }: Range): boolean =>
  (since === undefined || DateTime.greaterThanOrEqualTo(time, since)) &&
  (until === undefined || DateTime.lessThan(time, until))

type Answer<C extends ReadChannel> = Effect.Effect<ReadData[C], ReadError>
type Ask<C extends ReadChannel> = (params: ReadParams[C]) => Answer<C>

const reads: { readonly [C in ReadChannel]?: (ask: Ask<C>, params: ReadParams[C], named: Named) => Answer<C> } = {
  orderbook: (ask, params) => Effect.map(ask(params), (book) => cut(book, params)),
  candle: readCandles,
  funding: (ask, params) =>
    Effect.map(ask(params), (rates) => rates.filter(({ timestamp }) => isInRange(timestamp, params))),
}

export const normalizeStream = <C extends Channel>(
  channel: C,
  open: Subscribe<C>,
  params: Params[C],
  named: Named,
): Source<C> => streams[channel]?.(open, params, named) ?? open(params)

export const normalizeRead = <C extends ReadChannel>(
  channel: C,
  ask: Ask<C>,
  params: ReadParams[C],
  named: Named,
): Answer<C> => reads[channel]?.(ask, params, named) ?? ask(params)
