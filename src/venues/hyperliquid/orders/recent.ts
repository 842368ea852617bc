/** The orders that this client sent lately. A node that lags does not list them yet, and `cancelAll` must not miss them. */
import { RecentMap } from "../../../internal/recentMap.js"
import type { Orders } from "../sending/attempt.js"
import type { Ran } from "../sending/part.js"
import { placedByRole } from "./placed.js"

export interface RecentOrder {
  readonly coin: string
  readonly clientOrderId: string
  readonly orderId?: string | undefined
  /** The venue's time when it was sent. */
  readonly at: number
  mayBeOpen: boolean
}

export interface RecentOrders {
  readonly get: (clientOrderId: string) => RecentOrder | undefined
  readonly sending: (orders: Orders, at: number) => void
  readonly ran: (ran: Ran) => void
  readonly gone: (id: number | string) => void
  /** Those that a node at this time may not list. */
  readonly unlistedAt: (time: number) => ReadonlyArray<RecentOrder>
}

/** Twice the most orders that an account can have open. */
const capacity = 10_000
/** Longer than an order takes to go out and expire, with room for one node to lag behind another. */
const recentMillis = 120_000

export const makeRecentOrders = (): RecentOrders => {
  const byClientId = new RecentMap<string, RecentOrder>(capacity)
  const byOrderId = new RecentMap<string, RecentOrder>(capacity)
  return {
    get: (clientOrderId) => byClientId.get(clientOrderId),
    sending: ({ asset, orders }, at) => {
      for (const { clientOrderId } of orders) {
        const orderId = byClientId.get(clientOrderId)?.orderId
        byClientId.set(clientOrderId, { coin: asset.assetId, clientOrderId, orderId, at, mayBeOpen: true })
      }
    },
    ran: (ran) => {
      const { trace, signedAt: at } = ran
      if (trace.kind !== "orders") return
      const byRole = placedByRole(ran)
      for (const { role, clientOrderId } of trace.orders) {
        const order = byRole[role]?._tag === "Right" ? byRole[role].right : undefined
        // A refused order leaves open whichever earlier one has its id.
        if (order === undefined && trace.chosenId?.earlierOrderId !== undefined) continue
        const mayBeOpen = order !== undefined && order.status !== "FILLED" && order.status !== "CANCELLED"
        const recent = { coin: trace.asset.assetId, clientOrderId, orderId: order?.orderId, at, mayBeOpen }
        byClientId.set(clientOrderId, recent)
        if (recent.orderId !== undefined) byOrderId.set(recent.orderId, recent)
      }
    },
    gone: (id) => {
      const recent = typeof id === "string" ? byClientId.get(id) : byOrderId.get(String(id))
      if (recent !== undefined) recent.mayBeOpen = false
    },
    unlistedAt: (time) => [...byClientId.values()].filter(({ mayBeOpen, at }) => mayBeOpen && at + recentMillis > time),
  }
}
