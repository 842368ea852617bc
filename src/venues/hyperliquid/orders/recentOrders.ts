/** What this client's orders have come to, whether or not their callers still wait. A node that lags shows less. */
import * as BigDecimal from "effect/BigDecimal"
import * as Either from "effect/Either"
import { RecentMap } from "../../../internal/recentMap.js"
import type * as Market from "../../../schema/market/Market.js"
import type { Prepared, Ran } from "../sending/context.js"
import type { Orders, SentOrder, Trace } from "../sending/journalRow.js"
import type { Action, WireOrder } from "../signing.js"
import { type PlacedOrder, placedByRole } from "./placedOrder.js"

export interface RecentOrder {
  readonly asset: Market.Asset
  readonly sent: SentOrder
  /** `undefined` for one that is known only from the journal. */
  readonly isTrigger: boolean | undefined
  readonly orderId?: number | undefined
  /** The order before it with the same `clientOrderId`. */
  readonly earlierOrderId?: number | undefined
  /** The venue's time when it was sent. */
  readonly at: number
  /** `unconfirmed`: it can no longer run, and may have. */
  state: "sending" | "unconfirmed" | "open" | "gone"
}

/** A change that this client made to the account. By the venue's time `by`, any node has it. */
export type Change =
  /** `wires` has the order and its stops. It is empty for a result from the journal, which may be old. */
  | { readonly _tag: "Placed"; readonly placed: PlacedOrder; readonly wires: ReadonlyArray<WireOrder> }
  | {
      readonly _tag: "Gone"
      readonly orderId: string
      readonly how: "cancelled" | "replaced" | "missed"
      readonly by: number
    }
  | { readonly _tag: "Unknown"; readonly coin: string; readonly by: number }

/** The venue looks for an id only in the market that it is told. `at` is when the action was signed. */
type Gone = (id: number | string, coin: string, how: "cancelled" | "replaced" | "missed", at: number) => void
type Tell = (change: Change) => void

export interface RecentOrders {
  /** The newest with this id. */
  readonly get: (id: number | string) => RecentOrder | undefined
  readonly sending: (prepared: Prepared, at: number) => void
  readonly ran: (ran: Ran) => void
  /** For an action with no result: one that never ran, or one that is being looked for. */
  readonly ended: (trace: Trace, how: "notRun" | "unconfirmed") => void
  /** For one that a search could not settle. */
  readonly unknown: (trace: Trace, signedAt: number) => void
  /** Notes the venue's id of a stop, which its reply left out. */
  readonly identify: (clientOrderId: string, orderId: number) => void
  /** Call it before a cancel leaves, and what it gives with the result. */
  readonly cancelling: () => Gone
  /** Those that were sent after a time of the venue's, and are not known to have gone. */
  readonly mayBeOpen: (since: number) => ReadonlyArray<RecentOrder>
  /** Those of them that have no id from the venue: stops that wait, and orders whose reply was lost. */
  readonly withNoId: () => Iterable<RecentOrder>
  /** The newest in a market that traded as it was placed. */
  readonly lastTraded: (coin: string) => RecentOrder | undefined
  /** Each is called before an action leaves. What it gives hears of that action's changes before their caller does. */
  readonly listeners: Set<() => Tell>
}

/** Twice the most orders that an account can have open. */
const capacity = 10_000
const mostWithNoId = 500

const wiresOf = (action: Action | undefined): ReadonlyArray<WireOrder> =>
  action?.type === "order"
    ? action.orders
    : action?.type === "batchModify"
      ? action.modifies.map(({ order }) => order)
      : []

/** `lifeMillis` is how long after it was signed an action can run. */
export const makeRecentOrders = (lifeMillis: number): RecentOrders => {
  const byClientId = new RecentMap<string, RecentOrder>(capacity)
  const byOrderId = new RecentMap<number, RecentOrder>(capacity)
  const withNoId = new RecentMap<string, RecentOrder>(mostWithNoId)
  const traded = new Map<string, RecentOrder>()
  const heard = new WeakSet<Ran>()
  const listeners: RecentOrders["listeners"] = new Set()

  const onSend = (): Tell => {
    const all = [...listeners].map((listener) => listener())
    return (change) => {
      for (const tell of all) tell(change)
    }
  }
  const tells = new WeakMap<Trace, Tell>()
  const get: RecentOrders["get"] = (id) => (typeof id === "string" ? byClientId.get(id) : byOrderId.get(id))

  const put = (order: RecentOrder): void => {
    const { sent, orderId, state } = order
    byClientId.set(sent.clientOrderId, order)
    if (orderId !== undefined) byOrderId.set(orderId, order)
    if (orderId === undefined && (state === "open" || state === "unconfirmed")) withNoId.set(sent.clientOrderId, order)
    else withNoId.delete(sent.clientOrderId)
  }

  const gone =
    (tell: Tell): Gone =>
    (id, coin, how, at) => {
      const order = get(id)
      if (order !== undefined && order.asset.assetId !== coin) return
      // One that is not found may still be on its way.
      if (order !== undefined && (how !== "missed" || order.state !== "sending")) {
        order.state = "gone"
        withNoId.delete(order.sent.clientOrderId)
      }
      const orderId = typeof id === "number" ? id : order?.orderId
      if (orderId !== undefined) tell({ _tag: "Gone", orderId: String(orderId), how, by: at + lifeMillis })
    }

  const ran = (trace: Orders, result: Ran): void => {
    const [{ asset, orders }, { action }, tell] = [trace, result, tells.get(trace) ?? onSend()]
    const [byRole, wires] = [placedByRole(result), wiresOf(action)]
    const { order: entry, ...stops } = byRole
    const replaced = action?.type === "batchModify" ? action.modifies[0]?.oid : undefined
    if (replaced !== undefined && entry?._tag === "Right")
      gone(tell)(replaced, asset.assetId, "replaced", result.signedAt)
    for (const [at, sent] of orders.entries()) {
      const before = byClientId.get(sent.clientOrderId)
      const each = byRole[sent.role]
      const placed = each?._tag === "Right" ? each.right : undefined
      const orderId = placed?.orderId === undefined ? undefined : Number(placed.orderId)
      const isOpen = placed !== undefined && placed.status !== "FILLED" && placed.status !== "CANCELLED"
      const isTrigger = sent.role !== "order" || (wires[at] && "trigger" in wires[at].t)
      const { earlierOrderId } = before ?? {}
      const order: RecentOrder = {
        asset,
        sent,
        isTrigger,
        orderId,
        earlierOrderId,
        at: result.signedAt,
        state: isOpen ? "open" : "gone",
      }
      put(order)
      const hasTraded = placed !== undefined && !BigDecimal.isZero(placed.filledSize)
      if (hasTraded && (orderId ?? -1) > (traded.get(asset.assetId)?.orderId ?? -1)) traded.set(asset.assetId, order)
    }
    const first =
      entry === undefined ? Object.values(stops) : [Either.map(entry, (placed) => ({ ...placed, ...stops }))]
    for (const each of first) if (each._tag === "Right") tell({ _tag: "Placed", placed: each.right, wires })
  }

  return {
    get,
    sending: ({ trace, action }, at) => {
      if (trace.kind !== "orders") return
      tells.set(trace, onSend())
      const wires = wiresOf(action)
      for (const [place, sent] of trace.orders.entries()) {
        const before = byClientId.get(sent.clientOrderId)
        const earlierOrderId = before?.orderId ?? before?.earlierOrderId
        const isTrigger = wires[place] && "trigger" in wires[place].t
        put({ asset: trace.asset, sent, isTrigger, earlierOrderId, at, state: "sending" })
      }
    },
    ran: (result) => {
      if (result.trace.kind === "orders" && !heard.has(result)) ran(result.trace, result)
      heard.add(result)
    },
    ended: (trace, how) => {
      if (trace.kind !== "orders") return
      for (const sent of trace.orders) {
        const unheardOf = { asset: trace.asset, sent, isTrigger: undefined, at: Number.POSITIVE_INFINITY }
        const order = byClientId.get(sent.clientOrderId)
        // One that never ran may be signed again.
        const state = how === "notRun" ? "sending" : how
        if (order?.orderId === undefined && order?.state !== "gone") put({ ...(order ?? unheardOf), state })
      }
    },
    unknown: (trace, signedAt) =>
      trace.kind === "orders"
        ? onSend()({ _tag: "Unknown", coin: trace.asset.assetId, by: signedAt + lifeMillis })
        : undefined,
    identify: (clientOrderId, orderId) => {
      const order = withNoId.get(clientOrderId)
      if (order?.state === "open") put({ ...order, orderId })
    },
    cancelling: () => gone(onSend()),
    mayBeOpen: (since) =>
      [...new Set([...byClientId.values(), ...byOrderId.values()])].filter(
        ({ state, at, sent }) => (state === "open" || state === "unconfirmed") && at > since && !sent.isImmediate,
      ),
    withNoId: () => withNoId.values(),
    lastTraded: (coin) => traded.get(coin),
    listeners,
  }
}
