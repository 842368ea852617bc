/** Neutral orders as Dango's messages, and what a receipt says became of them. */
import * as BigDecimal from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import type * as Market from "../../../schema/Market.js"
import type * as Order from "../../../schema/Order.js"
import type { Receipt } from "../../../schema/Outcome.js"
import type { CheckedOrder, LimitOrder } from "../../../trading/trader/venue.js"
import { sizes } from "../feed/orders.js"
import type { OpenOrders } from "./openOrders.js"

/** What a transaction's events say of one order. */
interface Trace {
  filled: BigDecimal.BigDecimal
  /** The size that went on the book. */
  resting?: BigDecimal.BigDecimal
  removal?: string
  clientOrderId?: string | undefined
}

const zero = BigDecimal.make(0n, 0)

export const signedSize = ({ side, size }: Pick<LimitOrder, "side" | "size">): BigDecimal.BigDecimal =>
  side === "BUY" ? size : BigDecimal.negate(size)

export const limitTerms = (orders: OpenOrders, order: LimitOrder): Order.LimitTerms => ({
  limitPrice: order.price,
  timeInForce: order.timeInForce,
  clientOrderId: order.timeInForce === "IOC" ? undefined : orders.announce(order),
})

/** Reads a receipt once. The function that it gives takes each order with its place among those of the transaction. */
export const placedIn = (
  { orderIds, events }: Receipt,
  asset: Market.Asset,
  time: DateTime.Utc,
): ((order: CheckedOrder, place: number) => Market.Order) => {
  const byOrder = new Map<string, Trace>(orderIds.map((orderId) => [orderId, { filled: zero }]))
  for (const event of events) {
    const trace = "orderId" in event ? byOrder.get(event.orderId) : undefined
    if (trace === undefined || !("orderId" in event)) continue
    trace.clientOrderId = event.clientOrderId
    if (event._tag === "OrderFilled") trace.filled = BigDecimal.sum(trace.filled, BigDecimal.abs(event.fillSize))
    else if (event._tag === "OrderRemoved") trace.removal = event.reason
    else trace.resting = event._tag === "OrderResized" ? event.newSize : event.size
  }

  return (order, place) => {
    const orderId = orderIds[place] ?? ""
    const { filled = zero, resting, removal, clientOrderId } = byOrder.get(orderId) ?? {}
    const figures = sizes(filled, resting ?? BigDecimal.subtract(order.size, filled))
    // What is left of a market or IOC order is dropped with no event.
    const isDropped = figures.status !== "FILLED" && (resting === undefined || removal !== undefined)
    return {
      orderId,
      ...(clientOrderId !== undefined && { clientOrderId }),
      asset,
      side: order.side,
      ...(order.price === undefined
        ? { type: "MARKET", timeInForce: "IOC" }
        : { type: "LIMIT", price: order.price, timeInForce: order.timeInForce }),
      reduceOnly: order.reduceOnly,
      isTrigger: false,
      ...figures,
      ...(isDropped && { status: "CANCELLED" }),
      rawStatus: removal ?? (resting === undefined ? "order_filled" : "order_persisted"),
      createdAt: time,
      updatedAt: time,
    }
  }
}
