/** The orders that this client sent lately, which a node that lags does not show yet. */
import * as BigDecimal from "effect/BigDecimal"
import { RecentMap } from "../../../internal/recentMap.js"
import type { Orders } from "../sending/attempt.js"
import type { Ran } from "../sending/part.js"
import { dexOf } from "./instrument.js"
import { placedByRole } from "./placed.js"

export interface RecentOrder {
  readonly coin: string
  readonly clientOrderId: string
  readonly orderId?: number | undefined
  /** The order before it with the same `clientOrderId`. */
  readonly earlierOrderId?: number | undefined
  /** The venue's time when it was sent. */
  readonly at: number
  mayBeOpen: boolean
}

export interface RecentOrders {
  /** The newest with this id. */
  readonly get: (clientOrderId: string) => RecentOrder | undefined
  readonly sending: (orders: Orders, at: number) => void
  readonly ran: (ran: Ran) => void
  /** The venue looks for an id only in the market that it is told. */
  readonly gone: (id: number | string, coin: string) => void
  /** Those that a node at this time may not list. */
  readonly unlistedAt: (time: number) => ReadonlyArray<RecentOrder>
  /** The newest in a market that traded as it was placed. */
  readonly lastTraded: (coin: string) => RecentOrder | undefined
  /** Each that was ever sent an order. */
  readonly dexes: ReadonlySet<string>
}

/** Twice the most orders that an account can have open. */
const capacity = 10_000
/** Longer than an order takes to go out and expire, with room for one node to lag behind another. */
const recentMillis = 120_000

export const makeRecentOrders = (): RecentOrders => {
  const byClientId = new RecentMap<string, RecentOrder>(capacity)
  const byOrderId = new RecentMap<number, RecentOrder>(capacity)
  const traded = new Map<string, RecentOrder>()
  const dexes = new Set<string>()
  return {
    get: (clientOrderId) => byClientId.get(clientOrderId),
    sending: ({ asset: { assetId: coin }, orders }, at) => {
      dexes.add(dexOf(coin))
      for (const { clientOrderId } of orders) {
        const before = byClientId.get(clientOrderId)
        const earlierOrderId = before?.orderId ?? before?.earlierOrderId
        byClientId.set(clientOrderId, { coin, clientOrderId, earlierOrderId, at, mayBeOpen: true })
      }
    },
    ran: (ran) => {
      const { trace, signedAt: at } = ran
      if (trace.kind !== "orders") return
      const coin = trace.asset.assetId
      const byRole = placedByRole(ran)
      dexes.add(dexOf(coin))
      for (const { role, clientOrderId } of trace.orders) {
        const order = byRole[role]?._tag === "Right" ? byRole[role].right : undefined
        const orderId = order?.orderId === undefined ? undefined : Number(order.orderId)
        const mayBeOpen = order !== undefined && order.status !== "FILLED" && order.status !== "CANCELLED"
        const { earlierOrderId } = byClientId.get(clientOrderId) ?? {}
        const recent = { coin, clientOrderId, orderId, earlierOrderId, at, mayBeOpen }
        byClientId.set(clientOrderId, recent)
        if (order === undefined || orderId === undefined) continue
        byOrderId.set(orderId, recent)
        if (!BigDecimal.isZero(order.filledSize) && orderId > (traded.get(coin)?.orderId ?? -1))
          traded.set(coin, recent)
      }
    },
    gone: (id, coin) => {
      const recent = typeof id === "string" ? byClientId.get(id) : byOrderId.get(id)
      if (recent?.coin === coin) recent.mayBeOpen = false
    },
    unlistedAt: (time) =>
      [...new Set([...byClientId.values(), ...byOrderId.values()])].filter(
        ({ mayBeOpen, at }) => mayBeOpen && at + recentMillis > time,
      ),
    lastTraded: (coin) => traded.get(coin),
    dexes,
  }
}
