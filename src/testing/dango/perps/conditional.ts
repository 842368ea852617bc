import type { Position } from "../../../simulation/engine/accounts.js"
import type { Settlement } from "../../../simulation/engine/positions.js"
import type { Direction } from "../../../simulation/engine/triggers.js"
import type { ExecuteContext, MutableContext } from "../contract.js"
import { print } from "./fixed.js"
import type { CancelConditional, SubmitConditional, Trigger } from "./messages.js"
import { emit, type PrintableObject } from "./perpsWire.js"
import { checkSlippage } from "./prices.js"
import { refuse } from "./refusals.js"
import { type RemovalReason, requireAccount } from "./resting.js"
import type { ConditionalOrder, Order, Store } from "./store.js"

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

const requirePosition = (store: Store, user: string, pairId: string): Position =>
  store.accounts.position(user, pairId) ?? refuse(`no position in pair ${pairId}`)

/** The order that waits in a slot. */
export const inSlot = (store: Store, { user, pairId, direction }: Slot): ConditionalOrder | undefined =>
  store.conditionals.of(user, pairId).find((order) => order.direction === direction)

/** Fills or empties a slot, with no event. */
export const setSlot = (store: Store, slot: Slot, trigger: Trigger | undefined): void => {
  const before = inSlot(store, slot)
  if (before !== undefined) store.conditionals.remove(before)
  if (trigger !== undefined) store.conditionals.put({ ...slot, ...trigger, id: store.nextOrderId() })
}

/** A position that a trade closed or flipped takes its conditional orders with it, with no event. */
export const clearIfClosed = (store: Store, { user, pairId }: Omit<Slot, "direction">, trade: Settlement): void => {
  if (trade.closingSize === 0n || trade.positionSize !== trade.openingSize) return
  for (const order of store.conditionals.of(user, pairId)) store.conditionals.remove(order)
}

/** Empties a slot and says why. */
export const removeConditional = (store: Store, context: MutableContext, slot: Slot, reason: RemovalReason): void => {
  setSlot(store, slot, undefined)
  emit(context, "conditional_order_removed", { ...slotEventFields(slot), reason })
}

/** Moves the `tp` and `sl` of an order that just filled onto its position. Both slots are overwritten. */
export const attachTriggers = (
  store: Store,
  context: MutableContext,
  { user, pairId, isBid, tp, sl }: Pick<Order, "user" | "pairId" | "isBid" | "tp" | "sl">,
): void => {
  const position = store.accounts.position(user, pairId)
  if ((tp ?? sl) === undefined || position === undefined || position.size > 0n !== isBid) return
  setSlot(store, { user, pairId, direction: "above" }, isBid ? tp : sl)
  setSlot(store, { user, pairId, direction: "below" }, isBid ? sl : tp)
  if (tp !== undefined) announce(context, { user, pairId, direction: isBid ? "above" : "below" }, tp)
  if (sl !== undefined) announce(context, { user, pairId, direction: isBid ? "below" : "above" }, sl)
}

/** Sets a take-profit or stop-loss on the sender's position, in place of the slot's old one. */
export const submitConditional = (store: Store, context: ExecuteContext, request: SubmitConditional): void => {
  const { pairId, direction, trigger } = request
  const user = context.sender
  store.requireTrading()
  requireAccount(store, user)
  const pair = store.pair(pairId)
  if (trigger.triggerPrice <= 0n) refuse(`price must be positive: ${print(trigger.triggerPrice)}`)
  checkSlippage(pair, trigger.maxSlippage)
  const position = requirePosition(store, user, pairId)
  if (trigger.size !== undefined && trigger.size * position.size >= 0n) refuse("size must oppose position direction")
  setSlot(store, { user, pairId, direction }, trigger)
  announce(context, { user, pairId, direction }, trigger)
}

/** Cancels one of the sender's conditional orders, those of a pair, or all. */
export const cancelConditional = (store: Store, context: ExecuteContext, request: CancelConditional): void => {
  const { pairId, direction } = request
  requireAccount(store, context.sender)
  if (pairId !== undefined) requirePosition(store, context.sender, pairId)
  const slots = store.conditionals
    .of(context.sender, pairId)
    .filter((slot) => slot.direction === (direction ?? slot.direction))
  if (direction !== undefined && slots.length === 0) refuse(`no conditional order ${direction} for pair ${pairId}`)
  for (const slot of slots) removeConditional(store, context, slot, "canceled")
}
