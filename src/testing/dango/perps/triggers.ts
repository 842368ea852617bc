import type { MutableContext } from "../contract.js"
import { directions } from "./accounts.js"
import { clearSlot, removeConditional, type Slot, slotEventFields } from "./conditional.js"
import type { Submit } from "./messages.js"
import { unlessRefused } from "./refusals.js"
import { type RemovalReason, resizeReduceOnly } from "./resting.js"
import type { Store } from "./store.js"
import { placeOrder } from "./submit.js"
import { emit } from "./wire.js"

/** Fires a conditional order as a reduce-only market order, or gives the reason why it came to nothing. */
const fire = (store: Store, context: MutableContext, slot: Slot): RemovalReason | undefined => {
  const { user, pairId } = slot
  const pair = store.pair(pairId)
  const position = store.accounts.position(user, pairId)
  // An earlier trigger of the same round may have closed the position.
  const order = position?.[slot.direction]
  if (position === undefined || order === undefined) return "position_closed"
  const size = order.size ?? -position.size
  if (size * position.size > 0n) return "position_closed"
  if (order.maxSlippage > pair.param.max_market_slippage) return "slippage_cap_tightened"

  clearSlot(store, slot)
  emit(context, "conditional_order_triggered", {
    ...slotEventFields(slot),
    trigger_price: order.triggerPrice,
    oracle_price: pair.indexPrice,
  })
  const kind = { type: "market", maxSlippage: order.maxSlippage } as const
  const request: Submit = { type: "submit", pairId, size, kind, reduceOnly: true, tp: undefined, sl: undefined }
  const placement = unlessRefused(() => store.journal.atomically(() => placeOrder(store, context, user, request)))
  if (placement === undefined) return "slippage_exceeded"
  for (const trader of placement.traders) resizeReduceOnly(store, context, trader, pairId)
  return undefined
}

/** Fires, once, every take-profit and stop-loss that its pair's index price has reached. */
export const fireTriggers = (store: Store, context: MutableContext): void => {
  for (const { id: pairId, indexPrice } of store.pairs()) {
    for (const direction of directions) {
      for (const user of store.accounts.triggeredAt(pairId, direction, indexPrice)) {
        const slot = { user, pairId, direction }
        const failure = fire(store, context, slot)
        if (failure !== undefined) removeConditional(store, context, slot, failure)
      }
    }
  }
}
