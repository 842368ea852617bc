/**
 * Joins orders, fills and states, which the venue sends apart. Fills are what ties them: the account is whole only when
 * its orders have shrunk by the same fills that its positions have moved by.
 */
import * as BigDecimal from "effect/BigDecimal"
import { RecentMap } from "../../../internal/recentMap.js"
import type * as Market from "../../../schema/Market.js"
import type { Account } from "../../../trading/Trader.js"
import { dexOf } from "../orders/instrument.js"
import type * as Wire from "../wire.js"
import { Orders } from "./orders.js"
import { type DexState, type State, sameSizes, sizesOf, timeOf, toAccount } from "./state.js"

const zero = BigDecimal.make(0n, 0)

/** A read in which orders and positions agree, with the doubts that it settles. */
export interface Snapshot {
  readonly state: State
  readonly doubts: number
  /** The venue's time just before the orders were read. */
  readonly listedAt: number
}

export class Mirror extends Orders {
  private snapshot: Snapshot | undefined
  private state: State = { dexes: new Map(), balances: undefined }
  /** The positions, by the snapshot and the fills since. */
  private sizes = new Map<string, BigDecimal.BigDecimal>()
  /** The venue's time of each dex's last fill. */
  private readonly lastFills = new Map<string, number>()
  /** How much of each order has filled, by the snapshot and the fills since. */
  private readonly traded = new RecentMap<string, BigDecimal.BigDecimal>(20_000)
  /** Orders that are said to have traded, whose fills have not come. */
  private readonly owed = new Set<string>()

  /** Whether every frame since its snapshot has been applied. */
  get isInSync(): boolean {
    return this.snapshot?.doubts === this.doubts
  }

  get isWhole(): boolean {
    const hasFills = [...this.lastFills].every(([dex, time]) => time <= (this.state.dexes.get(dex)?.time ?? time))
    return (
      this.isInSync &&
      this.awaited.size + this.owed.size === 0 &&
      hasFills &&
      sameSizes(this.sizes, sizesOf(this.state))
    )
  }

  view(): Account | undefined {
    return this.isWhole ? toAccount(this.state, this.all) : undefined
  }

  startFrom(snapshot: Snapshot): void {
    this.snapshot = snapshot
    this.state = snapshot.state
    this.sizes = new Map(sizesOf(snapshot.state))
    this.owed.clear()
    for (const { orderId, filledSize } of this.open.values()) {
      if (!BigDecimal.isZero(filledSize)) this.traded.set(orderId, filledSize)
    }
  }

  override report(order: Market.Order): void {
    const { orderId, filledSize, updatedAt } = order
    const traded = this.traded.get(orderId)
    // What an IOC says of its size cannot be relied on, so any fill will do for an order that never rested.
    const isAhead = BigDecimal.greaterThan(filledSize, traded ?? zero) && (!traded || this.open.has(orderId))
    if (isAhead && this.isInSync && this.isNews(updatedAt.epochMillis)) this.owed.add(orderId)
    super.report(order)
    // A frame from before the list, of an order that the list lacks, is no sign that it is still open.
    const isOld = updatedAt.epochMillis < (this.snapshot?.listedAt ?? 0)
    if (isOld && this.unread.has(orderId)) this.unread.set(orderId, undefined)
    if (traded !== undefined) this.filled(orderId, traded)
  }

  override placed(order: Market.Order, by: number, isCurrent: boolean): void {
    super.placed(order, by, isCurrent)
    const { orderId, filledSize } = order
    const traded = this.traded.get(orderId) ?? zero
    const held = this.open.get(orderId)?.filledSize
    if (held !== undefined && BigDecimal.greaterThan(filledSize, BigDecimal.max(held, traded))) this.owed.add(orderId)
    this.filled(orderId, traded)
  }

  onFill({ coin, oid, side, sz, startPosition, time }: Wire.Fill): void {
    const id = String(oid)
    // One that does not start from our position is in the snapshot, a repeat, or after a gap that a state will show.
    const isNext = this.isNews(time) && BigDecimal.equals(startPosition, this.sizes.get(coin) ?? zero)
    const traded = BigDecimal.sum(this.traded.get(id) ?? zero, isNext ? sz : zero)
    this.traded.set(id, traded)
    this.owed.delete(id)
    if (!isNext) return
    const size = side === "B" ? BigDecimal.sum(startPosition, sz) : BigDecimal.subtract(startPosition, sz)
    if (BigDecimal.isZero(size)) this.sizes.delete(coin)
    else this.sizes.set(coin, size)
    this.lastFills.set(dexOf(coin), time)
    this.filled(id, traded)
    // The venue cuts a reduce-only order to the position, and may not say so.
    for (const order of this.open.values()) {
      const mayBeCut = order.reduceOnly && !order.isTrigger && order.asset.assetId === coin
      if (mayBeCut && BigDecimal.greaterThan(order.remainingSize, BigDecimal.abs(size))) {
        this.unread.set(order.orderId, undefined)
      }
    }
  }

  onState({ dexes, balances }: State): void {
    for (const [dex, state] of dexes) this.onDexState(dex, state)
    this.state = { ...this.state, balances }
  }

  onDexState(dex: string, state: DexState): void {
    if (state.time < (this.state.dexes.get(dex)?.time ?? 0)) return
    this.state = { ...this.state, dexes: new Map(this.state.dexes).set(dex, state) }
  }

  onBalances(balances: State["balances"]): void {
    if (this.state.balances !== undefined) this.state = { ...this.state, balances }
  }

  private isNews(time: number): boolean {
    return this.snapshot !== undefined && time >= timeOf(this.snapshot.state)
  }
}
