/**
 * An account, put together from replies, frames and reads that come in any order. It does no I/O.
 *
 * Each market stands alone. What is known to have happened, and is not shown yet, is `Pending`: a reader waits for the
 * kinds that matter to it, in the markets that it asks about. `copyOrders.ts` and `copyPositions.ts` apply what is heard.
 */
import * as BigDecimal from "effect/BigDecimal"
import * as Schema from "effect/Schema"
import { RecentMap } from "../../../internal/recentMap.js"
import type * as Market from "../../../schema/market/Market.js"
import { dexOf } from "../markets.js"
import { assetOf } from "../neutral.js"
import { AccountState } from "../reads/requests.js"
import * as Wire from "../wire.js"
import { Brackets } from "./brackets.js"
import { toPosition } from "./holding.js"
import { afterReply, emptyMarket, has, holdingIn, type MarketCopy, type Reading, type SeenOf } from "./marketCopy.js"
import { orderKinds, type Pending, type Stamp } from "./pending.js"

type Decimal = BigDecimal.BigDecimal

export const DexState = Schema.Struct({ ...AccountState.fields, time: Wire.Millis })
export type DexState = typeof DexState.Type

/** How much of an order has filled. */
interface Progress {
  /** The sum of its fills that were heard, and their keys. */
  seen: Decimal
  keys?: Set<string>
  /** For an order with fills that were not heard: what a list gave, plus the fills after `asOf`. */
  counted?: { size: Decimal; readonly asOf: number }
  hasEnded?: boolean
}

const zero = BigDecimal.make(0n, 0)
export const unread: Reading = { time: -1, asked: 0 }
export const noNames = new Map<string, string>()
const { isZero, subtract } = BigDecimal

/** Four times the most orders that an account can have open. */
const capacity = 20_000
const mostPending = 2_000

/** The market of what is pending in any. */
export const anywhere = "*"

export class AccountCopy {
  /** The newest venue time that anything has shown. */
  time = 0
  /** The turns of the last fill and of the last change to any order, and the venue's time of that change. */
  filledAt = 0
  changedAt = 0
  changeTime = 0
  readonly brackets = new Brackets()
  /** The main dex, and those with money or a position. */
  readonly funded = new Set([""])
  readonly readings = new Map<string, Reading & { readonly state: DexState }>()
  readonly markets = new Map<string, MarketCopy>()
  readonly open = new Map<string, { readonly market: MarketCopy; readonly progress: Progress }>()
  private readonly recent = new RecentMap<string, Progress>(capacity)
  /** Counts what is heard and asked. */
  turn = 0
  private doubtedAt = 0
  readonly seenOf: SeenOf = (id) => this.progressOf(id).seen
  /** The turn at which the last whole read began. */
  syncedAt = 0

  /** `isLive`: a socket that is in sync brings every change. */
  constructor(
    readonly now: () => number,
    readonly isLive: () => boolean,
  ) {}

  stamp(): Stamp {
    return { millis: this.now(), turn: ++this.turn }
  }

  /** Frames may have been lost. A whole read that begins after this makes up for them. */
  doubt(): void {
    this.doubtedAt = ++this.turn
  }

  get isInSync(): boolean {
    return this.syncedAt > this.doubtedAt
  }

  /** The main dex, which is `""`, and each on which the account has anything, or may have. */
  dexes(): Array<string> {
    const dexes = new Set(this.funded)
    for (const { coin, orders, pending, holding } of this.markets.values()) {
      if (orders.size + pending.size > 0 || !isZero(holding.size)) dexes.add(dexOf(coin))
    }
    return [...dexes]
  }

  state(dex: string): DexState | undefined {
    return this.readings.get(dex)?.state
  }

  /** Those of the main dex, and of each with money or a position. */
  states(): Array<DexState> {
    return [...this.funded].flatMap((dex) => this.state(dex) ?? [])
  }

  /** The markets with an open order. */
  coins(): Array<string> {
    return this.among(undefined).flatMap(({ coin, orders }) => (orders.size > 0 ? [coin] : []))
  }

  /** In one market, or in all. */
  pending(coin: string | undefined, matters: (pending: Pending) => boolean): Array<Pending> {
    const found: Array<Pending> = []
    for (const { pending } of this.among(coin)) for (const each of pending.values()) if (matters(each)) found.push(each)
    return found
  }

  order(id: string): Market.Order | undefined {
    return this.open.get(id)?.market.orders.get(id)
  }

  orders(coin?: string): Array<Market.Order> {
    return this.among(coin).flatMap((market) => this.brackets.shown(market.orders, () => this.positionIn(market)))
  }

  positions(coin?: string): Array<Market.Position> {
    return this.among(coin).flatMap((market) => this.positionIn(market) ?? [])
  }

  /** Whether a position is so new that no state has told its leverage. */
  lacksTerms(): boolean {
    return this.among(undefined).some((market) => market.terms === undefined && this.positionIn(market) !== undefined)
  }

  mark(coin: string): { readonly price: Decimal; readonly ageMillis: number } | undefined {
    const mark = this.markets.get(coin)?.mark
    return mark && { price: mark.price, ageMillis: this.now() - mark.millis }
  }

  /** Whether a stop whose client id starts so was taken by the venue, and is not known to have gone. */
  awaitsStop(coin: string, prefix: string): boolean {
    return [...(this.markets.get(coin)?.pending.keys() ?? [])].some((key) => key.startsWith(`stop ${prefix}`))
  }

  /** The leverage of a market has been set, so that of a position which has closed tells nothing of the next. */
  forgetLeverage(coin: string): void {
    const market = this.markets.get(coin)
    if (market !== undefined && this.positionIn(market) === undefined) market.terms = undefined
  }

  /** Something may have run in a market with no reply. Proofs there wait for a node at or past `by`. */
  unseen(coin: string, by: number): void {
    if (this.covers(coin)) this.expect(this.market(coin), "unseen", "", { by }, `unseen ${this.turn}`)
  }

  noteTime(time: number): void {
    this.changeTime = Math.max(this.changeTime, time)
    this.time = Math.max(this.time, time)
  }

  covers(coin: string): boolean {
    return this.markets.has(coin) || assetOf(coin, noNames).market === "perp"
  }

  among(coin: string | undefined): Array<MarketCopy> {
    if (coin === undefined) return [...this.markets.values()]
    return [coin, anywhere].flatMap((each) => this.markets.get(each) ?? [])
  }

  market(coin: string): MarketCopy {
    const known = this.markets.get(coin)
    if (known !== undefined) return known
    const market = emptyMarket(coin, this.readings.get(dexOf(coin)) ?? unread)
    this.markets.set(coin, market)
    return market
  }

  change(coin: string): MarketCopy {
    const market = this.market(coin)
    this.changedAt = ++this.turn
    market.changedAt ??= this.turn
    return market
  }

  progressOf(id: string): Progress {
    const known = this.open.get(id)?.progress ?? this.recent.get(id)
    if (known !== undefined) return known
    const progress = { seen: zero }
    this.recent.set(id, progress)
    return progress
  }

  expect(
    market: MarketCopy,
    kind: Pending["kind"],
    id: string,
    more: Omit<Pending, "kind" | "id" | "heard">,
    key = `${kind} ${id}`,
  ): Pending {
    const { pending, base } = market
    const added = { kind, id, heard: this.stamp(), ...more }
    if (orderKinds.includes(kind) || base.time <= added.by) pending.set(key, added)
    // A program that never reads confirms nothing. A read that has the newer ones has the oldest too.
    const [oldest] = pending.size > mostPending ? pending : []
    if (oldest !== undefined) {
      pending.delete(oldest[0])
      market.holding = afterReply(market.holding, oldest[1], this.seenOf)
      if (oldest[1].kind === "resting") this.drop(market, oldest[1].id)
    }
    return added
  }

  /** Ends what the market's state is known to hold. */
  settle(market: MarketCopy): void {
    for (const [key, { kind, by, heard }] of market.pending) {
      if (orderKinds.includes(kind) || !has(market.base, by, heard.turn)) continue
      market.pending.delete(key)
      market.changedAt ??= this.turn
    }
  }

  positionIn(market: MarketCopy): Market.Position | undefined {
    return toPosition(holdingIn(market, this.seenOf), market)
  }

  /** Keeps an order, less what its fills have taken. */
  put(market: MarketCopy, order: Market.Order): void {
    const { orderId: id, originalSize } = order
    const progress = this.progressOf(id)
    const held = market.orders.get(id)
    const byFills = subtract(originalSize, BigDecimal.max(progress.seen, progress.counted?.size ?? zero))
    const remainingSize = BigDecimal.min(BigDecimal.min(order.remainingSize, byFills), held?.remainingSize ?? byFills)
    // A stop on the whole position has no size.
    if (!isZero(originalSize) && !BigDecimal.isPositive(remainingSize)) {
      this.end(market, id)
      return
    }
    const filledSize = subtract(originalSize, remainingSize)
    const status = isZero(filledSize) ? "OPEN" : "PARTIALLY_FILLED"
    const isSame = status === order.status && BigDecimal.equals(remainingSize, order.remainingSize)
    const kept: Market.Order = isSame || isZero(originalSize) ? order : { ...order, remainingSize, filledSize, status }
    market.orders.set(id, kept)
    this.brackets.update(kept)
    if (held === undefined) this.open.set(id, { market, progress })
  }

  drop({ orders, pending }: MarketCopy, id: string): void {
    for (const key of [`resting ${id}`, `unread ${id}`, `stop ${orders.get(id)?.clientOrderId}`]) pending.delete(key)
    this.recent.set(id, this.progressOf(id))
    orders.delete(id)
    this.open.delete(id)
  }

  end(market: MarketCopy, id: string): void {
    this.progressOf(id).hasEnded = true
    this.drop(market, id)
  }
}
