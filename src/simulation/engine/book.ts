import { type Arithmetic, abs, compare } from "./fixed.js"
import { type Journal, Table } from "./rollback.js"
import { SortedSet } from "./sorted.js"

/** One side of one pair's book. */
export interface Side {
  readonly pairId: string
  readonly isBid: boolean
}

/** An order. `size` is what remains of it, positive for a bid, and `price` is the worst that it takes. */
export interface Order extends Side {
  readonly id: bigint
  readonly user: string
  readonly price: bigint
  readonly size: bigint
  readonly reduceOnly: boolean
  readonly reservedMargin: bigint
}

/** All that rests at one price. `size` is positive on both sides. */
export interface Level extends Side {
  readonly price: bigint
  readonly size: bigint
  readonly notional: bigint
  readonly orderCount: number
}

type Priced = Pick<Level, "pairId" | "isBid" | "price">

const bySide = (a: Side, b: Side): number => Number(b.isBid) - Number(a.isBid) || compare(a.pairId, b.pairId)

const byPrice = (a: Priced, b: Priced): number =>
  bySide(a, b) || (a.isBid ? compare(b.price, a.price) : compare(a.price, b.price))

const byPriority = (a: Order, b: Order): number => byPrice(a, b) || compare(a.id, b.id)

const byOwner = (a: Order, b: Order): number => compare(a.user, b.user) || byPriority(a, b)

const sideKey = (user: string, { pairId, isBid }: Side): string => `${user} ${isBid} ${pairId}`

/** The resting orders of all pairs. Every list gives the best price first, then the oldest order. */
export class Book<O extends Order> {
  private readonly byId: Table<bigint, O>
  private readonly byAlias: Table<string, O>
  private readonly queue: SortedSet<O>
  private readonly owned: SortedSet<O>
  private readonly reducing: SortedSet<O>
  private readonly reducingSizes: Table<string, bigint>
  private readonly priceLevels: SortedSet<Level>

  /** `aliasOf` gives a second unique key to the orders that have one. */
  constructor(
    journal: Journal,
    private readonly math: Arithmetic,
    private readonly aliasOf: (order: O) => string | undefined = () => undefined,
  ) {
    this.byId = new Table(journal)
    this.byAlias = new Table(journal)
    this.queue = new SortedSet<O>(journal, byPriority)
    this.owned = new SortedSet<O>(journal, byOwner)
    this.reducing = new SortedSet<O>(journal, byOwner)
    this.reducingSizes = new Table(journal)
    this.priceLevels = new SortedSet<Level>(journal, byPrice)
  }

  get isEmpty(): boolean {
    return this.queue.least === undefined
  }

  find(id: bigint): O | undefined {
    return this.byId.get(id)
  }

  findByAlias(alias: string): O | undefined {
    return this.byAlias.get(alias)
  }

  orders(side: Side): Iterable<O> {
    return this.queue.range((order) => bySide(order, side))
  }

  levels(side: Side): Iterable<Level> {
    return this.priceLevels.range((level) => bySide(level, side))
  }

  bestPrice(side: Side): bigint | undefined {
    return this.priceLevels.first((level) => bySide(level, side))?.price
  }

  /** The average price of trading a value against one side, if that side is deep enough. */
  impactPrice(side: Side, value: bigint): bigint | undefined {
    const { div } = this.math
    let size = 0n
    let missing = value
    for (const level of this.levels(side)) {
      if (level.notional >= missing) return div(value, size + div(missing, level.price))
      size += level.size
      missing -= level.notional
    }
    return undefined
  }

  /** A user's orders on one side, or all of their bids and then their asks. */
  ordersOf(user: string, side?: Side): Iterable<O> {
    return this.owned.range((order) => compare(order.user, user) || bySide(order, side ?? order))
  }

  reduceOnlyOrders(user: string, side: Side): Iterable<O> {
    return this.reducing.range((order) => compare(order.user, user) || bySide(order, side))
  }

  /** The total size of a user's reduce-only orders on one side. */
  reduceOnlySize(user: string, side: Side): bigint {
    return this.reducingSizes.get(sideKey(user, side)) ?? 0n
  }

  /** Adds an order, or replaces the one with its id. */
  put(order: O): void {
    const before = this.find(order.id)
    this.resize(order, abs(before?.size ?? 0n), abs(order.size))
    this.byId.set(order.id, order)
    this.queue.put(order)
    this.owned.put(order)
    if (order.reduceOnly) this.reducing.put(order)
    const alias = this.aliasOf(order)
    if (alias !== undefined) this.byAlias.set(alias, order)
  }

  remove(order: O): void {
    this.resize(order, abs(order.size), 0n)
    this.byId.delete(order.id)
    this.queue.remove(order)
    this.owned.remove(order)
    if (order.reduceOnly) this.reducing.remove(order)
    const alias = this.aliasOf(order)
    if (alias !== undefined) this.byAlias.delete(alias)
  }

  private resize(order: Order, from: bigint, to: bigint): void {
    const { pairId, isBid, price, user } = order
    const before = this.priceLevels.first((level) => byPrice(level, order))
    const size = (before?.size ?? 0n) + to - from
    const notional = (before?.notional ?? 0n) + this.math.mul(to, price) - this.math.mul(from, price)
    const orderCount = (before?.orderCount ?? 0) + Number(to > 0n) - Number(from > 0n)
    this.priceLevels[size === 0n ? "remove" : "put"]({ pairId, isBid, price, size, notional, orderCount })
    if (order.reduceOnly) this.reducingSizes.set(sideKey(user, order), this.reduceOnlySize(user, order) + to - from)
  }
}
