/** The perps contract's state, which a failed transaction rolls back. */

import { Accounts, type MarginRules } from "../../../simulation/engine/accounts.js"
import { Book, type Order as BookOrder } from "../../../simulation/engine/book.js"
import type { Role } from "../../../simulation/engine/matching.js"
import { Cell, type Journal, Table } from "../../../simulation/engine/rollback.js"
import { SortedSet, SortedTable } from "../../../simulation/engine/sorted.js"
import { Triggers, type Trigger as Watch } from "../../../simulation/engine/triggers.js"
import { abs, compare, DAY, floorTo, math, mul } from "./fixed.js"
import type { Trigger } from "./messages.js"
import type { PairParam, Param } from "./params.js"
import { notFound, refuse } from "./refusals.js"

/** An owner's running total at the end of one UTC day. */
interface DailyEntry<K, A> {
  readonly owner: K
  readonly day: bigint
  readonly total: A
}

/** The start of the UTC day that holds a time. */
export const dayOf = (time: bigint): bigint => floorTo(time, DAY)

/** Running totals by owner, with one entry for each day on which they changed. */
class DailyTotals<K extends string | number, A> {
  private readonly entries: SortedSet<DailyEntry<K, A>>

  constructor(
    journal: Journal,
    private readonly zero: A,
  ) {
    this.entries = new SortedSet(journal, (a, b) => compare(a.owner, b.owner) || compare(b.day, a.day))
  }

  /** An owner's entries, newest first, from the day that holds `until`. */
  history(owner: K, until?: bigint): Iterable<DailyEntry<K, A>> {
    return this.entries.range(
      (each) => compare(each.owner, owner) || (until !== undefined && each.day > until ? -1 : 0),
    )
  }

  /** The total now, or at the end of the day that holds `until`. */
  total(owner: K, until?: bigint): A {
    const [latest] = this.history(owner, until)
    return latest?.total ?? this.zero
  }

  update(owner: K, now: bigint, change: (total: A) => A): void {
    this.entries.put({ owner, day: dayOf(now), total: change(this.total(owner)) })
  }
}

/** An account's own fee rates. */
type FeeRates = Readonly<Record<Role, bigint>>

const roles: ReadonlyArray<Role> = ["maker", "taker"]

/** The accounts that have their own fee rates. */
class FeeRateOverrides {
  private readonly rows: SortedTable<string, FeeRates>
  private readonly byRate: SortedSet<{ readonly role: Role; readonly rate: bigint; readonly user: string }>

  constructor(journal: Journal) {
    this.rows = new SortedTable(journal)
    this.byRate = new SortedSet(
      journal,
      (a, b) => compare(a.role, b.role) || compare(a.rate, b.rate) || compare(a.user, b.user),
    )
  }

  get(user: string): FeeRates | undefined {
    return this.rows.get(user)
  }

  entries(start?: string): Iterable<[string, FeeRates]> {
    return this.rows.entries(start)
  }

  lowest(role: Role): bigint | undefined {
    return this.byRate.first((each) => compare(each.role, role))?.rate
  }

  set(user: string, rates: FeeRates | undefined): void {
    const before = this.get(user)
    for (const role of roles) {
      if (before !== undefined) this.byRate.remove({ role, rate: before[role], user })
      if (rates !== undefined) this.byRate.put({ role, rate: rates[role], user })
    }
    this.rows.set(user, rates)
  }
}

/** A user's running referral totals, under their wire names. */
export type ReferralData = Readonly<typeof noReferralData>

/** What one referee has brought their referrer. */
export interface Referral {
  readonly referrer: number
  readonly referee: number
  readonly registeredAt: bigint
  readonly volume: bigint
  readonly commissionEarned: bigint
  readonly lastDayActive: bigint | undefined
}

/** The totals of a user who has neither referred nor been referred. */
const noReferralData = {
  volume: 0n,
  commission_shared_by_referrer: 0n,
  referees_volume: 0n,
  commission_earned_from_referees: 0n,
  referee_count: 0,
  cumulative_daily_active_referees: 0,
  cumulative_global_active_referees: 0,
}

/** Vault liquidity on its way back to margin. */
interface Unlock {
  readonly endTime: bigint
  readonly amount: bigint
}

/** What one address has in the vault. */
interface Stake {
  readonly shares: bigint
  readonly unlocks: ReadonlyArray<Unlock>
}

const none: Stake = { shares: 0n, unlocks: [] }

/** All stakes in the vault, with an index that spares cron a scan. */
class Stakes {
  private readonly rows: Table<string, Stake>
  private readonly nextUnlocks: SortedSet<{ readonly endTime: bigint; readonly user: string }>

  constructor(journal: Journal) {
    this.rows = new Table(journal)
    this.nextUnlocks = new SortedSet(journal, (a, b) => compare(a.endTime, b.endTime) || compare(a.user, b.user))
  }

  get(user: string): Stake {
    return this.rows.get(user) ?? none
  }

  /** The users whose oldest unlock has ended, earliest first. */
  unlockedAt(now: bigint): Array<string> {
    return Array.from(
      this.nextUnlocks.range(({ endTime }) => Number(endTime > now)),
      ({ user }) => user,
    )
  }

  addShares(user: string, shares: bigint): void {
    const stake = this.get(user)
    this.rows.set(user, { ...stake, shares: stake.shares + shares })
  }

  setUnlocks(user: string, unlocks: ReadonlyArray<Unlock>): void {
    const stake = this.get(user)
    const [before] = stake.unlocks
    const [after] = unlocks
    if (before !== undefined) this.nextUnlocks.remove({ endTime: before.endTime, user })
    if (after !== undefined) this.nextUnlocks.put({ endTime: after.endTime, user })
    this.rows.set(user, { ...stake, unlocks })
  }
}

/** An order, with what the engine does not read. */
export interface Order extends BookOrder {
  readonly createdAt: bigint
  readonly tp?: Trigger | undefined
  readonly sl?: Trigger | undefined
  readonly clientOrderId?: bigint | undefined
}

/** A take-profit or stop-loss that waits on a position. */
export interface ConditionalOrder extends Watch, Trigger {}

/** A client order id is unique for each user and side. */
export const clientKey = (user: string, isBid: boolean, clientOrderId: bigint): string =>
  `${user} ${isBid} ${clientOrderId}`

/** The live figures of one pair. */
interface PairState {
  readonly fundingPerUnit: bigint
  /** Per day. */
  readonly fundingRate: bigint
  readonly indexPrice: bigint
  readonly lastIndexTime: bigint
  readonly oraclePrice: bigint
  readonly lastOracleTime: bigint
}

/** A listed pair. */
export interface Pair extends PairState {
  readonly id: string
  readonly param: PairParam
}

/** The figures of the whole exchange. */
export interface Totals {
  readonly lastFundingTime: bigint
  readonly vaultShareSupply: bigint
  readonly insuranceFund: bigint
  readonly treasury: bigint
}

const unpriced: PairState = {
  fundingPerUnit: 0n,
  fundingRate: 0n,
  indexPrice: 0n,
  lastIndexTime: 0n,
  oraclePrice: 0n,
  lastOracleTime: 0n,
}

const takeNext = (counter: Cell<bigint>): bigint => {
  counter.set(counter.get() + 1n)
  return counter.get()
}

/** All of the contract's state, on one journal, and the margin rules that follow from it. */
export class Store implements MarginRules {
  readonly math = math
  readonly accounts: Accounts
  readonly book: Book<Order>
  readonly conditionals: Triggers<ConditionalOrder>
  readonly stakes: Stakes
  /** Traded USD by account. */
  readonly volumes: DailyTotals<string, bigint>
  readonly feeRateOverrides: FeeRateOverrides
  /** By the start of the UTC day. */
  readonly vaultSnapshots: Table<bigint, { readonly equity: bigint; readonly shareSupply: bigint }>
  /** By referee. */
  readonly referrers: Table<number, number>
  /** By referrer, then referee. */
  readonly referrals: SortedSet<Referral>
  readonly referralData: DailyTotals<number, ReferralData>
  readonly shareRatios: Table<number, bigint>
  readonly commissionRateOverrides: SortedTable<number, bigint>
  private readonly currentParam: Cell<Param>
  private readonly currentTotals: Cell<Totals>
  private readonly listed: SortedTable<string, Pair>
  private readonly lastOrderId: Cell<bigint>
  private readonly lastFillId: Cell<bigint>

  constructor(
    readonly journal: Journal,
    param: Param,
    now: bigint,
  ) {
    this.accounts = new Accounts(journal, math)
    this.book = new Book(journal, math, ({ user, isBid, clientOrderId }) =>
      clientOrderId === undefined ? undefined : clientKey(user, isBid, clientOrderId),
    )
    this.conditionals = new Triggers(journal)
    this.stakes = new Stakes(journal)
    this.volumes = new DailyTotals(journal, 0n)
    this.feeRateOverrides = new FeeRateOverrides(journal)
    this.vaultSnapshots = new Table(journal)
    this.referrers = new Table(journal)
    this.referrals = new SortedSet(journal, (a, b) => a.referrer - b.referrer || a.referee - b.referee)
    this.referralData = new DailyTotals(journal, noReferralData)
    this.shareRatios = new Table(journal)
    this.commissionRateOverrides = new SortedTable(journal)
    this.currentParam = new Cell(journal, param)
    this.currentTotals = new Cell(journal, {
      lastFundingTime: now,
      vaultShareSupply: 0n,
      insuranceFund: 0n,
      treasury: 0n,
    })
    this.listed = new SortedTable(journal)
    this.lastOrderId = new Cell(journal, 0n)
    this.lastFillId = new Cell(journal, 0n)
  }

  get param(): Param {
    return this.currentParam.get()
  }

  setParam(param: Param): void {
    this.currentParam.set(param)
  }

  requireTrading(): void {
    if (!this.param.trading_enabled) refuse("trading is disabled: `trading_enabled` is false")
  }

  get totals(): Totals {
    return this.currentTotals.get()
  }

  setTotals(changes: Partial<Totals>): void {
    this.currentTotals.set({ ...this.totals, ...changes })
  }

  /** In order of id: all pairs, or those after `start`. */
  pairs(start?: string): Array<Pair> {
    return Array.from(this.listed.entries(start), ([, pair]) => pair)
  }

  findPair(id: string): Pair | undefined {
    return this.listed.get(id)
  }

  pair(id: string): Pair {
    return this.findPair(id) ?? notFound("PairParam", id)
  }

  /** Lists the pair if it is new. */
  setPairParam(id: string, param: PairParam): void {
    this.listed.set(id, { ...(this.findPair(id) ?? unpriced), id, param })
  }

  setPairState(id: string, changes: Partial<PairState>): void {
    this.listed.set(id, { ...this.pair(id), ...changes })
  }

  markPrice(pairId: string): bigint {
    return this.pair(pairId).indexPrice
  }

  fundingPerUnit(pairId: string): bigint {
    return this.pair(pairId).fundingPerUnit
  }

  initialMargin(_user: string, pairId: string, size: bigint): bigint {
    return mul(abs(size), this.markPrice(pairId), this.pair(pairId).param.initial_margin_ratio)
  }

  maintenanceMargin(pairId: string, size: bigint): bigint {
    return mul(abs(size), this.markPrice(pairId), this.maintenanceRate(pairId))
  }

  maintenanceRate(pairId: string): bigint {
    return this.pair(pairId).param.maintenance_margin_ratio
  }

  /** Orders, conditional orders and vault quotes share one counter. */
  nextOrderId(): bigint {
    return takeNext(this.lastOrderId)
  }

  nextFillId(): bigint {
    return takeNext(this.lastFillId)
  }
}
