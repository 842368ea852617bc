/**
 * What states, fills and replies say of an account's positions, applied to its copy. A position is the newest state,
 * then the fills since, then what replies say has traded and no fill has shown.
 */
import * as BigDecimal from "effect/BigDecimal"
import { dexOf } from "../markets.js"
import { toPositions } from "../neutral.js"
import * as Wire from "../wire.js"
import { type AccountCopy, type DexState, unread } from "./accountCopy.js"
import { afterFill, holdingOf, signed } from "./holding.js"
import { claim, has, holdingIn, type MarketCopy, replay } from "./marketCopy.js"
import type { Pending, Stamp, Trade } from "./pending.js"

type Decimal = BigDecimal.BigDecimal

const { abs, isZero, subtract, sum } = BigDecimal

const isEmpty = ({ assetPositions, marginSummary }: DexState): boolean =>
  assetPositions.length === 0 && isZero(marginSummary.accountValue)

const notePrice = (copy: AccountCopy, market: MarketCopy, price: Decimal): void => {
  if (market.base.position === undefined) market.mark = { price, millis: copy.now() }
}

/** The venue cuts a reduce-only order to the position, and may not say so. */
const checkCuts = (copy: AccountCopy, market: MarketCopy): void => {
  for (const { orderId, reduceOnly, isTrigger, remainingSize } of market.orders.values()) {
    const isCut = reduceOnly && !isTrigger && BigDecimal.greaterThan(remainingSize, abs(market.holding.size))
    if (isCut && !market.pending.has(`unread ${orderId}`)) copy.expect(market, "unread", orderId, { by: copy.time })
  }
}

export const onTrade = (
  copy: AccountCopy,
  market: MarketCopy,
  id: string,
  trade: Trade,
  own: Pick<Pending, "by" | "sent">,
): void => {
  claim(market, copy.expect(market, "trade", id, { ...own, trade }), copy.seenOf)
  const price = trade.averagePrice ?? trade.price
  notePrice(copy, market, price)
  // The venue cancels the account's own orders that a taker meets, and with no socket nothing says so.
  const isMet = trade.side === "BUY" ? BigDecimal.lessThanOrEqualTo : BigDecimal.greaterThanOrEqualTo
  for (const order of copy.isLive() ? [] : market.orders.values()) {
    if (order.side === trade.side || order.isTrigger || !isMet(order.price ?? price, price)) continue
    copy.expect(market, "unread", order.orderId, { by: copy.time })
  }
  if (isZero(market.holding.size) && !trade.reduceOnly) copy.expect(market, "opened", id, own)
}

const addFill = (copy: AccountCopy, market: MarketCopy, fill: Wire.Fill, isHistory: boolean): void => {
  const { base, fills, holding } = market
  const isLate = fill.time < (fills.at(-1)?.time ?? 0)
  const isGap = fill.time > base.time && !BigDecimal.equals(fill.startPosition, holding.size)
  if (isGap && !isHistory && copy.isLive()) copy.doubt()
  fills.push({ ...fill, turn: copy.turn })
  if (isLate) replay(market)
  else market.holding = afterFill(holding, fill, base)
  if (!isHistory) notePrice(copy, market, fill.px)
  const isNew = isZero(holding.size) && !isZero(market.holding.size)
  if (isNew) copy.expect(market, "opened", String(fill.oid), { by: fill.time })
}

/** `isHistory`: they are a snapshot or a read, and may be older than what is known. */
export const onFills = (copy: AccountCopy, fills: ReadonlyArray<Wire.Fill>, isHistory: boolean): void => {
  for (const fill of fills) {
    const { coin, time, sz } = fill
    if (!copy.covers(coin)) continue
    const [id, key] = [String(fill.oid), Wire.fillKey(fill)]
    const progress = copy.progressOf(id)
    progress.keys ??= new Set()
    if (progress.keys.has(key)) continue
    progress.keys.add(key)
    progress.seen = sum(progress.seen, sz)
    const { counted } = progress
    if (counted !== undefined && (time > counted.asOf || (time === counted.asOf && !isHistory))) {
      counted.size = sum(counted.size, sz)
    }
    const market = copy.change(coin)
    const { pending, base } = market
    copy.noteTime(time)
    copy.filledAt = market.lastFillTurn = copy.turn

    const own = pending.get(`trade ${id}`)
    for (const each of [own, pending.get(`opened ${id}`)]) if (each !== undefined) each.by = Math.min(each.by, time)
    if (own?.trade && BigDecimal.greaterThanOrEqualTo(progress.seen, own.trade.filledSize))
      pending.delete(`trade ${id}`)
    for (const kind of ["fill", "repeat"]) pending.delete(`${kind} ${id}`)
    const moved = pending.get("moved ")
    const reached = sum(fill.startPosition, signed(sz, fill.side === "B"))
    if (moved && (time > moved.by || BigDecimal.equals(reached, holdingOf(base.position).size)))
      pending.delete("moved ")

    if (time >= base.time) addFill(copy, market, fill, isHistory)
    const order = market.orders.get(id)
    if (order !== undefined) copy.put(market, order)
    copy.settle(market)
    checkCuts(copy, market)
  }
}

const rebase = (copy: AccountCopy, market: MarketCopy, base: MarketCopy["base"]): void => {
  const { position, time, asked } = base
  const before = holdingIn(market, copy.seenOf).size
  if (position !== undefined || market.base.position !== undefined || market.fills.length > 0) {
    market.changedAt ??= ++copy.turn
  }
  if (position !== undefined) {
    market.terms = position
    market.mark = { price: position.markPrice, millis: copy.now() }
  }
  market.base = base
  market.fills = market.fills.filter((fill) => !has(base, fill.time, fill.turn))
  replay(market)
  copy.settle(market)

  const move = { size: subtract(holdingIn(market, copy.seenOf).size, before), time, turn: ++copy.turn }
  if (!isZero(move.size)) market.moves = [...market.moves.slice(-7), move]
  const trades = [...market.pending.values()].filter(({ trade }) => trade !== undefined)
  for (const each of trades) claim(market, each, copy.seenOf)
  // An order that only reduces cannot have opened what a later state does not show.
  const areCloses = trades.every(
    ({ trade, heard }) => trade?.reduceOnly && heard.turn < asked && time >= trade.signedAt.epochMillis,
  )
  if (position === undefined && areCloses) for (const { id } of trades) market.pending.delete(`trade ${id}`)

  if (isZero(move.size)) return
  const size = market.pending.get("moved ")?.size ?? before
  if (copy.isLive() && BigDecimal.equals(size, market.holding.size) && market.lastFillTurn > 0)
    market.pending.delete("moved ")
  else copy.expect(market, "moved", "", { by: time, size })
}

/** `asked` is when it was asked for, or for a frame when it came. */
export const onState = (copy: AccountCopy, dex: string, state: DexState, asked: Stamp): void => {
  const reading = { time: state.time, asked: asked.turn }
  const last = copy.readings.get(dex) ?? unread
  if (!has(reading, last.time, last.asked)) return
  copy.time = Math.max(copy.time, state.time)
  const positions = new Map(toPositions([state]).map((position) => [position.asset.assetId, position]))
  for (const coin of positions.keys()) copy.market(coin)
  copy.readings.set(dex, { ...reading, state })
  if (!isEmpty(state)) copy.funded.add(dex)
  else if (dex !== "") copy.funded.delete(dex)
  for (const market of copy.markets.values()) {
    if (dexOf(market.coin) === dex) rebase(copy, market, { ...reading, position: positions.get(market.coin) })
  }
}
