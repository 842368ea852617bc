import { type Journal, Table } from "../../engine/rollback.js"
import { abs, compare, mul } from "./fixed.js"
import type { Trigger } from "./messages.js"
import { SortedSet } from "./sorted.js"

/** One side of one pair's book. */
export interface Side {
  readonly pairId: string
  readonly isBid: boolean
}

/** A resting order. `size` is what remains of it, positive for a bid. */
export interface Order extends Side {
  readonly id: bigint
  readonly user: string
  readonly price: bigint
  readonly size: bigint
  readonly reduceOnly: boolean
  readonly reservedMargin: bigint
  readonly createdAt: bigint
  readonly tp?: Trigger | undefined
  readonly sl?: Trigger | undefined
  readonly clientOrderId?: bigint | undefined
}

/** All that rests at one price. `size` is positive on both sides. */
export interface Level extends Side {
  readonly price: bigint
  readonly size: bigint
  readonly notional: bigint
}

type Priced = Pick<Level, "pairId" | "isBid" | "price">

const bySide = (a: Side, b: Side): number => Number(b.isBid) - Number(a.isBid) || compare(a.pairId, b.pairId)

const byPrice = (a: Priced, b: Priced): number =>
  bySide(a, b) || (a.isBid ? compare(b.price, a.price) : compare(a.price, b.price))

const byPriority = (a: Order, b: Order): number => byPrice(a, b) || compare(a.id, b.id)

const byOwner = (a: Order, b: Order): number => compare(a.user, b.user) || byPriority(a, b)

const clientKey = (user: string, isBid: boolean, clientOrderId: bigint): string => `${user} ${isBid} ${clientOrderId}`

const sideKey = (user: string, { pairId, isBid }: Side): string => `${user} ${isBid} ${pairId}`

/** The resting orders of all pairs. Every list gives the best price first, then the oldest order. */
export class Book {
  private readonly byId: Table<bigint, Order>
  private readonly byClientId: Table<string, Order>
  private readonly queue: SortedSet<Order>
  private readonly owned: SortedSet<Order>
  private readonly reducing: SortedSet<Order>
  private readonly reducingSizes: Table<string, bigint>
  private readonly priceLevels: SortedSet<Level>

  constructor(journal: Journal) {
    this.byId = new Table(journal)
    this.byClientId = new Table(journal)
    this.queue = new SortedSet(journal, byPriority)
    this.owned = new SortedSet(journal, byOwner)
    this.reducing = new SortedSet(journal, byOwner)
    this.reducingSizes = new Table(journal)
    this.priceLevels = new SortedSet<Level>(journal, byPrice)
  }

  find(id: bigint): Order | undefined {
    return this.byId.get(id)
  }

  hasClientId(user: string, isBid: boolean, clientOrderId: bigint): boolean {
    return this.byClientId.view.has(clientKey(user, isBid, clientOrderId))
  }

  /** A client id is unique per side only; where a bid and an ask share one, this finds the bid. */
  findByClientId(user: string, clientOrderId: bigint): Order | undefined {
    return (
      this.byClientId.get(clientKey(user, true, clientOrderId)) ??
      this.byClientId.get(clientKey(user, false, clientOrderId))
    )
  }

  orders(side: Side): Iterable<Order> {
    return this.queue.range((order) => bySide(order, side))
  }

  levels(side: Side): Iterable<Level> {
    return this.priceLevels.range((level) => bySide(level, side))
  }

  bestPrice(side: Side): bigint | undefined {
    return this.priceLevels.first((level) => bySide(level, side))?.price
  }

  /** A user's bids, then their asks. */
  ordersOf(user: string): Iterable<Order> {
    return this.owned.range((order) => compare(order.user, user))
  }

  reduceOnlyOrders(user: string, side: Side): Iterable<Order> {
    return this.reducing.range((order) => compare(order.user, user) || bySide(order, side))
  }

  /** The total size of a user's reduce-only orders on one side. */
  reduceOnlySize(user: string, side: Side): bigint {
    return this.reducingSizes.get(sideKey(user, side)) ?? 0n
  }

  /** Adds an order, or replaces the one with its id. */
  put(order: Order): void {
    const before = this.find(order.id)
    this.resize(order, abs(before?.size ?? 0n), abs(order.size))
    this.byId.set(order.id, order)
    this.queue.put(order)
    this.owned.put(order)
    if (order.reduceOnly) this.reducing.put(order)
    if (order.clientOrderId !== undefined) {
      this.byClientId.set(clientKey(order.user, order.isBid, order.clientOrderId), order)
    }
  }

  remove(order: Order): void {
    this.resize(order, abs(order.size), 0n)
    this.byId.delete(order.id)
    this.queue.remove(order)
    this.owned.remove(order)
    if (order.reduceOnly) this.reducing.remove(order)
    if (order.clientOrderId !== undefined)
      this.byClientId.delete(clientKey(order.user, order.isBid, order.clientOrderId))
  }

  private resize(order: Order, from: bigint, to: bigint): void {
    const { pairId, isBid, price, user } = order
    const before = this.priceLevels.first((level) => byPrice(level, order))
    const size = (before?.size ?? 0n) + to - from
    const notional = (before?.notional ?? 0n) + mul(to, price) - mul(from, price)
    this.priceLevels[size === 0n ? "remove" : "put"]({ pairId, isBid, price, size, notional })
    if (order.reduceOnly) this.reducingSizes.set(sideKey(user, order), this.reduceOnlySize(user, order) + to - from)
  }
}
