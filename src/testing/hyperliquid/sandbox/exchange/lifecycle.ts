/** Where an order is while it is open, and what follows when it ends. */
import { closingPart } from "../../../engine/positions.js"
import { dropOrder } from "../../../engine/resting.js"
import type { Trigger } from "../../../engine/triggers.js"
import type { Order } from "../records.js"
import { isHouse, type Venue } from "../venue.js"

/** Puts an order's status in the block. */
export const note = (venue: Venue, order: Order, status: string, isSilent = false): void => {
  venue.block.coins.add(order.pairId)
  if (isHouse(order.user)) return
  venue.block.users.add(order.user)
  venue.block.orders.push({ order, status, time: venue.now, isSilent })
}

/** Announces an order that the venue has accepted. A cloid does not de-duplicate: it names the newest order. */
export const announce = (venue: Venue, order: Order): void => {
  if (order.cloid !== undefined) venue.user(order.user).cloids.set(order.cloid, order.id)
  note(venue, order, "open")
}

/** One of a user's open orders, by oid or by cloid. */
export const findOpen = (venue: Venue, user: string, ref: bigint | number | string): Order | undefined => {
  const { cloids, waiting } = venue.user(user)
  const id = typeof ref === "string" ? cloids.get(ref) : BigInt(ref)
  const order = id === undefined ? undefined : (venue.book.find(id) ?? waiting.get(id))
  return order?.user === user ? order : undefined
}

export const openOrders = (venue: Venue, user: string): Array<Order> => [
  ...venue.book.ordersOf(user),
  ...venue.user(user).waiting.values(),
]

/** The mark that a trigger order waits for, if it still waits. */
export const triggerOf = ({ id, user, pairId, trigger }: Order): Trigger | undefined =>
  trigger === undefined || trigger.hasFired
    ? undefined
    : { id, user, pairId, direction: trigger.direction, triggerPrice: trigger.triggerPrice }

/** Whether an order is an exit whose entry is still open. */
export const awaitsEntry = (venue: Venue, { id, group }: Order): boolean =>
  group?.entryId !== undefined && group.entryId !== id && venue.book.find(group.entryId) !== undefined

/** Whether the user has a position on the other side of an order. */
export const canReduce = (venue: Venue, { user, pairId, isBid }: Order): boolean =>
  closingPart(isBid ? 1n : -1n, venue.accounts.positionSize(user, pairId)) !== 0n

export const arm = (venue: Venue, order: Order): void => {
  const trigger = triggerOf(order)
  if (trigger !== undefined) venue.triggers.put(trigger)
}

/** Takes an order off the book or out of the triggers, and says nothing. */
export const withdraw = (venue: Venue, order: Order): void => {
  const trigger = triggerOf(order)
  if (trigger === undefined) dropOrder(venue, order)
  else {
    venue.triggers.remove(trigger)
    venue.user(order.user).waiting.delete(order.id)
  }
}

/** Ends an order that is no longer on the book, and arms or cancels the exits of its group. */
export const endOrder = (venue: Venue, order: Order, status: string): void => {
  const { id, user, cloid, group, size, originalSize } = order
  const { cloids } = venue.user(user)
  if (cloid !== undefined && cloids.get(cloid) === id) cloids.delete(cloid)
  note(venue, order, status)

  const isPartlyFilled = size !== originalSize && size !== -originalSize
  for (const exitId of group?.exitIds ?? []) {
    const exit = findOpen(venue, user, exitId)
    if (exit === undefined) continue
    if (id !== group?.entryId) {
      if (status === "filled") cancel(venue, exit, "siblingFilledCanceled")
    } else if (status === "filled" || (status === "marginCanceled" && isPartlyFilled)) arm(venue, exit)
    else cancel(venue, exit, status)
  }
}

export const cancel = (venue: Venue, order: Order, status: string): void => {
  withdraw(venue, order)
  endOrder(venue, order, status)
}

/** Cancels those of these orders that are still open. One's end can take others with it. */
export const cancelEach = (venue: Venue, orders: ReadonlyArray<Order>, status: string): void => {
  for (const { user, id } of orders) {
    const order = findOpen(venue, user, id)
    if (order !== undefined) cancel(venue, order, status)
  }
}
