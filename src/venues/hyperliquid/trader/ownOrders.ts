/** The client's own orders, in the neutral form that the account is kept in. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Signal } from "../../../internal/signal.js"
import type * as Market from "../../../schema/market/Market.js"
import type { VenueAccount } from "../../../trading/trader/venue.js"
import type { PlacedOrder } from "../orders/placedOrder.js"
import { wholePosition } from "../orders/prepare.js"
import type { Change, RecentOrder, RecentOrders } from "../orders/recentOrders.js"
import type { SendContext } from "../sending/context.js"
import type { WireOrder } from "../signing.js"
import type { AccountCopy } from "./accountCopy.js"
import { onPlaced, onRemoved } from "./copyOrders.js"

type Holdings = ReturnType<VenueAccount["known"]>

/** What a reply leaves out. With no `timeInForce`, it was a market order. */
export type Terms = Pick<Market.Order, "type" | "timeInForce" | "triggerPrice" | "isPositionStop"> & {
  readonly reduceOnly: boolean
}

const zero = BigDecimal.make(0n, 0)
const rawStatuses = { OPEN: "open", WAITING: "open", PARTIALLY_FILLED: "open", FILLED: "filled", CANCELLED: "canceled" }
const timesInForce = { Gtc: "GTC", Ioc: "IOC", Alo: "POST" } as const

/** Nothing for a stop that has no id yet. */
export const toOrder = (placed: PlacedOrder, terms: Terms): Market.Order | undefined => {
  const { orderId, clientOrderId, asset, side, size, price, filledSize, status, signedAt } = placed
  if (orderId === undefined) return undefined
  return {
    orderId,
    clientOrderId,
    asset,
    side,
    ...(terms.timeInForce === undefined ? { type: "MARKET", timeInForce: "IOC" } : { type: "LIMIT", price }),
    originalSize: size,
    remainingSize: BigDecimal.subtract(size, filledSize),
    filledSize,
    ...terms,
    ...(terms.triggerPrice && { triggerPrice: BigDecimal.normalize(terms.triggerPrice) }),
    isTrigger: terms.triggerPrice !== undefined,
    status,
    rawStatus: rawStatuses[status],
    createdAt: signedAt,
    updatedAt: signedAt,
  }
}

export const termsOf = ({ s, r: reduceOnly, t }: Pick<WireOrder, "s" | "r" | "t">): Terms => {
  if ("limit" in t) return { reduceOnly, timeInForce: timesInForce[t.limit.tif] }
  const { isMarket, triggerPx, tpsl } = t.trigger
  return {
    reduceOnly,
    type: `${tpsl === "tp" ? "TAKE_PROFIT" : "STOP"}_${isMarket ? "MARKET" : "LIMIT"}`,
    ...(!isMarket && { timeInForce: "GTC" }),
    triggerPrice: BigDecimal.unsafeFromString(triggerPx),
    ...(s === wholePosition && { isPositionStop: true }),
  }
}

/** Tells the account's copy of all that the client does, through a `Trader` or not, for the life of the scope. */
export const followOwnOrders = (
  { recent, lifeMillis }: SendContext,
  copy: AccountCopy,
  signal: Signal,
): Effect.Effect<void, never, Scope.Scope> => {
  const onSend = () => {
    // It tells which reads can already hold the action.
    const sent = copy.stamp()
    return (change: Change): void => {
      if (change._tag === "Gone") onRemoved(copy, change.orderId, change.how, change.by, sent)
      else if (change._tag === "Unknown") copy.unseen(change.coin, change.by)
      else if (change.placed.asset.market === "perp") {
        const { placed, wires } = change
        const terms = new Map(wires.map((wire) => [wire.c, termsOf(wire)]))
        const order = toOrder(placed, terms.get(placed.clientOrderId) ?? { reduceOnly: false, timeInForce: "GTC" })
        onPlaced(copy, order, placed, terms, placed.signedAt.epochMillis + lifeMillis, sent)
      }
      signal.notify()
    }
  }
  return Effect.asVoid(
    Effect.acquireRelease(
      Effect.sync(() => recent.listeners.add(onSend)),
      () => Effect.sync(() => recent.listeners.delete(onSend)),
    ),
  )
}

const byClientId = ({ asset, sent, isTrigger }: RecentOrder): Market.Order => ({
  orderId: sent.clientOrderId,
  clientOrderId: sent.clientOrderId,
  asset,
  side: sent.side,
  originalSize: sent.size,
  remainingSize: sent.size,
  filledSize: zero,
  ...(isTrigger !== undefined && { isTrigger }),
  ...(sent.role !== "order" && { isTrigger: true, reduceOnly: true }),
  status: "OPEN",
  rawStatus: "open",
  createdAt: DateTime.unsafeMake(0),
  updatedAt: DateTime.unsafeMake(0),
})

/**
 * Adds what the client has sent and heard no id for, so that an exit needs no read to take it: an order, under its
 * client id, and the position that an order whose reply was lost may have opened.
 */
export const withUnconfirmed = (known: Holdings, recent: RecentOrders): Holdings => {
  const own = [...recent.withNoId()].filter(({ asset }) => asset.market === "perp")
  if (own.length === 0) return known
  const listed = new Set(known.openOrders.map(({ clientOrderId }) => clientOrderId))
  const orders = own.filter(({ sent }) => !sent.isImmediate && !listed.has(sent.clientOrderId)).map(byClientId)
  const positions = new Map(known.positions.map((position) => [position.asset.assetId, position]))
  for (const { asset, sent, state } of own) {
    if (state !== "unconfirmed" || !sent.isImmediate || positions.has(asset.assetId)) continue
    const figures = { entryPrice: sent.price, markPrice: sent.price, unrealizedPnl: zero, marginUsed: zero }
    const side = sent.side === "BUY" ? "LONG" : "SHORT"
    positions.set(asset.assetId, { asset, side, size: sent.size, ...figures, leverage: 1, marginMode: "CROSS" })
  }
  return { openOrders: [...known.openOrders, ...orders], positions: [...positions.values()] }
}
