/** What replies, frames and lists say of an account's orders, applied to its copy. An order only moves forward. */
import * as BigDecimal from "effect/BigDecimal"
import type * as Market from "../../../schema/market/Market.js"
import { toOrder } from "../neutral.js"
import type { PlacedOrder } from "../orders/placedOrder.js"
import type * as Wire from "../wire.js"
import { type AccountCopy, anywhere, noNames } from "./accountCopy.js"
import { idOf } from "./brackets.js"
import { onTrade } from "./copyPositions.js"
import { holdMillis, orderKinds, type Pending, type Stamp, type TermsById } from "./pending.js"

const zero = BigDecimal.make(0n, 0)
const { isZero } = BigDecimal

/** A stop that has fired rests under the same id, with no second `open`. */
const isResting = ({ status }: Market.Order): boolean =>
  status === "OPEN" || status === "PARTIALLY_FILLED" || status === "TRIGGERED"

/** An action that left at `sent` ran at `time`, which bounds the venue's time of each reply that has come. */
const narrow = (copy: AccountCopy, time: number, sent: Stamp): void => {
  for (const market of copy.markets.values()) {
    for (const each of market.pending.values()) {
      if (each.sent !== undefined) each.by = Math.min(each.by, time + Math.max(0, each.heard.millis - sent.millis))
    }
    copy.settle(market)
  }
}

/** A reply's word on an order. With no `terms` it may be an old one, from the journal, and only says what to look up. */
export const onPlaced = (
  copy: AccountCopy,
  order: Market.Order | undefined,
  placed: PlacedOrder,
  terms: TermsById,
  by: number,
  sent: Stamp,
): void => {
  if (!copy.covers(placed.asset.assetId)) return
  const market = copy.change(placed.asset.assetId)
  const [own, isRepeat] = [{ by, sent }, terms.size === 0]
  const stops = [placed.takeProfit, placed.stopLoss].flatMap((stop) => (stop?._tag === "Right" ? [stop.right] : []))
  for (const { clientOrderId } of order === undefined ? [placed, ...stops] : stops) {
    const framed = [...market.orders.values()].find((each) => each.clientOrderId === clientOrderId)
    if (framed?.isTrigger !== undefined) continue
    const told = terms.get(clientOrderId)
    copy.expect(market, "stop", clientOrderId, { ...own, terms: told, isShown: framed !== undefined })
    if (framed !== undefined) copy.put(market, { ...framed, ...told, isTrigger: true })
  }
  if (order === undefined) return
  if (order.status !== "FILLED") {
    copy.brackets.add(
      order,
      stops.map(({ clientOrderId, price }) => [clientOrderId, { ...terms.get(clientOrderId), price }]),
    )
  }

  const { orderId: id, filledSize, reduceOnly = false } = order
  const progress = copy.progressOf(id)
  const framed = market.orders.get(id)
  if (BigDecimal.greaterThan(filledSize, progress.seen)) {
    if (isRepeat) copy.expect(market, "repeat", id, own)
    else onTrade(copy, market, id, { ...placed, reduceOnly }, own)
  }
  if (!isResting(order) || progress.hasEnded) copy.end(market, id)
  else if (isRepeat) copy.expect(market, "unread", id, own)
  else {
    if (framed === undefined) copy.expect(market, "resting", id, own)
    if (!order.isTrigger) market.pending.delete(`unread ${id}`)
    else if (order.triggerPrice === undefined) copy.expect(market, "unread", id, own)
    copy.put(market, { ...order, ...framed })
  }
}

/** An order that a reply says is gone. */
export const onRemoved = (
  copy: AccountCopy,
  id: string,
  how: "cancelled" | "replaced" | "missed",
  by: number,
  sent: Stamp,
): void => {
  const kind = how === "cancelled" ? "cancel" : "end"
  if (copy.progressOf(id).hasEnded) return
  const market = copy.change(copy.open.get(id)?.market.coin ?? anywhere)
  copy.end(market, id)
  // An entry that is cancelled takes its stops with it.
  for (const stop of (kind === "cancel" && copy.brackets.all.get(id)?.stops) || []) {
    for (const order of market.orders.values()) if (idOf(order) === stop.id) copy.end(market, order.orderId)
  }
  copy.expect(market, kind, id, { by, sent, isMissed: how === "missed" })
}

/** What frames or look-ups say of orders. A list's rows are as of `listedAt` or later. */
export const onOrders = (
  copy: AccountCopy,
  updates: ReadonlyArray<Wire.OrderUpdate>,
  source: "socket" | "read",
  listedAt = 0,
): void => {
  let witness: { readonly time: number; readonly sent: Stamp } | undefined
  for (const update of updates) {
    if (!copy.covers(update.order.coin)) continue
    const order = toOrder({ ...update, isWaiting: false }, noNames)
    const { orderId: id, clientOrderId = "" } = order
    const { statusTimestamp, order: row } = update
    const market = copy.change(row.coin)
    const { pending } = market
    const isOver = !isResting(order)
    copy.noteTime(statusTimestamp)

    const timed = (each: Pending | undefined, time: number): void => {
      if (each?.sent === undefined || each.isTimed) return
      // A repeat, or an order that a cancel missed, may be from long before the action.
      const isOwn = each.kind !== "end" && each.kind !== "repeat"
      if (isOwn && each.sent.turn > (witness?.sent.turn ?? 0)) witness = { time, sent: each.sent }
      each.by = Math.min(each.by, time)
      each.isTimed = true
    }
    for (const kind of ["resting", "trade", "opened", "repeat"]) timed(pending.get(`${kind} ${id}`), row.timestamp)
    for (const { pending: where } of isOver ? [market, copy.market(anywhere)] : []) {
      for (const key of [`cancel ${id}`, `end ${id}`]) {
        if (source === "socket") where.delete(key)
        else timed(where.get(key), statusTimestamp)
      }
    }
    pending.delete(`resting ${id}`)

    const stop = pending.get(`stop ${clientOrderId}`)
    const held = market.orders.get(id)
    const { seen, hasEnded } = copy.progressOf(id)
    // The size of an IOC, or of an order that was cut to the position, cannot be relied on. Any fill will do there.
    const isExact = held !== undefined && !held.reduceOnly
    const hasTraded = isZero(seen) && (update.status === "filled" || !order.reduceOnly)
    if ((isExact || hasTraded) && BigDecimal.greaterThan(order.filledSize, held?.filledSize ?? zero)) {
      // A frame's fills follow it, and no state is taken in their place until they are overdue.
      const by = source === "socket" ? statusTimestamp + holdMillis.brief : Math.max(statusTimestamp, listedAt)
      copy.expect(market, "fill", id, { by })
    }
    if (stop !== undefined) stop.isShown = true
    if (isOver || source === "read") for (const key of [`stop ${clientOrderId}`, `unread ${id}`]) pending.delete(key)
    // The socket is behind the read, so the rest of that block is missing.
    if (isOver && source === "read" && held !== undefined && copy.isLive()) copy.doubt()

    copy.brackets.update(order)
    if (isOver) copy.end(market, id)
    else if (!hasEnded) {
      const children = (row.children ?? []).map((child) => toOrder({ ...update, order: child }, noNames))
      copy.brackets.add(
        order,
        children.map((child) => [idOf(child), child]),
      )
      const { triggerPrice, ...next } = { ...(stop && { ...stop.terms, isTrigger: true }), ...held, ...order }
      const hasFired = order.status === "TRIGGERED" || order.isTrigger === false || held?.isTrigger === false
      if (source === "socket" && held === undefined) copy.expect(market, "unread", id, { by: statusTimestamp })
      copy.put(market, hasFired ? { ...next, isTrigger: false } : { ...next, ...(triggerPrice && { triggerPrice }) })
    }
    copy.settle(market)
  }
  if (source === "read" && witness !== undefined) narrow(copy, witness.time, witness.sent)
}

/**
 * Ends what a list of open orders, from a node at or past `nodeTime`, would have shown. It gives the orders that
 * were held before it was `asked` for, and that it lacks, newest first.
 */
export const onList = (
  copy: AccountCopy,
  rows: ReadonlyArray<Wire.OrderUpdate>,
  before: ReadonlyArray<Market.Order>,
  asked: Stamp,
  nodeTime: number,
): Array<string> => {
  onOrders(copy, rows, "read", nodeTime)
  const listed = new Set(rows.map(({ order }) => String(order.oid)))
  const lacking = before.filter(({ orderId: id, updatedAt }) => {
    const by = copy.open.get(id)?.market.pending.get(`resting ${id}`)?.by ?? updatedAt.epochMillis
    return !listed.has(id) && copy.open.has(id) && by <= nodeTime
  })
  for (const { pending } of copy.markets.values()) {
    for (const [key, { kind, by, heard }] of pending) {
      if (orderKinds.includes(kind) && kind !== "moved" && by <= nodeTime && heard.turn < asked.turn)
        pending.delete(key)
    }
  }
  return lacking.map(({ orderId }) => orderId).sort((a, b) => Number(b) - Number(a))
}

/** The orders of these markets have been read since `asked`, and `gone` are open no longer. */
export const onOrdersRead = (
  copy: AccountCopy,
  coin: string | undefined,
  gone: ReadonlyArray<string>,
  asked: Stamp,
  nodeTime: number,
): void => {
  for (const id of gone) {
    const market = copy.open.get(id)?.market
    if (market === undefined) continue
    // Unlike an order that was seen to end, it comes back if a later read has it.
    copy.drop(copy.change(market.coin), id)
    copy.expect(market, "fill", id, { by: nodeTime })
  }
  for (const { pending } of copy.among(coin)) {
    const moved = pending.get("moved ")
    if (moved !== undefined && moved.by <= nodeTime && moved.heard.turn < asked.turn) pending.delete("moved ")
  }
}

/** The socket has sent all that happened before this time, so what it has not shown was lost. */
export const onSocketTime = (copy: AccountCopy, time: number): void => {
  for (const { pending } of copy.markets.values()) {
    for (const [key, { kind, by, isShown }] of pending) {
      if (by >= time || isShown || kind === "unread" || !orderKinds.includes(kind)) continue
      if (kind === "unseen") pending.delete(key)
      else copy.doubt()
    }
  }
}

/**
 * A list has no time, so it cannot tell which of the fills since `began` it holds. For the orders of which that is in
 * doubt, this gives the time from which the account's fills would settle it.
 */
export const fillsNeededFrom = (copy: AccountCopy, began: Stamp): number | undefined => {
  const unsure = copy
    .among(undefined)
    .flatMap(({ orders, pending, lastFillTurn }) =>
      [...orders.values()].filter(
        ({ orderId, filledSize, isTrigger }) =>
          !isTrigger &&
          (pending.has("moved ") ||
            (lastFillTurn > began.turn && BigDecimal.greaterThan(filledSize, copy.progressOf(orderId).seen))),
      ),
    )
  return unsure.length === 0 ? undefined : Math.min(...unsure.map(({ createdAt }) => createdAt.epochMillis))
}

/** A whole read is over. From here on, fills take from what it left of each order. */
export const onWholeRead = (copy: AccountCopy, began: Stamp): void => {
  copy.syncedAt = Math.max(copy.syncedAt, began.turn)
  for (const [id, { market, progress }] of copy.open) {
    const size = market.orders.get(id)?.filledSize ?? zero
    if (BigDecimal.greaterThan(size, progress.seen)) progress.counted = { size, asOf: copy.time }
  }
}
