/** One order, under its key. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import { hashOf } from "../../../crypto/txHash.js"
import { OrderRejected } from "../../../errors/order.js"
import { format } from "../../../schema/Decimal.js"
import type * as Order from "../../../schema/Order.js"
import { CurrentFingerprint } from "../../../services/sending/pipeline.js"
import type { CheckedOrder, Venue } from "../../../trading/trader/venue.js"
import { toTradeError } from "./failures.js"
import { limitTerms, placedIn, signedSize } from "./orders.js"
import type { Parts } from "./parts.js"
import type { State } from "./snapshot.js"

/** The message will not do, since its client order id is new each time. */
const fingerprintOf = (pairId: string, order: CheckedOrder): string => {
  const { side, size, price, reduceOnly, takeProfit, stopLoss } = order
  const terms = order.price === undefined ? format(order.maxSlippage) : order.timeInForce
  const amounts = [size, price, takeProfit, stopLoss].map((amount) => amount && format(amount))
  return hashOf(new TextEncoder().encode(JSON.stringify([pairId, side, terms, reduceOnly, ...amounts])))
}

const hasStops = ({ user, resting }: State, pairId: string): boolean => {
  const { conditionalOrderAbove, conditionalOrderBelow } = user?.positions[pairId] ?? {}
  const isWaiting = resting.some((order) => order.pairId === pairId && (order.tp ?? order.sl) !== undefined)
  return isWaiting || (conditionalOrderAbove ?? conditionalOrderBelow) !== undefined
}

const stopsTaken = (): OrderRejected =>
  new OrderRejected({
    reason: "Unsupported",
    venueMessage: "Dango keeps one pair of stops for a position, and this order's would erase those of another.",
    advice: "Cancel those first.",
  })

export const makePlace =
  ({ exchange, sends, follower, orders, sender, timeOf, markets }: Parts): Venue["place"] =>
  ({ asset }, order, idempotencyKey) =>
    Effect.gen(function* () {
      const pairId = asset.assetId
      const bringsStops = (order.takeProfit ?? order.stopLoss) !== undefined
      const before = yield* bringsStops ? follower.read() : markets
      if (bringsStops && hasStops(before.value, pairId) && !(yield* sends.knowsKey(idempotencyKey))) {
        return yield* stopsTaken()
      }

      const size = signedSize(order)
      // A stop that finds no price within its slippage is dropped, so it gets the most that the market allows.
      const maxSlippage = before.value.params[pairId]?.maxMarketSlippage
      const stopAt = (triggerPrice: BigDecimal.BigDecimal | undefined): Order.Trigger | undefined =>
        triggerPrice && { triggerPrice, maxSlippage, size: BigDecimal.negate(size) }
      const message = yield* exchange.prepare.submitOrder({
        pairId,
        size,
        reduceOnly: order.reduceOnly,
        kind:
          order.price === undefined
            ? { market: { maxSlippage: order.maxSlippage } }
            : { limit: limitTerms(orders, order) },
        tp: stopAt(order.takeProfit),
        sl: stopAt(order.stopLoss),
      })
      const receipt = yield* Effect.provideService(
        sender.run([message], { idempotencyKey }),
        CurrentFingerprint,
        fingerprintOf(pairId, order),
      )
      const time = yield* timeOf(receipt.height, (yield* follower.cached) ?? before)
      return placedIn(receipt, asset, time)(order, 0)
    }).pipe(Effect.mapError((error) => toTradeError(error, idempotencyKey)))
