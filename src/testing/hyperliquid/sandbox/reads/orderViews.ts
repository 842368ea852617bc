/** Orders in wire form. */
import type { JsonObject } from "../../../../schema/Json.js"
import { abs } from "../../../engine/fixed.js"
import { print, printSigned } from "../numbers.js"
import type { Order, OrderState } from "../records.js"
import type { History } from "./replica.js"

/** As `openOrders` and the socket give it. */
export const briefOrder = (order: Order): JsonObject => ({
  coin: order.pairId,
  side: order.isBid ? "B" : "A",
  limitPx: print(order.price),
  sz: print(abs(order.size)),
  oid: Number(order.id),
  timestamp: order.createdAt,
  origSz: print(order.originalSize),
  cloid: order.cloid,
  reduceOnly: order.reduceOnly || undefined,
})

const typeOf = ({ trigger, tif }: Order): string => {
  if (trigger === undefined) return tif === "FrontendMarket" ? "Market" : "Limit"
  return `${trigger.tpsl === "tp" ? "Take Profit" : "Stop"} ${trigger.isMarket ? "Market" : "Limit"}`
}

const conditionOf = ({ trigger }: Order): string => {
  if (trigger === undefined) return "N/A"
  return trigger.hasFired ? "Triggered" : `Price ${trigger.direction} ${printSigned(trigger.triggerPrice)}`
}

/** With its type and trigger. An open entry has its exits as `children`. */
const fullOrder = (history: History, order: Order): JsonObject => {
  const { id, group, trigger } = order
  const waitsFor = trigger?.hasFired === false ? trigger.triggerPrice : undefined
  const exitIds = group?.entryId === id && history.open.has(id) ? group.exitIds : []
  return {
    ...briefOrder(order),
    triggerCondition: conditionOf(order),
    isTrigger: waitsFor !== undefined,
    triggerPx: print(waitsFor ?? 0n),
    children: exitIds.flatMap((exitId) => history.open.get(exitId) ?? []).map((exit) => fullOrder(history, exit.order)),
    isPositionTpsl: group !== undefined && group.entryId === undefined,
    reduceOnly: order.reduceOnly,
    orderType: typeOf(order),
    tif: order.tif ?? null,
    cloid: order.cloid ?? null,
  }
}

/** Newest first. */
export const openOrdersView = (history: History): Array<JsonObject> =>
  Array.from(history.open.values(), ({ order }) => fullOrder(history, order)).reverse()

export const pastOrder = (history: History, state: OrderState): JsonObject =>
  withStatus(state, fullOrder(history, state.order))

export const withStatus = ({ status, time }: OrderState, order: JsonObject): JsonObject => ({
  order,
  status,
  statusTimestamp: time,
})
