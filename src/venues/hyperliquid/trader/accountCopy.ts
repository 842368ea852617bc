/**
 * An account, put together from replies, frames and reads that come in any order. It does no I/O.
 *
 * Each market stands alone. Its position is the newest state, then the fills since, then what replies say has traded
 * and no fill has shown. Its orders only move forward. What is known to have happened, and is not shown yet, is
 * `Pending`: a reader waits for the kinds that matter to it, in the markets that it asks about.
 */
import * as BigDecimal from "effect/BigDecimal"
import * as Schema from "effect/Schema"
import { RecentMap } from "../../../internal/recentMap.js"
import type * as Market from "../../../schema/market/Market.js"
import type { Account } from "../../../trading/Trader.js"
import { dexOf } from "../markets.js"
import { assetOf, toOrder, toPositions } from "../neutral.js"
import type { PlacedOrder } from "../orders/placedOrder.js"
import { AccountState } from "../reads/requests.js"
import * as Wire from "../wire.js"
import { Brackets, idOf } from "./brackets.js"
import { afterFill, holdingOf, signed, toPosition } from "./holding.js"
import {
  afterReply,
  claim,
  emptyMarket,
  has,
  holdingIn,
  type MarketCopy,
  type Reading,
  replay,
  type SeenOf,
} from "./marketCopy.js"
import { briefKinds, isHalfShown, orderKinds, type Pending, type Stamp, type TermsById, type Trade } from "./pending.js"

type Decimal = BigDecimal.BigDecimal

export const DexState = Schema.Struct({ ...AccountState.fields, time: Wire.Millis })
export type DexState = typeof DexState.Type

export type Money = Pick<Account, "equity" | "availableMargin">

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
const never: Reading = { time: -1, asked: 0 }
const noNames = new Map<string, string>()
const { abs, isZero, subtract, sum } = BigDecimal

/** Four times the most orders that an account can have open. */
const capacity = 20_000
const mostPending = 2_000
/** How long a market's view waits for the rest of a change, for what the next frame brings, and for a whole read. */
const holdMillis = { change: 3_000, brief: 750, read: 10_000 }

/** A stop that has fired rests under the same id, with no second `open`. */
const isResting = ({ status }: Market.Order): boolean =>
  status === "OPEN" || status === "PARTIALLY_FILLED" || status === "TRIGGERED"

/** The market of what is pending in any. */
const anywhere = "*"

const isEmpty = ({ assetPositions, marginSummary }: DexState): boolean =>
  assetPositions.length === 0 && isZero(marginSummary.accountValue)

export class AccountCopy {
  /** The newest venue time that anything has shown. */
  time = 0
  /** The turns of the last fill and of the last change to any order, and the venue's time of that change. */
  filledAt = 0
  changedAt = 0
  changeTime = 0
  readonly brackets = new Brackets()
  /** The main dex, and those with money or a position. */
  private readonly funded = new Set([""])
  private readonly readings = new Map<string, Reading & { readonly state: DexState }>()
  private readonly markets = new Map<string, MarketCopy>()
  private readonly open = new Map<string, { readonly market: MarketCopy; readonly progress: Progress }>()
  private readonly recent = new RecentMap<string, Progress>(capacity)
  private money: Money & { readonly millis: number } = {
    equity: zero,
    availableMargin: zero,
    millis: Number.NEGATIVE_INFINITY,
  }
  private turn = 0
  private doubtedAt = 0
  private readonly seenOf: SeenOf = (id) => this.progressOf(id).seen
  private syncedAt = 0

  /** `isLive`: a socket that is in sync brings every change. */
  constructor(
    private readonly now: () => number,
    private readonly isLive: () => boolean,
    private readonly figures: () => Money | undefined,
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

  mark(coin: string): { readonly price: Decimal; readonly ageMillis: number } | undefined {
    const mark = this.markets.get(coin)?.mark
    return mark && { price: mark.price, ageMillis: this.now() - mark.millis }
  }

  /** The account, in which a market that has half of a change stays as it was, unless `isWhole` says that none has. */
  view(isWhole = false): Account {
    for (const market of this.markets.values()) {
      if (market.changedAt === undefined || (!isWhole && this.isHeld(market))) continue
      const position = this.positionIn(market)
      // Only a state tells a new position's leverage and margin mode.
      if (position !== undefined && market.terms === undefined) continue
      market.view = { position, orders: this.brackets.shown(market.orders, () => position) }
      market.changedAt = market.heldAt = undefined
    }
    // The money may trail a market, but should not run ahead of one.
    const isDue = !this.isViewBehind() || this.now() - this.money.millis >= holdMillis.read
    const figures = isDue ? this.figures() : undefined
    if (figures !== undefined) this.money = { ...figures, millis: this.now() }
    const inTurn = this.states().flatMap(({ assetPositions }) => assetPositions.map(({ position }) => position.coin))
    const views = [...new Set([...inTurn, ...this.markets.keys()])].flatMap(
      (coin) => this.markets.get(coin)?.view ?? [],
    )
    return {
      equity: this.money.equity,
      availableMargin: this.money.availableMargin,
      positions: views.flatMap(({ position }) => position ?? []),
      openOrders: views.flatMap(({ orders }) => orders).sort((a, b) => Number(a.orderId) - Number(b.orderId)),
    }
  }

  /** Whether the last view lacks a change from before a turn. By default, any change. */
  isViewBehind(turn = this.turn): boolean {
    return this.among(undefined).some(({ changedAt }) => changedAt !== undefined && changedAt <= turn)
  }

  /** A reply's word on an order. With no `terms` it may be an old one, from the journal, and only says what to look up. */
  placed(order: Market.Order | undefined, placed: PlacedOrder, terms: TermsById, by: number, sent: Stamp): void {
    if (!this.covers(placed.asset.assetId)) return
    const market = this.change(placed.asset.assetId)
    const [own, isRepeat] = [{ by, sent }, terms.size === 0]
    const stops = [placed.takeProfit, placed.stopLoss].flatMap((stop) => (stop?._tag === "Right" ? [stop.right] : []))
    for (const { clientOrderId } of order === undefined ? [placed, ...stops] : stops) {
      const framed = [...market.orders.values()].find((each) => each.clientOrderId === clientOrderId)
      if (framed?.isTrigger !== undefined) continue
      const told = terms.get(clientOrderId)
      this.expect(market, "stop", clientOrderId, { ...own, terms: told, isShown: framed !== undefined })
      if (framed !== undefined) this.put(market, { ...framed, ...told, isTrigger: true })
    }
    if (order === undefined) return
    if (order.status !== "FILLED") {
      this.brackets.add(
        order,
        stops.map(({ clientOrderId, price }) => [clientOrderId, { ...terms.get(clientOrderId), price }]),
      )
    }

    const { orderId: id, filledSize, reduceOnly = false } = order
    const progress = this.progressOf(id)
    const framed = market.orders.get(id)
    if (BigDecimal.greaterThan(filledSize, progress.seen)) {
      if (isRepeat) this.expect(market, "repeat", id, own)
      else this.traded(market, id, { ...placed, reduceOnly }, own)
    }
    if (!isResting(order) || progress.hasEnded) this.end(market, id)
    else if (isRepeat) this.expect(market, "unread", id, own)
    else {
      if (framed === undefined) this.expect(market, "resting", id, own)
      if (!order.isTrigger) market.pending.delete(`unread ${id}`)
      else if (order.triggerPrice === undefined) this.expect(market, "unread", id, own)
      this.put(market, { ...order, ...framed })
    }
  }

  /** An order that a reply says is gone. */
  removed(id: string, how: "cancelled" | "replaced" | "missed", by: number, sent: Stamp): void {
    const kind = how === "cancelled" ? "cancel" : "end"
    if (this.progressOf(id).hasEnded) return
    const market = this.change(this.open.get(id)?.market.coin ?? anywhere)
    this.end(market, id)
    // An entry that is cancelled takes its stops with it.
    for (const stop of (kind === "cancel" && this.brackets.all.get(id)?.stops) || []) {
      for (const order of market.orders.values()) if (idOf(order) === stop.id) this.end(market, order.orderId)
    }
    this.expect(market, kind, id, { by, sent, isMissed: how === "missed" })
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

  unseen(coin: string | undefined, by: number): void {
    if (coin === undefined || this.covers(coin)) {
      this.expect(this.market(coin ?? anywhere), "unseen", "", { by }, `unseen ${this.turn}`)
    }
  }

  /** What frames or look-ups say of orders. A list's rows are as of `listedAt` or later. */
  onOrders(updates: ReadonlyArray<Wire.OrderUpdate>, source: "socket" | "read", listedAt = 0): void {
    let witness: { readonly time: number; readonly sent: Stamp } | undefined
    for (const update of updates) {
      if (!this.covers(update.order.coin)) continue
      const order = toOrder({ ...update, isWaiting: false }, noNames)
      const { orderId: id, clientOrderId = "" } = order
      const { statusTimestamp, order: row } = update
      const market = this.change(row.coin)
      const { pending } = market
      const isOver = !isResting(order)
      this.noteTime(statusTimestamp)

      const timed = (each: Pending | undefined, time: number): void => {
        if (each?.sent === undefined || each.isTimed) return
        // A repeat, or an order that a cancel missed, may be from long before the action.
        const isOwn = each.kind !== "end" && each.kind !== "repeat"
        if (isOwn && each.sent.turn > (witness?.sent.turn ?? 0)) witness = { time, sent: each.sent }
        each.by = Math.min(each.by, time)
        each.isTimed = true
      }
      for (const kind of ["resting", "trade", "opened", "repeat"]) timed(pending.get(`${kind} ${id}`), row.timestamp)
      for (const { pending: where } of isOver ? [market, this.market(anywhere)] : []) {
        for (const key of [`cancel ${id}`, `end ${id}`]) {
          if (source === "socket") where.delete(key)
          else timed(where.get(key), statusTimestamp)
        }
      }
      pending.delete(`resting ${id}`)

      const stop = pending.get(`stop ${clientOrderId}`)
      const held = market.orders.get(id)
      const { seen, hasEnded } = this.progressOf(id)
      // The size of an IOC, or of an order that was cut to the position, cannot be relied on. Any fill will do there.
      const isExact = held !== undefined && !held.reduceOnly
      const hasTraded = isZero(seen) && (update.status === "filled" || !order.reduceOnly)
      if ((isExact || hasTraded) && BigDecimal.greaterThan(order.filledSize, held?.filledSize ?? zero)) {
        // A frame's fills follow it, and no state is taken in their place until they are overdue.
        const by = source === "socket" ? statusTimestamp + holdMillis.brief : Math.max(statusTimestamp, listedAt)
        this.expect(market, "fill", id, { by })
      }
      if (stop !== undefined) stop.isShown = true
      if (isOver || source === "read") for (const key of [`stop ${clientOrderId}`, `unread ${id}`]) pending.delete(key)

      this.brackets.update(order)
      if (isOver) this.end(market, id)
      else if (!hasEnded) {
        const children = (row.children ?? []).map((child) => toOrder({ ...update, order: child }, noNames))
        this.brackets.add(
          order,
          children.map((child) => [idOf(child), child]),
        )
        const { triggerPrice, ...next } = { ...(stop && { ...stop.terms, isTrigger: true }), ...held, ...order }
        const hasFired = order.status === "TRIGGERED" || order.isTrigger === false || held?.isTrigger === false
        if (source === "socket" && held === undefined) this.expect(market, "unread", id, { by: statusTimestamp })
        this.put(market, hasFired ? { ...next, isTrigger: false } : { ...next, ...(triggerPrice && { triggerPrice }) })
      }
      this.settle(market)
    }
    if (source === "read" && witness !== undefined) this.narrow(witness.time, witness.sent)
  }

  /**
   * Ends what a list of open orders, from a node at or past `nodeTime`, would have shown. It gives the orders that
   * were held before it was `asked` for, and that it lacks, newest first.
   */
  onList(
    rows: ReadonlyArray<Wire.OrderUpdate>,
    before: ReadonlyArray<Market.Order>,
    asked: Stamp,
    nodeTime: number,
  ): Array<string> {
    this.onOrders(rows, "read", nodeTime)
    const listed = new Set(rows.map(({ order }) => String(order.oid)))
    const lacking = before.filter(({ orderId: id, updatedAt }) => {
      const by = this.open.get(id)?.market.pending.get(`resting ${id}`)?.by ?? updatedAt.epochMillis
      return !listed.has(id) && this.open.has(id) && by <= nodeTime
    })
    for (const { pending } of this.markets.values()) {
      for (const [key, { kind, by, heard }] of pending) {
        if (orderKinds.includes(kind) && kind !== "moved" && by <= nodeTime && heard.turn < asked.turn)
          pending.delete(key)
      }
    }
    return lacking.map(({ orderId }) => orderId).sort((a, b) => Number(b) - Number(a))
  }

  /** The orders of these markets have been read since `asked`, and `gone` are open no longer. */
  onOrdersRead(coin: string | undefined, gone: ReadonlyArray<string>, asked: Stamp, nodeTime: number): void {
    for (const id of gone) {
      const market = this.open.get(id)?.market
      if (market === undefined) continue
      // Unlike an order that was seen to end, it comes back if a later read has it.
      this.drop(this.change(market.coin), id)
      this.expect(market, "fill", id, { by: nodeTime })
    }
    for (const { pending } of this.among(coin)) {
      const moved = pending.get("moved ")
      if (moved !== undefined && moved.by <= nodeTime && moved.heard.turn < asked.turn) pending.delete("moved ")
    }
  }

  /** `isHistory`: they are a snapshot or a read, and may be older than what is known. */
  onFills(fills: ReadonlyArray<Wire.Fill>, isHistory: boolean): void {
    for (const fill of fills) {
      const { coin, time, sz } = fill
      if (!this.covers(coin)) continue
      const [id, key] = [String(fill.oid), Wire.fillKey(fill)]
      const progress = this.progressOf(id)
      progress.keys ??= new Set()
      if (progress.keys.has(key)) continue
      progress.keys.add(key)
      progress.seen = sum(progress.seen, sz)
      const { counted } = progress
      if (counted !== undefined && (time > counted.asOf || (time === counted.asOf && !isHistory))) {
        counted.size = sum(counted.size, sz)
      }
      const market = this.change(coin)
      const { pending, base } = market
      this.noteTime(time)
      this.filledAt = market.lastFillTurn = this.turn

      const own = pending.get(`trade ${id}`)
      for (const each of [own, pending.get(`opened ${id}`)]) if (each !== undefined) each.by = Math.min(each.by, time)
      if (own?.trade && BigDecimal.greaterThanOrEqualTo(progress.seen, own.trade.filledSize))
        pending.delete(`trade ${id}`)
      for (const kind of ["fill", "repeat"]) pending.delete(`${kind} ${id}`)
      const moved = pending.get("moved ")
      const reached = sum(fill.startPosition, signed(sz, fill.side === "B"))
      if (moved && (time > moved.by || BigDecimal.equals(reached, holdingOf(base.position).size)))
        pending.delete("moved ")

      if (time >= base.time) this.addFill(market, fill, isHistory)
      const order = market.orders.get(id)
      if (order !== undefined) this.put(market, order)
      this.settle(market)
      this.checkCuts(market)
    }
  }

  /** `asked` is when it was asked for, or for a frame when it came. */
  onState(dex: string, state: DexState, asked: Stamp): void {
    const reading = { time: state.time, asked: asked.turn }
    const last = this.readings.get(dex) ?? never
    if (!has(reading, last.time, last.asked)) return
    this.time = Math.max(this.time, state.time)
    const positions = new Map(toPositions([state]).map((position) => [position.asset.assetId, position]))
    for (const coin of positions.keys()) this.market(coin)
    this.readings.set(dex, { ...reading, state })
    if (!isEmpty(state)) this.funded.add(dex)
    else if (dex !== "") this.funded.delete(dex)
    for (const market of this.markets.values()) {
      if (dexOf(market.coin) === dex) this.rebase(market, { ...reading, position: positions.get(market.coin) })
    }
  }

  /** The socket has sent all that happened before this time, so what it has not shown was lost. */
  socketPassed(time: number): void {
    for (const { pending } of this.markets.values()) {
      for (const [key, { kind, by, isShown }] of pending) {
        if (by >= time || isShown || kind === "unread" || !orderKinds.includes(kind)) continue
        if (kind === "unseen") pending.delete(key)
        else this.doubt()
      }
    }
  }

  /**
   * A list has no time, so it cannot tell which of the fills since `began` it holds. For the orders of which that is in
   * doubt, this gives the time from which the account's fills would settle it.
   */
  fillsNeededFrom(began: Stamp): number | undefined {
    const unsure = this.among(undefined).flatMap(({ orders, pending, lastFillTurn }) =>
      [...orders.values()].filter(
        ({ orderId, filledSize, isTrigger }) =>
          !isTrigger &&
          (pending.has("moved ") ||
            (lastFillTurn > began.turn && BigDecimal.greaterThan(filledSize, this.progressOf(orderId).seen))),
      ),
    )
    return unsure.length === 0 ? undefined : Math.min(...unsure.map(({ createdAt }) => createdAt.epochMillis))
  }

  /** A whole read is over. From here on, fills take from what it left of each order. */
  onWholeRead(began: Stamp): void {
    this.syncedAt = Math.max(this.syncedAt, began.turn)
    for (const [id, { market, progress }] of this.open) {
      const size = market.orders.get(id)?.filledSize ?? zero
      if (BigDecimal.greaterThan(size, progress.seen)) progress.counted = { size, asOf: this.time }
    }
  }

  private noteTime(time: number): void {
    this.changeTime = Math.max(this.changeTime, time)
    this.time = Math.max(this.time, time)
  }

  private covers(coin: string): boolean {
    return this.markets.has(coin) || assetOf(coin, noNames).market === "perp"
  }

  private among(coin: string | undefined): Array<MarketCopy> {
    if (coin === undefined) return [...this.markets.values()]
    return [coin, anywhere].flatMap((each) => this.markets.get(each) ?? [])
  }

  private market(coin: string): MarketCopy {
    const known = this.markets.get(coin)
    if (known !== undefined) return known
    const market = emptyMarket(coin, this.readings.get(dexOf(coin)) ?? never)
    this.markets.set(coin, market)
    return market
  }

  private change(coin: string): MarketCopy {
    const market = this.market(coin)
    this.changedAt = ++this.turn
    market.changedAt ??= this.turn
    return market
  }

  private progressOf(id: string): Progress {
    const known = this.open.get(id)?.progress ?? this.recent.get(id)
    if (known !== undefined) return known
    const progress = { seen: zero }
    this.recent.set(id, progress)
    return progress
  }

  private expect(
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

  /** An action that left at `sent` ran at `time`, which bounds the venue's time of each reply that has come. */
  private narrow(time: number, sent: Stamp): void {
    for (const market of this.markets.values()) {
      for (const each of market.pending.values()) {
        if (each.sent !== undefined) each.by = Math.min(each.by, time + Math.max(0, each.heard.millis - sent.millis))
      }
      this.settle(market)
    }
  }

  /** Ends what the market's state is known to hold. */
  private settle(market: MarketCopy): void {
    for (const [key, { kind, by, heard }] of market.pending) {
      if (orderKinds.includes(kind) || !has(market.base, by, heard.turn)) continue
      market.pending.delete(key)
      market.changedAt ??= this.turn
    }
  }

  private traded(market: MarketCopy, id: string, trade: Trade, own: Pick<Pending, "by" | "sent">): void {
    claim(market, this.expect(market, "trade", id, { ...own, trade }), this.seenOf)
    const price = trade.averagePrice ?? trade.price
    this.notePrice(market, price)
    // The venue cancels the account's own orders that a taker meets, and with no socket nothing says so.
    const isMet = trade.side === "BUY" ? BigDecimal.lessThanOrEqualTo : BigDecimal.greaterThanOrEqualTo
    for (const order of this.isLive() ? [] : market.orders.values()) {
      if (order.side === trade.side || order.isTrigger || !isMet(order.price ?? price, price)) continue
      this.expect(market, "unread", order.orderId, { by: this.time })
    }
    if (isZero(market.holding.size) && !trade.reduceOnly) this.expect(market, "opened", id, own)
  }

  private addFill(market: MarketCopy, fill: Wire.Fill, isHistory: boolean): void {
    const { base, fills, holding } = market
    const isLate = fill.time < (fills.at(-1)?.time ?? 0)
    const isGap = fill.time > base.time && !BigDecimal.equals(fill.startPosition, holding.size)
    if (isGap && !isHistory && this.isLive()) this.doubt()
    fills.push({ ...fill, turn: this.turn })
    if (isLate) replay(market)
    else market.holding = afterFill(holding, fill, base)
    if (!isHistory) this.notePrice(market, fill.px)
    const isNew = isZero(holding.size) && !isZero(market.holding.size)
    if (isNew) this.expect(market, "opened", String(fill.oid), { by: fill.time })
  }

  private rebase(market: MarketCopy, base: MarketCopy["base"]): void {
    const { position, time, asked } = base
    const before = holdingIn(market, this.seenOf).size
    if (position !== undefined || market.base.position !== undefined || market.fills.length > 0) {
      market.changedAt ??= ++this.turn
    }
    if (position !== undefined) {
      market.terms = position
      market.mark = { price: position.markPrice, millis: this.now() }
    }
    market.base = base
    market.fills = market.fills.filter((fill) => !has(base, fill.time, fill.turn))
    replay(market)
    this.settle(market)

    const move = { size: subtract(holdingIn(market, this.seenOf).size, before), time, turn: ++this.turn }
    if (!isZero(move.size)) market.moves = [...market.moves.slice(-7), move]
    const trades = [...market.pending.values()].filter(({ trade }) => trade !== undefined)
    for (const each of trades) claim(market, each, this.seenOf)
    // An order that only reduces cannot have opened what a later state does not show.
    const areCloses = trades.every(
      ({ trade, heard }) => trade?.reduceOnly && heard.turn < asked && time >= trade.signedAt.epochMillis,
    )
    if (position === undefined && areCloses) for (const { id } of trades) market.pending.delete(`trade ${id}`)

    if (isZero(move.size)) return
    const size = market.pending.get("moved ")?.size ?? before
    if (this.isLive() && BigDecimal.equals(size, market.holding.size) && market.lastFillTurn > 0)
      market.pending.delete("moved ")
    else this.expect(market, "moved", "", { by: time, size })
  }

  private positionIn(market: MarketCopy): Market.Position | undefined {
    return toPosition(holdingIn(market, this.seenOf), market)
  }

  private notePrice(market: MarketCopy, price: Decimal): void {
    if (market.base.position === undefined) market.mark = { price, millis: this.now() }
  }

  /** The venue cuts a reduce-only order to the position, and may not say so. */
  private checkCuts(market: MarketCopy): void {
    for (const { orderId, reduceOnly, isTrigger, remainingSize } of market.orders.values()) {
      const isCut = reduceOnly && !isTrigger && BigDecimal.greaterThan(remainingSize, abs(market.holding.size))
      if (isCut && !market.pending.has(`unread ${orderId}`)) this.expect(market, "unread", orderId, { by: this.time })
    }
  }

  /** It waits only for what it first found, or a caller who quotes faster than frames come would silence it. */
  private isHeld(market: MarketCopy): boolean {
    const now = this.now()
    market.heldAt ??= this.stamp()
    const { millis, turn } = market.heldAt
    // With no socket, only a whole read shows that a market's parts go together.
    if (!this.isLive()) return now - millis < holdMillis.read
    if (now - millis >= holdMillis.change) return false
    for (const each of market.pending.values()) {
      const age = now - each.heard.millis
      if (briefKinds.includes(each.kind) && age < holdMillis.brief) return true
      if (isHalfShown(each) && each.heard.turn < turn && age < holdMillis.change) return true
    }
    return false
  }

  /** Keeps an order, less what its fills have taken. */
  private put(market: MarketCopy, order: Market.Order): void {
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

  private drop({ orders, pending }: MarketCopy, id: string): void {
    for (const key of [`resting ${id}`, `unread ${id}`, `stop ${orders.get(id)?.clientOrderId}`]) pending.delete(key)
    this.recent.set(id, this.progressOf(id))
    orders.delete(id)
    this.open.delete(id)
  }

  private end(market: MarketCopy, id: string): void {
    this.progressOf(id).hasEnded = true
    this.drop(market, id)
  }
}
