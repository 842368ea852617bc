import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { format } from "../../schema/Decimal.js"
import type * as Market from "../../schema/Market.js"
import { checkStops } from "../checkOrder.js"
import type { ReadError } from "../Trader.js"
import type { CheckedOrder, Venue } from "./venue.js"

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
