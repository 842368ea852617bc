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
import type { CheckedOrder, LimitOrder, MarketOrder, Venue } from "./venue.js"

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

export type ValueGuard = (
  instrument: Market.Instrument,
  orders: ReadonlyArray<LimitOrder | MarketOrder>,
  fieldOf: (index: number) => string,
) => Effect.Effect<void, ReadError>

/** A sell whose price lost a digit still trades at the market's, so the higher of the two prices counts. */
export const valueGuard =
  (venue: Venue, most: BigDecimal.BigDecimal | undefined): ValueGuard =>
  (instrument, orders, fieldOf) =>
    most === undefined || orders.length === 0
      ? Effect.void
      : Effect.flatMap(venue.markPrice(instrument), (mark) => {
          for (const [index, { size, price = mark }] of orders.entries()) {
            const value = BigDecimal.multiply(size, BigDecimal.max(price, mark))
            if (BigDecimal.lessThanOrEqualTo(value, most)) continue
            const reason = `the order is worth ${format(value)}, above the maxOrderValue of ${format(most)}`
            return new InvalidInput({ field: fieldOf(index), reason })
          }
          return Effect.void
        })

/** An order that takes is filled at the market's price, not its own, and a stop beyond that would undo it at once. */
export const checkStopSides = (
  venue: Venue,
  instrument: Market.Instrument,
  order: CheckedOrder,
): Effect.Effect<void, ReadError> => {
  if ((order.takeProfit ?? order.stopLoss) === undefined) return Effect.void
  const checkAt = (mark: BigDecimal.BigDecimal): Either.Either<void, InvalidInput> => {
    if (BigDecimal.isZero(mark)) return Either.void
    const price = (order.side === "BUY" ? BigDecimal.min : BigDecimal.max)(order.price ?? mark, mark)
    return Either.mapLeft(
      checkStops({ ...order, price }),
      ({ field, reason }) => new InvalidInput({ field, reason: `${reason}, and the market is at ${format(mark)}` }),
    )
  }
  // A price from a while ago may clear an order, but not refuse it.
  return Effect.flatMap(venue.markPrice(instrument), (recent) =>
    Either.isRight(checkAt(recent)) ? Effect.void : Effect.flatMap(venue.markPrice(instrument, "now"), checkAt),
  )
}
