import type { Json } from "../../../schema/Json.js"
import { resizeReduceOnly } from "../../engine/resting.js"
import { directions } from "../../engine/triggers.js"
import type { MutableContext } from "../contract.js"
import { inSlot, removeConditional, type Slot, setSlot, slotEventFields } from "./conditional.js"
import type { Submit } from "./messages.js"
import { unlessRefused } from "./refusals.js"
import type { RemovalReason } from "./resting.js"
import type { Store } from "./store.js"
import { type Placement, placeOrder } from "./submit.js"
import { startTrading } from "./trading.js"
import { emit } from "./wire.js"

/**
 * Places an order, or undoes it. Of an order that fills nothing, the chain undoes the state and not the events:
 * the resting orders that it passed over are announced as removed, and stay on the book.
 */
const tryToPlace = (store: Store, context: MutableContext, user: string, request: Submit): Placement | undefined => {
  const events: Array<readonly [type: string, data: Json]> = []
  const held: MutableContext = { ...context, emit: (type, data) => events.push([type, data]) }
  const placement = unlessRefused(() => store.journal.atomically(() => placeOrder(store, held, user, request)))
  if (placement !== undefined || events.every(([type]) => type === "order_removed")) {
    for (const [type, data] of events) context.emit(type, data)
  }
  return placement
}

/** Fires a conditional order as a reduce-only market order, or gives the reason why it came to nothing. */
const fire = (store: Store, context: MutableContext, slot: Slot): RemovalReason | undefined => {
  const { user, pairId } = slot
  const pair = store.pair(pairId)
  const position = store.accounts.position(user, pairId)
  // An earlier trigger of the same round may have closed the position.
  const order = inSlot(store, slot)
  if (position === undefined || order === undefined) return "position_closed"
  const size = order.size ?? -position.size
  if (size * position.size > 0n) return "position_closed"
  if (order.maxSlippage > pair.param.max_market_slippage) return "slippage_cap_tightened"

  setSlot(store, slot, undefined)
  emit(context, "conditional_order_triggered", {
    ...slotEventFields(slot),
    trigger_price: order.triggerPrice,
    oracle_price: pair.indexPrice,
  })
  const kind = { type: "market", maxSlippage: order.maxSlippage } as const
  const request: Submit = { type: "submit", pairId, size, kind, reduceOnly: true, tp: undefined, sl: undefined }
  const placement = tryToPlace(store, context, user, request)
  if (placement === undefined) return "slippage_exceeded"
  const trading = startTrading(store, context, "order")
  for (const trader of placement.traders) resizeReduceOnly(trading, trader, pairId)
  return undefined
}

/** Fires, once, every take-profit and stop-loss that its pair's index price has reached. */
export const fireTriggers = (store: Store, context: MutableContext): void => {
  for (const { id: pairId, indexPrice } of store.pairs()) {
    for (const direction of directions) {
      for (const { user } of store.conditionals.reachedAt(pairId, direction, indexPrice)) {
        const slot = { user, pairId, direction }
        const failure = fire(store, context, slot)
        if (failure !== undefined) removeConditional(store, context, slot, failure)
      }
    }
  }
}
