import type { ExecuteContext, MutableContext } from "../contract.js"
import { type ConditionalOrder, directions, type Position } from "./accounts.js"
import type { Order } from "./book.js"
import { print } from "./fixed.js"
import { checkSlippage } from "./limits.js"
import type { CancelConditional, Direction, SubmitConditional, Trigger } from "./messages.js"
import { refuse } from "./refusals.js"
import type { RemovalReason } from "./resting.js"
import type { Store } from "./store.js"
import { emit, type PrintableObject } from "./wire.js"

/** Where a conditional order waits. A position has one slot in each direction. */
export interface Slot {
  readonly user: string
  readonly pairId: string
  readonly direction: Direction
}

/** The fields that every event about a conditional order has. */
export const slotEventFields = ({ user, pairId, direction }: Slot): PrintableObject => ({
  user,
  pair_id: pairId,
  trigger_direction: direction,
})

/** A take-profit or stop-loss under its wire names. */
export const triggerFields = (trigger: Trigger): PrintableObject => ({
  trigger_price: trigger.triggerPrice,
  max_slippage: trigger.maxSlippage,
  size: trigger.size,
})

const announce = (context: MutableContext, slot: Slot, trigger: Trigger): void =>
  emit(context, "conditional_order_placed", { ...slotEventFields(slot), ...triggerFields(trigger) })

const numbered = (store: Store, trigger: Trigger | undefined): ConditionalOrder | undefined =>
  trigger && { ...trigger, id: store.nextOrderId() }

const requirePosition = (store: Store, user: string, pairId: string): Position =>
  store.accounts.position(user, pairId) ?? refuse(`no position in pair ${pairId}`)

/** Empties a slot with no event. */
export const clearSlot = (store: Store, { user, pairId, direction }: Slot): void => {
  const position = store.accounts.position(user, pairId)
  if (position !== undefined) store.accounts.setPosition(user, pairId, { ...position, [direction]: undefined })
}

/** Empties a slot and says why. */
export const removeConditional = (store: Store, context: MutableContext, slot: Slot, reason: RemovalReason): void => {
  clearSlot(store, slot)
  emit(context, "conditional_order_removed", { ...slotEventFields(slot), reason })
}

/** The slots that a user has filled, by pair, above before below. */
export const filledSlots = (store: Store, user: string): Array<Slot> =>
  [...store.accounts.get(user).positions].flatMap(([pairId, position]) =>
    directions
      .filter((direction) => position[direction] !== undefined)
      .map((direction) => ({ user, pairId, direction })),
  )

/** Moves the `tp` and `sl` of an order that just filled onto its position. Both slots are overwritten. */
export const attachTriggers = (
  store: Store,
  context: MutableContext,
  { user, pairId, isBid, tp, sl }: Pick<Order, "user" | "pairId" | "isBid" | "tp" | "sl">,
): void => {
  const position = store.accounts.position(user, pairId)
  if ((tp ?? sl) === undefined || position === undefined || position.size > 0n !== isBid) return
  const above = numbered(store, isBid ? tp : sl)
  const below = numbered(store, isBid ? sl : tp)
  store.accounts.setPosition(user, pairId, { ...position, above, below })
  if (tp !== undefined) announce(context, { user, pairId, direction: isBid ? "above" : "below" }, tp)
  if (sl !== undefined) announce(context, { user, pairId, direction: isBid ? "below" : "above" }, sl)
}

/** Sets a take-profit or stop-loss on the sender's position, in place of the slot's old one. */
export const submitConditional = (store: Store, context: ExecuteContext, request: SubmitConditional): void => {
  const { pairId, direction, trigger } = request
  const user = context.sender
  store.requireTrading()
  store.accounts.require(user)
  const pair = store.pair(pairId)
  if (trigger.triggerPrice <= 0n) refuse(`price must be positive: ${print(trigger.triggerPrice)}`)
  checkSlippage(pair, trigger.maxSlippage)
  const position = requirePosition(store, user, pairId)
  if (trigger.size !== undefined && trigger.size * position.size >= 0n) refuse("size must oppose position direction")
  store.accounts.setPosition(user, pairId, { ...position, [direction]: numbered(store, trigger) })
  announce(context, { user, pairId, direction }, trigger)
}

/** Cancels one of the sender's conditional orders, those of a pair, or all. */
export const cancelConditional = (store: Store, context: ExecuteContext, request: CancelConditional): void => {
  const { pairId, direction } = request
  store.accounts.require(context.sender)
  if (pairId !== undefined) requirePosition(store, context.sender, pairId)
  const slots = filledSlots(store, context.sender).filter(
    (slot) => slot.pairId === (pairId ?? slot.pairId) && slot.direction === (direction ?? slot.direction),
  )
  if (direction !== undefined && slots.length === 0) refuse(`no conditional order ${direction} for pair ${pairId}`)
  for (const slot of slots) removeConditional(store, context, slot, "canceled")
}
