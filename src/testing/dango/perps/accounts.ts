import type { Journal } from "../../engine/rollback.js"
import { checked, compare } from "./fixed.js"
import type { Direction, Trigger } from "./messages.js"
import { notFound } from "./refusals.js"
import { SortedSet, SortedTable } from "./sorted.js"

/** A take-profit or stop-loss that waits on a position. */
export interface ConditionalOrder extends Trigger {
  readonly id: bigint
}

/** A position in one pair. `size` is positive for a long and never zero. */
export interface Position {
  readonly size: bigint
  readonly entryPrice: bigint
  readonly entryFundingPerUnit: bigint
  readonly above?: ConditionalOrder | undefined
  readonly below?: ConditionalOrder | undefined
}

/** Vault liquidity on its way back to margin. */
export interface Unlock {
  readonly endTime: bigint
  readonly amount: bigint
}

/** What the contract holds for one address. Positions are in order of pair id. */
export interface Account {
  readonly margin: bigint
  readonly vaultShares: bigint
  readonly positions: ReadonlyMap<string, Position>
  readonly unlocks: ReadonlyArray<Unlock>
  readonly reservedMargin: bigint
  readonly openOrderCount: number
}

interface Holding {
  readonly pairId: string
  readonly isLong: boolean
  readonly entryPrice: bigint
  readonly user: string
}

interface Watch {
  readonly pairId: string
  readonly direction: Direction
  readonly order: ConditionalOrder
  readonly user: string
}

/** Both trigger directions, in the order in which the chain handles them. */
export const directions: ReadonlyArray<Direction> = ["above", "below"]

const empty: Account = {
  margin: 0n,
  vaultShares: 0n,
  positions: new Map(),
  unlocks: [],
  reservedMargin: 0n,
  openOrderCount: 0,
}

const isEmpty = (account: Account): boolean =>
  account.margin === 0n &&
  account.vaultShares === 0n &&
  account.positions.size === 0 &&
  account.unlocks.length === 0 &&
  account.openOrderCount === 0

const byDeleveragingRank = (a: Holding, b: Holding): number =>
  compare(a.pairId, b.pairId) ||
  Number(a.isLong) - Number(b.isLong) ||
  (a.isLong ? 1 : -1) * (compare(a.entryPrice, b.entryPrice) || compare(a.user, b.user))

const byFiringOrder = (a: Watch, b: Watch): number =>
  compare(a.pairId, b.pairId) ||
  compare(a.direction, b.direction) ||
  (a.direction === "above" ? 1 : -1) * compare(a.order.triggerPrice, b.order.triggerPrice) ||
  compare(a.order.id, b.order.id)

/** All accounts, with the indexes that spare cron and liquidation a scan. An all-zero account is not kept. */
export class Accounts {
  private readonly rows: SortedTable<string, Account>
  private readonly holdings: SortedSet<Holding>
  private readonly watches: SortedSet<Watch>
  private readonly nextUnlocks: SortedSet<{ readonly endTime: bigint; readonly user: string }>

  constructor(journal: Journal) {
    this.rows = new SortedTable(journal)
    this.holdings = new SortedSet(journal, byDeleveragingRank)
    this.watches = new SortedSet(journal, byFiringOrder)
    this.nextUnlocks = new SortedSet(journal, (a, b) => compare(a.endTime, b.endTime) || compare(a.user, b.user))
  }

  find(user: string): Account | undefined {
    return this.rows.get(user)
  }

  /** The account, or an all-zero one. */
  get(user: string): Account {
    return this.find(user) ?? empty
  }

  /** The account, or the chain's refusal. */
  require(user: string): Account {
    return this.find(user) ?? notFound("UserState", user)
  }

  position(user: string, pairId: string): Position | undefined {
    return this.get(user).positions.get(pairId)
  }

  positionSize(user: string, pairId: string): bigint {
    return this.position(user, pairId)?.size ?? 0n
  }

  entries(start?: string): Iterable<[string, Account]> {
    return this.rows.entries(start)
  }

  /** Holders of one side in the order of auto-deleveraging: longs by lowest entry, shorts by highest. */
  *holders(pairId: string, isLong: boolean): Generator<string, void> {
    const side = this.holdings.range((each) => compare(each.pairId, pairId) || Number(each.isLong) - Number(isLong))
    for (const { user } of side) yield user
  }

  /** The users whose conditional order a price has reached, in firing order. */
  triggeredAt(pairId: string, direction: Direction, price: bigint): Array<string> {
    const isWaiting = ({ triggerPrice }: Trigger): boolean =>
      direction === "above" ? price < triggerPrice : price > triggerPrice
    const reached = this.watches.range(
      (each) => compare(each.pairId, pairId) || compare(each.direction, direction) || Number(isWaiting(each.order)),
    )
    return Array.from(reached, ({ user }) => user)
  }

  /** The users whose oldest unlock has ended, earliest first. */
  unlockedAt(now: bigint): Array<string> {
    return Array.from(
      this.nextUnlocks.range(({ endTime }) => Number(endTime > now)),
      ({ user }) => user,
    )
  }

  addMargin(user: string, amount: bigint): void {
    if (amount !== 0n) this.save(user, { margin: checked(this.get(user).margin + amount) })
  }

  addShares(user: string, shares: bigint): void {
    this.save(user, { vaultShares: this.get(user).vaultShares + shares })
  }

  /** Changes what resting orders hold back, and how many there are. */
  addReserve(user: string, margin: bigint, orders: number): void {
    const { reservedMargin, openOrderCount } = this.get(user)
    this.save(user, { reservedMargin: checked(reservedMargin + margin), openOrderCount: openOrderCount + orders })
  }

  setUnlocks(user: string, unlocks: ReadonlyArray<Unlock>): void {
    const [before] = this.get(user).unlocks
    const [after] = unlocks
    if (before !== undefined) this.nextUnlocks.remove({ endTime: before.endTime, user })
    if (after !== undefined) this.nextUnlocks.put({ endTime: after.endTime, user })
    this.save(user, { unlocks })
  }

  setPosition(user: string, pairId: string, position: Position | undefined): void {
    this.index("remove", user, pairId, this.position(user, pairId))
    this.index("put", user, pairId, position)
    const positions = [...this.get(user).positions].filter(([id]) => id !== pairId)
    if (position !== undefined) positions.push([pairId, position])
    this.save(user, { positions: new Map(positions.sort(([a], [b]) => compare(a, b))) })
  }

  private index(change: "put" | "remove", user: string, pairId: string, position: Position | undefined): void {
    if (position === undefined) return
    this.holdings[change]({ pairId, isLong: position.size > 0n, entryPrice: position.entryPrice, user })
    for (const direction of directions) {
      const order = position[direction]
      if (order !== undefined) this.watches[change]({ pairId, direction, order, user })
    }
  }

  private save(user: string, changes: Partial<Account>): void {
    const account = { ...this.get(user), ...changes }
    this.rows.set(user, isEmpty(account) ? undefined : account)
  }
}
