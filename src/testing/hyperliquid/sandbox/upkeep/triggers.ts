import { abs, ceilTo, clamp, floorTo } from "../../../engine/fixed.js"
import { directions } from "../../../engine/triggers.js"
import { findOpen, note, withdraw } from "../exchange/lifecycle.js"
import { execute, tradable } from "../exchange/trading.js"
import type { Market } from "../market.js"
import type { Order, TriggerTerms } from "../records.js"
import type { Venue } from "../venue.js"

/** A market trigger takes any price within 10% of its trigger price, so a wider gap leaves it unfilled. */
const worstPrice = (market: Market, isBid: boolean, { triggerPrice }: TriggerTerms): bigint => {
  const price = (triggerPrice * (isBid ? 11n : 9n)) / 10n
  return (isBid ? floorTo : ceilTo)(price, market.tickAt(price))
}

const fire = (venue: Venue, market: Market, waiting: Order, trigger: TriggerTerms): void => {
  const { user, isBid } = waiting
  withdraw(venue, waiting)
  note(venue, waiting, "triggered")
  const originalSize = waiting.originalSize || abs(venue.accounts.positionSize(user, market.coin))
  const price = trigger.isMarket ? worstPrice(market, isBid, trigger) : waiting.price
  // Short of margin, a market trigger fills what the account can pay for. With none to spare it is cancelled.
  const affordable = trigger.isMarket && !waiting.reduceOnly ? tradable(venue, user, market, isBid).size : 0n
  const size = clamp(isBid ? originalSize : -originalSize, affordable || originalSize)
  const order = { ...waiting, size, originalSize, price, trigger: { ...trigger, hasFired: true } }
  execute(venue, order, trigger.isMarket ? "IOC" : "GTC")
}

/** Fires the triggers that the mark has reached, and then those that their fills have armed. Tells if any did. */
export const fireTriggers = (venue: Venue, market: Market): boolean => {
  const reached = directions.flatMap((direction) => venue.triggers.reachedAt(market.coin, direction, market.markPrice))
  for (const { user, id } of reached) {
    const order = findOpen(venue, user, id)
    if (order?.trigger !== undefined) fire(venue, market, order, order.trigger)
  }
  if (reached.length > 0) fireTriggers(venue, market)
  return reached.length > 0
}
