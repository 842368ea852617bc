import { type Arithmetic, compare, max } from "./fixed.js"
import { type Journal, Table } from "./rollback.js"
import { SortedSet, SortedTable } from "./sorted.js"

/** A position in one pair. `size` is positive for a long and never zero. */
export interface Position {
  readonly size: bigint
  readonly entryPrice: bigint
  readonly entryFundingPerUnit: bigint
  /** The money that stands behind this position alone. A cross position has none. */
  readonly isolatedMargin?: bigint | undefined
}

/** What one user holds. `margin` is the cash behind the cross positions. Positions are in order of pair id. */
export interface Account {
  readonly user: string
  readonly margin: bigint
  readonly positions: ReadonlyMap<string, Position>
  readonly reservedMargin: bigint
  readonly openOrderCount: number
}

/** How a venue values positions, and what it asks for them. Sizes may have either sign. */
export interface MarginRules {
  /** The smallest amount of profit or funding, where that is more than one unit. */
  readonly cashStep?: bigint
  readonly math: Arithmetic
  markPrice(pairId: string): bigint
  /** All that one unit held long has had to pay so far. */
  fundingPerUnit(pairId: string): bigint
  /** What it takes to open a size. */
  initialMargin(user: string, pairId: string, size: bigint): bigint
  /** What it takes to keep a size. */
  maintenanceMargin(pairId: string, size: bigint): bigint
  /** How much that grows with the size's value. */
  maintenanceRate(pairId: string, size: bigint): bigint
  /** Whether a new position gets margin of its own. By default it does not. */
  isIsolated?(user: string, pairId: string): boolean
}

interface Holding {
  readonly pairId: string
  readonly isLong: boolean
  readonly entryPrice: bigint
  readonly user: string
}

const noPositions: Account["positions"] = new Map()

const byDeleveragingRank = (a: Holding, b: Holding): number =>
  compare(a.pairId, b.pairId) ||
  Number(a.isLong) - Number(b.isLong) ||
  (a.isLong ? 1 : -1) * (compare(a.entryPrice, b.entryPrice) || compare(a.user, b.user))

/** All accounts, with the indexes that spare funding and liquidation a scan. */
export class Accounts {
  private readonly rows: SortedTable<string, Account>
  private readonly holdings: SortedSet<Holding>
  private readonly longs: Table<string, bigint>
  private readonly shorts: Table<string, bigint>

  constructor(
    journal: Journal,
    private readonly math: Arithmetic,
  ) {
    this.rows = new SortedTable(journal)
    this.holdings = new SortedSet(journal, byDeleveragingRank)
    this.longs = new Table(journal)
    this.shorts = new Table(journal)
  }

  /** The account, or an all-zero one. */
  get(user: string): Account {
    return this.rows.get(user) ?? { user, margin: 0n, positions: noPositions, reservedMargin: 0n, openOrderCount: 0 }
  }

  position(user: string, pairId: string): Position | undefined {
    return this.rows.get(user)?.positions.get(pairId)
  }

  positionSize(user: string, pairId: string): bigint {
    return this.position(user, pairId)?.size ?? 0n
  }

  /** Every account that has ever changed, or those after `start`, in order of user. */
  entries(start?: string): Iterable<[string, Account]> {
    return this.rows.entries(start)
  }

  /** Holders of one side in the order of auto-deleveraging: longs by lowest entry, shorts by highest. */
  *holders(pairId: string, isLong: boolean): Generator<string, void> {
    const side = this.holdings.range((each) => compare(each.pairId, pairId) || Number(each.isLong) - Number(isLong))
    for (const { user } of side) yield user
  }

  /** The total size of one side's positions. */
  openInterest(pairId: string, isLong: boolean): bigint {
    return (isLong ? this.longs : this.shorts).get(pairId) ?? 0n
  }

  addMargin(user: string, amount: bigint): void {
    if (amount !== 0n) this.save(user, { margin: this.math.checked(this.get(user).margin + amount) })
  }

  /** Changes what resting orders hold back, and how many there are. */
  addReserve(user: string, margin: bigint, orders: number): void {
    const { reservedMargin, openOrderCount } = this.get(user)
    this.save(user, {
      reservedMargin: this.math.checked(reservedMargin + margin),
      openOrderCount: openOrderCount + orders,
    })
  }

  setPosition(user: string, pairId: string, position: Position | undefined): void {
    const before = this.position(user, pairId)
    this.index("remove", user, pairId, before)
    this.index("put", user, pairId, position)
    const [from, to] = [before?.size ?? 0n, position?.size ?? 0n]
    this.longs.set(pairId, this.openInterest(pairId, true) + max(0n, to) - max(0n, from))
    this.shorts.set(pairId, this.openInterest(pairId, false) + max(0n, -to) - max(0n, -from))
    const positions = new Map(this.get(user).positions)
    if (position === undefined) positions.delete(pairId)
    else positions.set(pairId, position)
    const isNew = before === undefined && positions.size > 1
    this.save(user, { positions: isNew ? new Map([...positions].sort(([a], [b]) => compare(a, b))) : positions })
  }

  private index(change: "put" | "remove", user: string, pairId: string, position: Position | undefined): void {
    if (position === undefined) return
    this.holdings[change]({ pairId, isLong: position.size > 0n, entryPrice: position.entryPrice, user })
  }

  private save(user: string, changes: Partial<Account>): void {
    const before = this.get(user)
    this.rows.set(user, {
      user,
      margin: changes.margin ?? before.margin,
      positions: changes.positions ?? before.positions,
      reservedMargin: changes.reservedMargin ?? before.reservedMargin,
      openOrderCount: changes.openOrderCount ?? before.openOrderCount,
    })
  }
}
