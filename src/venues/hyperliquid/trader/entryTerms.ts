/** A `Trader`'s order in the client's terms. */
import * as Either from "effect/Either"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { OrderRejected } from "../../../errors/order.js"
import { format } from "../../../schema/market/Decimal.js"
import type { CheckedOrder } from "../../../trading/trader/venue.js"
import type { Instrument } from "../markets.js"
import type { NewOrder } from "../orders/orderInputs.js"
import { slipped } from "../orders/prepare.js"
import type { Terms } from "./ownOrders.js"

const unsupported = (venueMessage: string): Either.Either<never, OrderRejected> =>
  Either.left(new OrderRejected({ reason: "Unsupported", venueMessage }))

/**
 * A trigger that fires at the market may trade 10% away, whatever it was given. That suits a stop. An order that opens
 * gets a limit at its `maxSlippage` instead.
 */
export const withTriggerLimit = (
  instrument: Instrument,
  order: CheckedOrder,
): Either.Either<CheckedOrder, InvalidInput | OrderRejected> => {
  if (order.triggerPrice === undefined) return Either.right(order)
  if ((order.takeProfit ?? order.stopLoss) !== undefined) {
    return unsupported("An order with a triggerPrice can carry no stops on Hyperliquid. Call setStops once it fills.")
  }
  if (order.price !== undefined) {
    return order.timeInForce === "GTC" ? Either.right(order) : unsupported("An order with a triggerPrice must be GTC.")
  }
  if (order.reduceOnly) return Either.right(order)
  const { maxSlippage, ...rest } = order
  const limit = slipped(instrument, order.side, order.triggerPrice, format(maxSlippage))
  return Either.map(limit, (price) => ({ ...rest, price, timeInForce: "GTC" }))
}

export const toNewOrder = ({ triggerPrice, ...order }: CheckedOrder): Omit<NewOrder, "symbol"> => {
  if (triggerPrice === undefined) return order
  const { side, size, price, reduceOnly } = order
  return { side, size, price, reduceOnly, trigger: { kind: "stopLoss", price: triggerPrice } }
}

export const askedTerms = (order: CheckedOrder): Terms => {
  const { reduceOnly, triggerPrice, price } = order
  return {
    reduceOnly,
    ...(order.price !== undefined && { timeInForce: order.timeInForce }),
    ...(triggerPrice && { triggerPrice, type: price === undefined ? "STOP_MARKET" : "STOP_LIMIT" }),
  }
}
