/** One order, under its key. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import { hashOf } from "../../../crypto/txHash.js"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { OrderRejected } from "../../../errors/order.js"
import { format } from "../../../schema/Decimal.js"
import type * as Market from "../../../schema/Market.js"
import type * as Order from "../../../schema/Order.js"
import { makeInFlight } from "../../../trading/sending/inFlight.js"
import { defaultSlippage } from "../../../trading/trader/inputs.js"
import type { CheckedOrder, MarketOrder, Venue } from "../../../trading/trader/venue.js"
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

const bringsStops = ({ takeProfit, stopLoss }: CheckedOrder): boolean => (takeProfit ?? stopLoss) !== undefined

/** The default must not be refused in a market that allows less, or no position there could be closed. */
const slippageOf = ({ maxSlippage }: MarketOrder, most = maxSlippage): BigDecimal.BigDecimal =>
  BigDecimal.equals(maxSlippage, defaultSlippage) ? BigDecimal.min(maxSlippage, most) : maxSlippage

/** The caller knows `kind.market.maxSlippage` as `maxSlippage`. */
const inCallersWords = ({ field, reason }: InvalidInput): InvalidInput =>
  new InvalidInput({ field: field.replace(/^kind\.\w+\./, ""), reason })

export const makePlace = ({ exchange, sends, follower, orders, sender, timeOf, markets }: Parts): Venue["place"] => {
  const takeTicket = makeInFlight<never>()

  const submit = Effect.fnUntraced(function* (asset: Market.Asset, order: CheckedOrder, idempotencyKey: string) {
    const [pairId, size, before] = [asset.assetId, signedSize(order), yield* markets]
    const mostSlippage = before.value.params[pairId]?.maxMarketSlippage
    // A stop that finds no price within its slippage is dropped, so it gets the most that the market allows.
    const stopAt = (triggerPrice: BigDecimal.BigDecimal | undefined): Order.Trigger | undefined =>
      triggerPrice && { triggerPrice, maxSlippage: mostSlippage, size: BigDecimal.negate(size) }
    const prepared = exchange.prepare.submitOrder({
      pairId,
      size,
      reduceOnly: order.reduceOnly,
      kind:
        order.price === undefined
          ? { market: { maxSlippage: slippageOf(order, mostSlippage) } }
          : { limit: limitTerms(orders, order) },
      tp: stopAt(order.takeProfit),
      sl: stopAt(order.stopLoss),
    })
    const message = yield* Effect.catchTag(prepared, "InvalidInput", inCallersWords)
    const receipt = yield* sender.run([message], { idempotencyKey, fingerprint: fingerprintOf(pairId, order) })
    const time = yield* timeOf(receipt.height, (yield* follower.cached) ?? before)
    return placedIn(receipt, asset, time)(order, 0)
  })

  /** Orders with stops take turns, so that each sees those of the one before it. */
  const submitWithStops = (asset: Market.Asset, order: CheckedOrder, key: string) =>
    Effect.acquireUseRelease(
      Effect.sync(takeTicket),
      Effect.fnUntraced(function* (ticket) {
        ticket.tag([asset.assetId])
        yield* ticket.earlier([asset.assetId])
        if (!(yield* sends.knowsKey(key))) {
          yield* sender.settle
          if (hasStops((yield* follower.read()).value, asset.assetId)) return yield* stopsTaken()
        }
        return yield* submit(asset, order, key)
      }),
      (ticket) => Effect.sync(ticket.release),
    )

  return ({ asset }, order, key) =>
    Effect.mapError(bringsStops(order) ? submitWithStops(asset, order, key) : submit(asset, order, key), (error) =>
      toTradeError(error, key),
    )
}
