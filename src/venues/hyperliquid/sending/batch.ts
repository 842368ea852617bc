/** Which actions can become one, and what that one weighs. */
import type { Action } from "../signing/actions.js"

/** The most items in one action. */
export const largestBatch = 200

/**
 * Actions of one group can be merged. An entry with its TP/SL is a whole, and has none. Post-only orders stay apart,
 * since a block runs their actions before all others.
 */
export const groupOf = (action: Action): string | undefined => {
  switch (action.type) {
    case "order": {
      const isPostOnly = action.orders.every(({ t }) => "limit" in t && t.limit.tif === "Alo")
      return action.grouping === "na" ? `order ${isPostOnly}` : undefined
    }
    case "batchModify":
      return `batchModify ${action.a}`
    case "cancel":
    case "cancelByCloid":
      return `${action.type} ${action.f}`
    default:
      return undefined
  }
}

/** One action with the items of all, which are of one group. */
export const merge = (first: Action, all: ReadonlyArray<Action>): Action => {
  switch (first.type) {
    case "order":
      return { ...first, orders: all.flatMap((action) => (action.type === first.type ? action.orders : [])) }
    case "batchModify":
      return { ...first, modifies: all.flatMap((action) => (action.type === first.type ? action.modifies : [])) }
    case "cancel":
      return { ...first, cancels: all.flatMap((action) => (action.type === first.type ? action.cancels : [])) }
    case "cancelByCloid":
      return { ...first, cancels: all.flatMap((action) => (action.type === first.type ? action.cancels : [])) }
    default:
      return first
  }
}

export const itemsIn = (action: Action): number =>
  "orders" in action
    ? action.orders.length
    : "modifies" in action
      ? action.modifies.length
      : "cancels" in action
        ? action.cancels.length
        : 1

/** Against the limit of 1200 a minute. */
export const weightOf = (action: Action): number => 1 + Math.floor(itemsIn(action) / 40)
