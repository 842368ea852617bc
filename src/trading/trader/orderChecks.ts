/** What an order is held to beyond its tick and lot: its value, and the sides of its stops. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { OrderRejected } from "../../errors/order.js"
import { format } from "../../schema/market/Decimal.js"
import type * as Market from "../../schema/market/Market.js"
import { checkStops } from "../checkOrder.js"
import type { ReadError } from "../Trader.js"
import type { CheckedOrder, LimitOrder, Venue } from "./venue.js"

/** The refusal that the venue would give, saved a request. */
export const belowMinimum = (
  { minOrderValue }: Market.Instrument,
  { size, price }: Pick<LimitOrder, "size" | "price">,
): OrderRejected | undefined =>
  minOrderValue !== undefined && BigDecimal.lessThan(BigDecimal.multiply(size, price), minOrderValue)
    ? new OrderRejected({
        reason: "MinOrderSize",
        venueMessage: `An order must be worth at least ${format(minOrderValue)}.`,
      })
    : undefined

type ValueGuard = (
  instrument: Market.Instrument,
  orders: ReadonlyArray<CheckedOrder>,
  fieldOf: (index: number) => string,
) => Effect.Effect<void, ReadError>

/** A sell whose price lost a digit still trades at the market's, so the higher of the two prices counts. */
export const valueGuard =
  (venue: Venue, most: BigDecimal.BigDecimal | undefined): ValueGuard =>
  (instrument, orders, fieldOf) =>
    most === undefined || orders.every(({ reduceOnly }) => reduceOnly)
      ? Effect.void
      : Effect.flatMap(venue.markPrice(instrument), (mark) => {
          for (const [index, { size, price = mark, reduceOnly }] of orders.entries()) {
            const value = BigDecimal.multiply(size, BigDecimal.max(price, mark))
            if (reduceOnly || BigDecimal.lessThanOrEqualTo(value, most)) continue
            const reason = `the order is worth ${format(value)}, above the maxOrderValue of ${format(most)}`
            return new InvalidInput({ field: fieldOf(index), reason })
          }
          return Effect.void
        })

type Bracket = Pick<CheckedOrder, "side" | "price" | "triggerPrice" | "takeProfit" | "stopLoss">

/**
 * An order that takes is filled at the market's price, not its own, and a stop beyond that would undo it at once. One
 * with a trigger is filled near that, which the market must not have passed.
 */
export const checkStopsAt = (order: Bracket, mark: BigDecimal.BigDecimal): Either.Either<void, InvalidInput> => {
  const { side, triggerPrice } = order
  if (BigDecimal.isZero(mark)) return Either.void
  const isPassed = triggerPrice !== undefined && BigDecimal.Order(triggerPrice, mark) !== (side === "BUY" ? 1 : -1)
  const from = triggerPrice ?? mark
  const price = (side === "BUY" ? BigDecimal.min : BigDecimal.max)(order.price ?? from, from)
  const checked = isPassed
    ? Either.left({
        field: "triggerPrice",
        reason: `of a ${side} must be ${side === "BUY" ? "above" : "below"} the price`,
      })
    : checkStops({ ...order, price })
  return Either.mapLeft(
    checked,
    ({ field, reason }) => new InvalidInput({ field, reason: `${reason}, and the market is at ${format(mark)}` }),
  )
}

/** A price from a while ago may clear an order, but not refuse it. */
export const checkAgainstMark = <E>(
  markOf: (when?: "now") => Effect.Effect<BigDecimal.BigDecimal, E>,
  check: (mark: BigDecimal.BigDecimal) => Either.Either<void, InvalidInput>,
): Effect.Effect<void, E | InvalidInput> =>
  Effect.flatMap(markOf(), (recent) =>
    Either.isRight(check(recent)) ? Effect.void : Effect.flatMap(markOf("now"), check),
  )

export const checkStopSides = (
  venue: Venue,
  instrument: Market.Instrument,
  order: CheckedOrder,
): Effect.Effect<void, ReadError> =>
  (order.takeProfit ?? order.stopLoss ?? order.triggerPrice) === undefined
    ? Effect.void
    : checkAgainstMark(
        (when) => venue.markPrice(instrument, when),
        (mark) => checkStopsAt(order, mark),
      )
