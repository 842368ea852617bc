import { Accounts, type MarginRules } from "../../engine/accounts.js"
import type { Order as BookOrder } from "../../engine/book.js"
import { Book } from "../../engine/book.js"
import { Cell, type Journal, Table } from "../../engine/rollback.js"
import { SortedSet, SortedTable } from "../../engine/sorted.js"
import { Triggers, type Trigger as Watch } from "../../engine/triggers.js"
import { DailyTotals } from "./daily.js"
import { abs, math, mul } from "./fixed.js"
import type { Trigger } from "./messages.js"
import { FeeRateOverrides } from "./overrides.js"
import type { PairParam, Param } from "./params.js"
import { noReferralData, type Referral, type ReferralData } from "./referralData.js"
import { notFound, refuse } from "./refusals.js"
import { Stakes } from "./stakes.js"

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
export interface PairState {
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
