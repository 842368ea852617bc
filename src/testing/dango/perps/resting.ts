import type { ExecuteContext, MutableContext } from "../contract.js"
import type { Order } from "./book.js"
import { abs, div, min, mul } from "./fixed.js"
import type { Cancel } from "./messages.js"
import { refuse } from "./refusals.js"
import type { Store } from "./store.js"
import { emit, type PrintableObject } from "./wire.js"

/** Why an order or conditional order was removed. */
export type RemovalReason =
  | "filled"
  | "canceled"
  | "position_closed"
  | "self_trade_prevention"
  | "liquidated"
  | "reduce_only_resized"
  | "slippage_exceeded"
  | "price_band_violation"
  | "slippage_cap_tightened"

/** What names an order, resting or incoming. */
export type OrderIdentity = Pick<Order, "id" | "user" | "pairId" | "clientOrderId">

/** The fields that every event about an order has. */
export const orderEventFields = (order: OrderIdentity): PrintableObject => ({
  order_id: order.id.toString(),
  pair_id: order.pairId,
  user: order.user,
  client_order_id: order.clientOrderId?.toString(),
})

/** Puts an order on the book and holds back its reserve, with no event. */
export const addOrder = (store: Store, order: Order): void => {
  store.book.put(order)
  store.accounts.addReserve(order.user, order.reservedMargin, 1)
}

/** Takes an order off the book and frees its reserve, with no event. */
export const dropOrder = (store: Store, order: Order): void => {
  store.book.remove(order)
  store.accounts.addReserve(order.user, -order.reservedMargin, -1)
}

/** Takes an order off the book and says why. */
export const removeOrder = (store: Store, context: MutableContext, order: Order, reason: RemovalReason): void => {
  dropOrder(store, order)
  emit(context, "order_removed", { ...orderEventFields(order), reason })
}

/** Leaves a smaller, non-zero size of an order, and frees its reserve pro rata. */
export const shrinkOrder = (store: Store, order: Order, size: bigint): void => {
  const released = div(mul(order.reservedMargin, order.size - size), order.size)
  store.book.put({ ...order, size, reservedMargin: order.reservedMargin - released })
  store.accounts.addReserve(order.user, -released, 0)
}

/** Cancels one of the sender's resting orders, or all. Conditional orders stay. */
export const cancelOrders = (store: Store, context: ExecuteContext, cancel: Cancel): void => {
  const { sender } = context
  if (cancel.by === "all") {
    store.accounts.require(sender)
    for (const order of store.book.ordersOf(sender)) removeOrder(store, context, order, "canceled")
    return
  }
  const order =
    cancel.by === "id"
      ? (store.book.find(cancel.id) ?? refuse(`order not found with id ${cancel.id}`))
      : (store.book.findByClientId(sender, cancel.id) ??
        refuse(`order not found with user ${sender} and client_order_id ${cancel.id}`))
  if (order.user !== sender) refuse("you are not the owner of this order")
  removeOrder(store, context, order, "canceled")
}

/** Cuts a user's reduce-only orders down to their position, which the best-priced ones share first. */
export const resizeReduceOnly = (store: Store, context: MutableContext, user: string, pairId: string): void => {
  const position = store.accounts.positionSize(user, pairId)
  // The side that cannot reduce the position goes first.
  for (const isBid of position > 0n ? [true, false] : [false, true]) {
    let budget = isBid === position < 0n ? abs(position) : 0n
    if (store.book.reduceOnlySize(user, { pairId, isBid }) <= budget) continue
    for (const order of store.book.reduceOnlyOrders(user, { pairId, isBid })) {
      const allowed = min(abs(order.size), budget)
      const size = isBid ? allowed : -allowed
      budget -= allowed
      if (size === 0n) removeOrder(store, context, order, "reduce_only_resized")
      else if (size !== order.size) {
        shrinkOrder(store, order, size)
        emit(context, "order_resized", { ...orderEventFields(order), old_size: order.size, new_size: size })
      }
    }
  }
}
