/** Checks what a caller passes to a `Trader`: first its shape, and then its amounts against the instrument. */
import * as BigDecimal from "effect/BigDecimal"
import * as Either from "effect/Either"
import { identity } from "effect/Function"
import * as Schema from "effect/Schema"
import type { YieldWrap } from "effect/Utils"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { DurationArg, PositiveU32Arg, TimeArg } from "../../schema/codec/arguments.js"
import { accept, checkInput, refuse } from "../../schema/codec/input.js"
import { Timestamp } from "../../schema/dango/Scalar.js"
import * as Decimal from "../../schema/market/Decimal.js"
import * as Market from "../../schema/market/Market.js"
import { checkPrice, checkSize, checkStops } from "../checkOrder.js"
import { IdempotencyKeyArg } from "../journal/entry.js"
import type { CancelAllOptions, CloseOptions, FlattenOptions } from "../Trader.js"
import type { Goal } from "./exits.js"
import type { CheckedOrder, LimitOrder } from "./venue.js"

export type Checked<A> = Either.Either<A, InvalidInput>

export const Amount = accept<BigDecimal.BigDecimal, Decimal.Input>(
  (input) =>
    Decimal.parse(input).pipe(
      Either.mapLeft(({ reason }) => reason),
      Either.filterOrLeft(BigDecimal.isPositive, () => "must be above zero"),
    ),
  identity,
)

const one = BigDecimal.make(1n, 0)

const Slippage = Amount.pipe(
  Schema.filter((share) => BigDecimal.lessThan(share, one) || "must be a fraction below 1, such as 0.01 for 1%"),
)

const Name = Schema.String.pipe(Schema.minLength(1), Schema.maxLength(256))

const NewOrder = Schema.Struct({
  symbol: Name,
  side: Market.Side,
  size: Amount,
  price: Schema.optional(Amount),
  triggerPrice: Schema.optional(Amount),
  timeInForce: Schema.optional(Schema.Literal("GTC", "IOC", "POST")),
  reduceOnly: Schema.optional(Schema.Boolean),
  maxSlippage: Schema.optional(Slippage),
  takeProfit: Schema.optional(Amount),
  stopLoss: Schema.optional(Amount),
  idempotencyKey: Schema.optional(IdempotencyKeyArg),
})

const Quote = Schema.Struct({
  side: Market.Side,
  size: Amount,
  price: Amount,
  timeInForce: Schema.optional(Schema.Literal("GTC", "POST")),
  reduceOnly: Schema.optional(Schema.Boolean),
})

export const optionFields = {
  cancelOnExit: Schema.optional(Schema.Boolean),
  deadMansSwitch: Schema.optional(DurationArg),
  maxOrderValue: Schema.optional(Amount),
  maxPositionValue: Schema.optional(Amount),
  maxDailyLoss: Schema.optional(Amount),
  outwaitRestart: Schema.optional(Schema.Boolean),
}

export type CheckedOptions = Schema.Struct.Type<typeof optionFields>

export const checkOptions = checkInput(Schema.Struct(optionFields), "options")
export const checkSymbol = checkInput(Name, "symbol")
export const checkNewOrder = checkInput(NewOrder, "order")
export const checkQuotes = checkInput(Schema.Array(Quote), "quotes")
export const checkOrderId = checkInput(Schema.Struct({ symbol: Name, orderId: Name }), "order")

export const checkKey = checkInput(Schema.Struct({ idempotencyKey: IdempotencyKeyArg }), "key")

const Time = Schema.compose(TimeArg, Timestamp)
export const checkTime = checkInput(Time, "time")
export const checkRange = checkInput(Schema.Struct({ since: Time }), "range")

const StopPrice = Schema.optional(Schema.NullOr(Amount))
const Stops = Schema.Struct({ stopLoss: StopPrice, takeProfit: StopPrice })
export type WantedStops = typeof Stops.Type
export const checkWantedStops = checkInput(Stops, "stops")

export const fitStops = (instrument: Market.Instrument, stops: WantedStops): Checked<unknown> =>
  Either.all(Object.entries(stops).flatMap(([field, price]) => (price ? [checkPrice(instrument, price, field)] : [])))

export const checkLeverage = checkInput(
  Schema.Struct({ leverage: PositiveU32Arg, marginMode: Schema.optional(Schema.Literal("CROSS", "ISOLATED")) }),
  "options",
)

export const defaultSlippage = BigDecimal.make(1n, 2)
const defaultExitSlippage = BigDecimal.make(5n, 2)

/** An exit as the caller asked for it. With no `symbols`, it is for every market. */
export interface AskedExit extends Pick<Goal, "orders" | "maxSlippage"> {
  readonly symbols: ReadonlyArray<string> | undefined
}

const slippageField = { maxSlippage: Schema.optional(Slippage) }
const checkFilter = checkInput(
  Schema.Struct({ symbol: Schema.optional(Name), keepStops: Schema.optional(Schema.Boolean) }),
  "filter",
)
const checkCloseOptions = checkInput(Schema.Struct(slippageField), "options")
const checkFlattenOptions = checkInput(
  Schema.Struct({ symbols: Schema.optional(Schema.Array(Name)), ...slippageField }),
  "options",
)

export const checkCancelAll = (filter: CancelAllOptions): Checked<AskedExit> =>
  Either.map(checkFilter(filter), ({ symbol, keepStops }) => ({
    symbols: symbol === undefined ? undefined : [symbol],
    orders: keepStops ? "allButStops" : "all",
  }))

export const checkClose = (symbol: string, options: CloseOptions): Checked<AskedExit> =>
  Either.map(checkCloseOptions(options), ({ maxSlippage = defaultExitSlippage }) => ({
    symbols: [symbol],
    orders: "none",
    maxSlippage,
  }))

export const checkFlatten = (options: FlattenOptions): Checked<AskedExit> =>
  Either.map(checkFlattenOptions(options), ({ symbols, maxSlippage = defaultExitSlippage }) => ({
    symbols,
    orders: "allButStops",
    maxSlippage,
  }))

/** A venue refuses a post-only order that would meet one of the account's own. For any other, it cancels the older. */
const checkUncrossed = (quotes: ReadonlyArray<LimitOrder>): Checked<ReadonlyArray<LimitOrder>> => {
  const best: { BUY?: BigDecimal.BigDecimal; SELL?: BigDecimal.BigDecimal } = {}
  for (const { side, price } of quotes) {
    best[side] = (side === "BUY" ? BigDecimal.max : BigDecimal.min)(best[side] ?? price, price)
  }
  const { BUY: bid, SELL: ask } = best
  if (bid === undefined || ask === undefined || BigDecimal.lessThan(bid, ask)) return Either.right(quotes)
  const index = quotes.findIndex(
    ({ side, price, timeInForce }) =>
      timeInForce !== "POST" &&
      (side === "BUY" ? BigDecimal.greaterThanOrEqualTo(price, ask) : BigDecimal.lessThanOrEqualTo(price, bid)),
  )
  const reason = `the quotes cross: the best bid is ${Decimal.format(bid)}, and the best ask ${Decimal.format(ask)}`
  return index < 0 ? Either.right(quotes) : refuse(`quotes.${index}.price`, reason)
}

export const fitQuotes = (
  instrument: Market.Instrument,
  quotes: ReadonlyArray<typeof Quote.Type>,
): Checked<ReadonlyArray<LimitOrder>> =>
  Either.all(
    quotes.map(({ side, size, price, timeInForce = "GTC", reduceOnly = false }, index) =>
      Either.zipWith(
        checkSize(instrument, size, `quotes.${index}.size`),
        checkPrice(instrument, price, `quotes.${index}.price`),
        () => ({ side, size, price, timeInForce, reduceOnly }),
      ),
    ),
  ).pipe(Either.flatMap(checkUncrossed))

export type GivenOrder = typeof NewOrder.Type

export const fitOrder = (instrument: Market.Instrument, order: GivenOrder): Checked<CheckedOrder> =>
  Either.gen(() => fitting(instrument, order))

// A generator function that is made anew for each order costs more than all these checks.
function* fitting(
  instrument: Market.Instrument,
  order: GivenOrder,
): Generator<YieldWrap<Checked<unknown>>, CheckedOrder, never> {
  const { side, size, price, timeInForce, reduceOnly = false, maxSlippage, takeProfit, stopLoss, triggerPrice } = order
  yield* checkSize(instrument, size)
  for (const [field, value] of Object.entries({ price, triggerPrice, takeProfit, stopLoss })) {
    if (value !== undefined) yield* checkPrice(instrument, value, field)
  }
  if (reduceOnly && (takeProfit ?? stopLoss) !== undefined) {
    return yield* refuse(takeProfit ? "takeProfit" : "stopLoss", "is for an order that opens, not a reduce-only one")
  }
  if (triggerPrice !== undefined && timeInForce !== undefined && timeInForce !== "GTC") {
    return yield* refuse("timeInForce", "is not for an order with a triggerPrice")
  }
  yield* checkStops({ side, price: price ?? triggerPrice, takeProfit, stopLoss })
  // A key's fingerprint is made of these fields, so one that is not given stays out.
  const common = { side, size, reduceOnly, takeProfit, stopLoss, ...(triggerPrice && { triggerPrice }) }
  if (price !== undefined) {
    if (maxSlippage !== undefined) return yield* refuse("maxSlippage", "is for a market order, which has no price")
    return { price, timeInForce: timeInForce ?? "GTC", ...common }
  }
  if (timeInForce !== undefined && timeInForce !== "IOC")
    return yield* refuse("price", `is needed for a ${timeInForce} order`)
  return { maxSlippage: maxSlippage ?? defaultSlippage, ...common }
}
