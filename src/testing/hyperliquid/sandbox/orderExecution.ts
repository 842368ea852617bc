/** An order's way through the book under Hyperliquid's rules, and what follows when it ends. */

import { abs, floorTo, max } from "../../../simulation/engine/fixed.js"
import { backingOf, equity, initialMargin } from "../../../simulation/engine/margin.js"
import {
  addOrder,
  dropOrder,
  type Engine,
  type Event,
  executeOrder,
  type Refusal,
  type Removal,
  resizeReduceOnly,
  type TimeInForce,
} from "../../../simulation/engine/matching.js"
import { closingPart } from "../../../simulation/engine/positions.js"
import type { Trigger } from "../../../simulation/engine/triggers.js"
import { backed } from "./accountModes.js"
import { isHouse, type Order, type Venue } from "./exchangeState.js"
import { builderFeeOf, type Liquidation, recordTrade } from "./fillRecords.js"
import type { Market } from "./perpMarket.js"
import type { OrderStatus } from "./wireActions.js"
import { div, mul, print, truncate } from "./wireNumbers.js"

/** Puts an order's status in the block. */
export const note = (venue: Venue, order: Order, status: string, isSilent = false): void => {
  venue.block.coins.add(order.pairId)
  if (isHouse(order.user)) return
  venue.touch(order.user, venue.dexOf(order.pairId))
  venue.block.orders.push({ order, status, time: venue.now, isSilent })
}

/** Announces an order that the venue has accepted. A cloid does not de-duplicate: it names the newest order. */
export const announce = (venue: Venue, order: Order): void => {
  if (order.cloid !== undefined) venue.user(order.user).cloids.set(order.cloid, order.id)
  note(venue, order, "open")
}

/** One of a user's open orders, by oid or by cloid. */
export const findOpen = (venue: Venue, user: string, ref: bigint | number | string): Order | undefined => {
  const { cloids, waiting } = venue.user(user)
  const id = typeof ref === "string" ? cloids.get(ref) : BigInt(ref)
  const order = id === undefined ? undefined : (venue.book.find(id) ?? waiting.get(id))
  return order?.user === user ? order : undefined
}

export const openOrders = (venue: Venue, user: string): Array<Order> => [
  ...venue.book.ordersOf(user),
  ...venue.user(user).waiting.values(),
]

/** The mark that a trigger order waits for, if it still waits. */
export const triggerOf = ({ id, user, pairId, trigger }: Order): Trigger | undefined =>
  trigger === undefined || trigger.hasFired
    ? undefined
    : { id, user, pairId, direction: trigger.direction, triggerPrice: trigger.triggerPrice }

/** Whether an order is an exit whose entry is still open. */
export const awaitsEntry = (venue: Venue, { id, group }: Order): boolean =>
  group?.entryId !== undefined && group.entryId !== id && venue.book.find(group.entryId) !== undefined

/** Whether the user has a position on the other side of an order. */
export const canReduce = (venue: Venue, { user, pairId, isBid }: Pick<Order, "user" | "pairId" | "isBid">): boolean =>
  closingPart(isBid ? 1n : -1n, venue.positionSize(user, pairId)) !== 0n

export const arm = (venue: Venue, order: Order): void => {
  const trigger = triggerOf(order)
  if (trigger !== undefined) venue.triggers.put(trigger)
}

/** Takes an order off the book or out of the triggers, and says nothing. */
export const withdraw = (venue: Venue, order: Order): void => {
  const trigger = triggerOf(order)
  if (trigger === undefined) dropOrder(venue.dexOf(order.pairId), order)
  else {
    venue.triggers.remove(trigger)
    venue.user(order.user).waiting.delete(order.id)
  }
}

/** Ends an order that is no longer on the book, and arms or cancels the exits of its group. */
const endOrder = (venue: Venue, order: Order, status: string): void => {
  const { id, user, cloid, group, size, originalSize } = order
  const { cloids } = venue.user(user)
  if (cloid !== undefined && cloids.get(cloid) === id) cloids.delete(cloid)
  note(venue, order, status)

  const isPartlyFilled = size !== originalSize && size !== -originalSize
  for (const exitId of group?.exitIds ?? []) {
    const exit = findOpen(venue, user, exitId)
    if (exit === undefined) continue
    if (id !== group?.entryId) {
      if (status === "filled") cancel(venue, exit, "siblingFilledCanceled")
    } else if (status === "filled" || (status === "marginCanceled" && isPartlyFilled)) arm(venue, exit)
    else cancel(venue, exit, status)
  }
}

export const cancel = (venue: Venue, order: Order, status: string): void => {
  withdraw(venue, order)
  endOrder(venue, order, status)
}

/** Cancels those of these orders that are still open. One's end can take others with it. */
export const cancelEach = (venue: Venue, orders: ReadonlyArray<Order>, status: string): void => {
  for (const { user, id } of orders) {
    const order = findOpen(venue, user, id)
    if (order !== undefined) cancel(venue, order, status)
  }
}

/** The engine for one order, with who has traded and for how much. */
interface Trading extends Engine<Order> {
  readonly traders: Set<string>
  value: bigint
}

const removalStatuses: Readonly<Record<Removal, string>> = {
  filled: "filled",
  selfTrade: "selfTradeCanceled",
  reduceOnly: "reduceOnlyCanceled",
  outOfBand: "canceled",
  margin: "marginCanceled",
}

/** Cross margin that is free once a closing size has filled, before what resting orders hold. It may be negative. */
const freeMargin = (venue: Venue, user: string, coin: string, closingSize: bigint): bigint => {
  const account = backed(venue, user, venue.dexOf(coin))
  const free = equity(venue, account) - initialMargin(venue, account)
  const position = account.positions.get(coin)
  if (position === undefined || closingSize === 0n) return free
  if (position.isolatedMargin === undefined) return free + venue.initialMargin(user, coin, closingSize)
  return free + (equity(venue, backingOf(account, coin)) * -closingSize) / position.size
}

/** What the resting orders on a coin's dex hold. */
const reservedBeside = (venue: Venue, user: string, coin: string): bigint =>
  venue.dexOf(coin).accounts.get(user).reservedMargin

/** The margin that a buy or a sell can use, with what closing the position would free, and the size that it pays for. */
export const tradable = (
  venue: Venue,
  user: string,
  market: Market,
  isBid: boolean,
): { margin: bigint; size: bigint } => {
  const { coin, markPrice, lot } = market
  const held = venue.positionSize(user, coin)
  const closingSize = held < 0n === isBid ? -held : 0n
  const free = max(0n, freeMargin(venue, user, coin, closingSize) - reservedBeside(venue, user, coin))
  const margin = free + venue.initialMargin(user, coin, closingSize)
  return { margin, size: floorTo(div(margin * BigInt(venue.leverage(user, coin).value), markPrice), lot) }
}

/** Whether there is initial margin for the part of a signed size that opens, beside `held`. */
const canOpen = (venue: Venue, { user, pairId }: Order, size: bigint, held: bigint): boolean => {
  const closingSize = closingPart(size, venue.positionSize(user, pairId))
  if (closingSize === size || isHouse(user)) return true
  return freeMargin(venue, user, pairId, closingSize) - held >= venue.initialMargin(user, pairId, size - closingSize)
}

const record = (venue: Venue, trading: Trading, event: Event<Order>, forced: Liquidation | undefined): void => {
  if (event.type === "matched") {
    const { taker, maker } = event
    recordTrade(venue, taker, maker, forced)
    trading.traders.add(taker.order.user).add(maker.order.user)
    trading.value += mul(abs(taker.size), taker.price)
    if (maker.remaining !== 0n) note(venue, { ...maker.order, size: maker.remaining }, "open", true)
  } else if (event.type === "removed") {
    const { order, reason } = event
    endOrder(venue, reason === "filled" ? { ...order, size: 0n } : order, removalStatuses[reason])
  } else {
    // The first size shrinks too, so that what is missing from it is still what has filled.
    const originalSize = event.order.originalSize - abs(event.order.size - event.size)
    const order = { ...event.order, ...venue.book.find(event.order.id), originalSize }
    venue.book.put(order)
    note(venue, order, "open", true)
  }
}

export const startTrading = (venue: Venue, coin: string, forced?: Liquidation): Trading => {
  const trading: Trading = {
    accounts: venue.dexOf(coin).accounts,
    book: venue.book,
    margin: venue,
    traders: new Set(),
    value: 0n,
    emit: (event) => record(venue, trading, event, forced),
    rules: {
      fee: (order, role, value) =>
        isHouse(order.user) || forced?.method === "backstop"
          ? 0n
          : truncate(mul(value, venue.settings.fees[role]), 6) + builderFeeOf(order, value),
      maxOpenInterest: () => venue.market(coin).listing.maxOpenInterest,
      canAfford: (order) => canOpen(venue, order, order.size, reservedBeside(venue, order.user, coin)),
      objection: (maker, size) => (canOpen(venue, maker, size, 0n) ? undefined : "margin"),
    },
  }
  return trading
}

/** Cuts the traders' reduce-only orders to their new positions, and cancels the triggers with nothing to reduce. */
export const followPositions = (venue: Venue, trading: Trading, coin: string): void => {
  for (const user of trading.traders) {
    resizeReduceOnly(trading, user, coin)
    const idle = [...venue.user(user).waiting.values()].filter(
      (order) => order.pairId === coin && order.reduceOnly && !awaitsEntry(venue, order) && !canReduce(venue, order),
    )
    cancelEach(venue, idle, "reduceOnlyCanceled")
  }
}

/** Refuses one order, which stays in the user's history. */
export const reject = (venue: Venue, order: Order, status: string, text: string): OrderStatus => {
  endOrder(venue, order, status)
  return { error: `${text} asset=${venue.market(order.pairId).asset}` }
}

export const cannotReduce = ["reduceOnlyRejected", "Reduce only order would increase position."] as const

const wordsFor = (
  venue: Venue,
  { pairId, trigger }: Order,
  { code }: Refusal,
): readonly [status: string, text: string] => {
  const best = (isBid: boolean): string => print(venue.book.bestPrice({ pairId, isBid }) ?? 0n)
  switch (code) {
    case "nothingToReduce":
      return cannotReduce
    case "insufficientMargin":
      return [trigger === undefined ? "perpMarginRejected" : "marginCanceled", "Insufficient margin to place order."]
    case "openInterestCap":
      return [
        "positionIncreaseAtOpenInterestCapRejected",
        "Order would increase open interest while open interest is capped.",
      ]
    case "wouldCross":
      return [
        "badAloPxRejected",
        `Post only order would have immediately matched, bbo was ${best(true)}@${best(false)}.`,
      ]
    case "noLiquidity":
      return [
        trigger === undefined ? "iocCancelRejected" : "marketOrderNoLiquidityRejected",
        "Order could not immediately match against any resting orders.",
      ]
  }
}

/** A resting order holds the initial margin of what it would open. */
const rest = (venue: Venue, order: Order): void => {
  const { user, pairId, size } = order
  const position = venue.positionSize(user, pairId)
  if (order.reduceOnly) {
    // Of reduce-only orders that together exceed the position, the older ones go.
    for (const older of [...venue.book.reduceOnlyOrders(user, order)].sort((a, b) => Number(a.id - b.id))) {
      if (venue.book.reduceOnlySize(user, order) + abs(size) > abs(position)) cancel(venue, older, "reduceOnlyCanceled")
    }
  }
  addOrder(venue.dexOf(pairId), {
    ...order,
    reservedMargin: venue.initialMargin(user, pairId, size - closingPart(size, position)),
  })
}

/** Matches an order, and rests or drops what is left. `filled` is the answer to any fill, even a partial one. */
export const execute = (venue: Venue, request: Order, timeInForce: TimeInForce): OrderStatus => {
  const trading = startTrading(venue, request.pairId)
  const execution = executeOrder(trading, request, timeInForce)
  if (execution.code !== undefined) return reject(venue, request, ...wordsFor(venue, request, execution))

  const { size, unfilled } = execution
  // A fired trigger was announced when it was placed, and keeps its first size even if less of it runs.
  const isFired = request.trigger !== undefined
  const order = { ...request, size, originalSize: isFired ? request.originalSize : abs(size) }
  const left = { ...order, size: unfilled }
  if (!isFired) announce(venue, order)
  if (unfilled === 0n || timeInForce === "IOC") endOrder(venue, left, "filled")
  else {
    rest(venue, left)
    if (isFired || unfilled !== size) note(venue, left, "open", true)
  }
  followPositions(venue, trading, order.pairId)

  const ids = { oid: Number(order.id), cloid: order.cloid }
  const filled = abs(size - unfilled)
  if (filled === 0n) return { resting: ids }
  return { filled: { totalSz: print(filled), avgPx: print(div(trading.value, filled)), ...ids } }
}

/** Trades what it can of a TWAP's slice, which gets no order update. Gives the value traded. */
export const executeSlice = (venue: Venue, slice: Order): bigint => {
  const trading = startTrading(venue, slice.pairId)
  executeOrder(trading, slice, "IOC")
  venue.touch(slice.user, venue.dexOf(slice.pairId))
  followPositions(venue, trading, slice.pairId)
  return trading.value
}

/** An order of the venue's own making, for a signed size. */
export const plainOrder = (venue: Venue, user: string, coin: string, size: bigint, price: bigint): Order => ({
  id: venue.nextOrderId(),
  user,
  pairId: coin,
  isBid: size > 0n,
  price,
  size,
  originalSize: abs(size),
  reduceOnly: false,
  reservedMargin: 0n,
  createdAt: venue.now,
})
