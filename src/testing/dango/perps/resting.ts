/** Resting orders, and the account that holds them. */
import type { Account } from "../../../simulation/engine/accounts.js"
import { dropOrder } from "../../../simulation/engine/matching.js"
import type { ExecuteContext, MutableContext } from "../contract.js"
import type { Cancel } from "./messages.js"
import { emit, type PrintableObject } from "./perpsWire.js"
import { notFound, refuse } from "./refusals.js"
import { clientKey, type Order, type Store } from "./store.js"

/** The chain keeps no record of an account that is all zeros. */
const isKept = (store: Store, { user, margin, positions, openOrderCount }: Account): boolean => {
  const { shares, unlocks } = store.stakes.get(user)
  return margin !== 0n || positions.size > 0 || openOrderCount > 0 || shares !== 0n || unlocks.length > 0
}

/** The account, if the chain has a record of it. */
export const findAccount = (store: Store, user: string): Account | undefined => {
  const account = store.accounts.get(user)
  return isKept(store, account) ? account : undefined
}

/** The account, or the chain's refusal. */
export const requireAccount = (store: Store, user: string): Account =>
  findAccount(store, user) ?? notFound("UserState", user)

/** The accounts on record, or those after `start`, in order of address. */
export function* keptAccounts(store: Store, start?: string): Generator<[string, Account], void> {
  for (const entry of store.accounts.entries(start)) if (isKept(store, entry[1])) yield entry
}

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

/** The fields that every event about an order has. */
export const orderEventFields = (order: Order): PrintableObject => ({
  order_id: order.id.toString(),
  pair_id: order.pairId,
  user: order.user,
  client_order_id: order.clientOrderId?.toString(),
})

/** Says why an order left the book. */
export const announceRemoval = (context: MutableContext, order: Order, reason: RemovalReason): void =>
  emit(context, "order_removed", { ...orderEventFields(order), reason })

/** Takes an order off the book and says why. */
export const removeOrder = (store: Store, context: MutableContext, order: Order, reason: RemovalReason): void => {
  dropOrder(store, order)
  announceRemoval(context, order, reason)
}

/** Where a bid and an ask share a client id, this finds the bid. */
export const findByClientId = ({ book }: Store, user: string, clientOrderId: bigint): Order | undefined =>
  book.findByAlias(clientKey(user, true, clientOrderId)) ?? book.findByAlias(clientKey(user, false, clientOrderId))

/** Cancels one of the sender's resting orders, or all. Conditional orders stay. */
export const cancelOrders = (store: Store, context: ExecuteContext, cancel: Cancel): void => {
  const { sender } = context
  if (cancel.by === "all") {
    requireAccount(store, sender)
    for (const order of store.book.ordersOf(sender)) removeOrder(store, context, order, "canceled")
    return
  }
  const order =
    cancel.by === "id"
      ? (store.book.find(cancel.id) ?? refuse(`order not found with id ${cancel.id}`))
      : (findByClientId(store, sender, cancel.id) ??
        refuse(`order not found with user ${sender} and client_order_id ${cancel.id}`))
  if (order.user !== sender) refuse("you are not the owner of this order")
  removeOrder(store, context, order, "canceled")
}
