/** What the markets' moves do to resting orders, triggers and margin. */
import type * as Market from "../../schema/market/Market.js"
import { abs, clamp, max, min } from "../engine/fixed.js"
import { equity, initialMargin, maintenanceMargin } from "../engine/margin.js"
import { dropOrder, shrinkOrder } from "../engine/matching.js"
import { directions } from "../engine/triggers.js"
import { liquidate, marginFor, tidyUp, trade } from "./booking.js"
import { runTrigger, runWaiting } from "./orders.js"
import { type Exit, type Paper, type PaperMarket, type PaperOrder, user } from "./state.js"
import { math, toUnits } from "./units.js"

/** What waits for a price to reach it. */
export type Resting = PaperOrder | Exit

export const isStop = (resting: Resting): boolean => "isStop" in resting && resting.isStop

/** The trading behind a move. */
interface Flow {
  readonly market: PaperMarket
  /** What has not gone to our orders yet, or `undefined` where the data does not say. */
  volume: bigint | undefined
}

/** One market's price going one way. */
interface Leg {
  readonly flow: Flow
  readonly isDown: boolean
  readonly from: bigint
  readonly to: bigint
  /** Whether it can fill an order, or fire a trigger. */
  readonly meets: (resting: Resting) => boolean
}

const fillResting = (paper: Paper, order: PaperOrder, flow: Flow): void => {
  const { market } = flow
  const { price } = order
  const size = clamp(order.size, flow.volume ?? abs(order.size))
  const account = paper.accounts.get(user)
  const needed = marginFor(paper, market, { ...order, size }, "maker", price)
  const isAffordable = needed === 0n || needed <= equity(paper.margin, account) - initialMargin(paper.margin, account)
  const left = isAffordable ? trade(paper, market, order, { role: "maker", size, price }) : undefined
  if (left === undefined || left.size === 0n) dropOrder(paper, order)
  else shrinkOrder(paper, { ...left, size: order.size }, left.size)
  if (left !== undefined && flow.volume !== undefined) flow.volume -= abs(size)
  tidyUp(paper, market)
}

/** Equity less maintenance margin. */
const cushionOf = ({ accounts, margin }: Paper): bigint =>
  equity(margin, accounts.get(user)) - maintenanceMargin(margin, accounts.get(user))

/** Liquidates the account if its marks have left it below maintenance margin. */
export const checkMargin = (paper: Paper): void => {
  if (cushionOf(paper) < 0n) liquidate(paper)
}

interface Hit {
  readonly leg: Leg
  readonly resting: Resting
  /** What lies before the leg's start was jumped over, and gets the price there. */
  readonly price: bigint
  /** How far along the leg it is, from zero to one. */
  readonly share: bigint
}

const firstHit = (paper: Paper, leg: Leg): Hit | undefined => {
  const { flow, isDown, from, to, meets } = leg
  const { pairId } = flow.market
  const isBefore = (a: bigint, b: bigint): boolean => (isDown ? a > b : a < b)
  let resting: Resting | undefined = paper.exits.reachedAt(pairId, isDown ? "below" : "above", to).find(meets)
  let level = resting?.triggerPrice ?? to
  for (const order of flow.volume === 0n ? [] : paper.book.orders({ pairId, isBid: isDown })) {
    if (!isBefore(order.price, to) || isBefore(level, order.price)) break
    if (!meets(order)) continue
    resting = order
    level = order.price
    break
  }
  if (resting === undefined) return undefined
  const price = (isDown ? min : max)(level, from)
  return { leg, resting, price, share: from === to ? 0n : clamp(math.div(price - from, to - from), math.one) }
}

/**
 * A `path` trades at each price on its way, and a `jump` only at its end. After an `uncheckedJump` more markets move
 * at the same moment, so the caller checks margin once they all have.
 */
type Motion = "path" | "jump" | "uncheckedJump"

/** Moves the legs' markets in step, and runs what they meet in turn: orders, triggers and liquidation. */
const sweep = (paper: Paper, legs: ReadonlyArray<Leg>, motion: Motion): void => {
  const moveTo = (share: bigint): void => {
    for (const { flow, from, to } of legs)
      flow.market.mark = share === math.one ? to : from + math.mul(to - from, share)
  }
  const cushionAt = (share: bigint): bigint => {
    moveTo(share)
    return cushionOf(paper)
  }
  const isPath = motion === "path"
  let done = 0n
  while (true) {
    let hit: Hit | undefined
    for (const leg of legs) {
      const each = firstHit(paper, leg)
      if (each !== undefined && (hit === undefined || each.share < hit.share)) hit = each
    }
    const share = max(done, hit?.share ?? math.one)
    const cushion = cushionAt(share)
    if (!isPath) moveTo(math.one)
    if (cushion < 0n && (isPath || (motion === "jump" && cushionOf(paper) < 0n))) {
      if (isPath) {
        // Between two hits the cushion changes in a straight line.
        const before = cushionAt(done)
        moveTo(before < 0n ? share : done + ((share - done) * before) / (before - cushion))
      }
      liquidate(paper)
      moveTo(math.one)
      return
    }
    if (hit === undefined) return
    const { leg, resting } = hit
    const price = isPath ? hit.price : leg.to
    leg.flow.market.mark = price
    if (isPath) paper.noteLow()
    if ("triggerPrice" in resting) runTrigger(paper, leg.flow.market, resting, [{ price, size: abs(resting.size) }])
    else fillResting(paper, resting, leg.flow)
    done = share
  }
}

const jumpLegs = (flow: Flow, to: bigint, meets: Leg["meets"]): ReadonlyArray<Leg> =>
  [true, false].map((isDown) => ({ flow, isDown, from: flow.market.mark ?? to, to, meets }))

const see = (market: PaperMarket, millis: number): void => {
  market.seenMillis = Math.max(market.seenMillis, millis)
}

/** Where there is a book, its middle is the mark. */
const markAt = (market: PaperMarket, price: bigint | undefined): void => {
  const bid = market.book?.bids[0]?.price
  const ask = market.book?.asks[0]?.price
  market.mark = bid !== undefined && ask !== undefined ? (bid + ask) / 2n : (price ?? bid ?? ask ?? market.mark)
}

/** `isAlone`, here and below, is false if other markets move at the same moment. Call `checkMargin` after them all. */
export const onBook = (paper: Paper, market: PaperMarket, data: Market.Orderbook, isAlone = true): void => {
  const toLevel = ({ price, size }: Market.Level) => ({ price: toUnits(price), size: toUnits(size) })
  const book = { bids: data.bids.map(toLevel), asks: data.asks.map(toLevel) }
  market.book = book
  see(market, data.timestamp.epochMillis)
  markAt(market, undefined)
  for (const direction of directions) {
    const reached = () =>
      market.mark === undefined ? [] : paper.exits.reachedAt(market.pairId, direction, market.mark)
    for (const { id } of reached()) {
      // An earlier one may have shrunk it.
      const exit = reached().find((each) => each.id === id)
      if (exit !== undefined) runTrigger(paper, market, exit, exit.size > 0n ? book.asks : book.bids)
    }
  }
  if (isAlone) checkMargin(paper)
  runWaiting(paper, market)
}

export const onTrades = (
  paper: Paper,
  market: PaperMarket,
  trades: ReadonlyArray<Market.Trade>,
  isAlone = true,
): void => {
  for (const each of trades) {
    const [price, millis] = [toUnits(each.price), each.createdAt.epochMillis]
    see(market, millis)
    market.countedMillis = Math.max(market.countedMillis, millis + 1)
    const meets: Leg["meets"] = (resting) => isStop(resting) || resting.placedMillis <= millis
    sweep(paper, jumpLegs({ market, volume: toUnits(each.size) }, price, meets), isAlone ? "jump" : "uncheckedJump")
    markAt(market, price)
    if (isAlone) paper.noteLow()
    runWaiting(paper, market, { price, millis })
  }
}

/** A price at which nothing is known to have traded. */
export const onPrice = (paper: Paper, market: PaperMarket, price: bigint, isAlone = true): void => {
  if (market.book !== undefined) return
  const legs = jumpLegs({ market, volume: 0n }, price, () => true)
  sweep(paper, legs, isAlone ? "jump" : "uncheckedJump")
  runWaiting(paper, market, { price, millis: Number.POSITIVE_INFINITY })
}

/** A market's candle, in the engine's units. */
export interface Bar extends Flow {
  readonly openMillis: number
  readonly open: bigint
  readonly high: bigint
  readonly low: bigint
  readonly close: bigint
  /** Where orders changed while it lasted: the ids of those that meet its high and low, and of those that meet none of it. */
  changes?: { readonly present: ReadonlySet<bigint>; readonly absent: ReadonlySet<bigint> } | undefined
}

export const toBar = (market: PaperMarket, candle: Market.Candle, hasVolume: boolean): Bar => ({
  market,
  volume: hasVolume ? toUnits(candle.volume) : undefined,
  openMillis: candle.openTime.epochMillis,
  open: toUnits(candle.open),
  high: toUnits(candle.high),
  low: toUnits(candle.low),
  close: toUnits(candle.close),
  changes: undefined,
})

const reachesAnOrder = ({ book, exits }: Paper, { market: { pairId }, high, low }: Bar): boolean =>
  (!book.isEmpty &&
    ((book.bestPrice({ pairId, isBid: true }) ?? low) > low ||
      (book.bestPrice({ pairId, isBid: false }) ?? high) < high)) ||
  (!exits.isEmpty && (exits.isAnyReached(pairId, "below", low) || exits.isAnyReached(pairId, "above", high)))

const hasWick = ({ open, high, low, close }: Bar): boolean => high > max(open, close) || low < min(open, close)

/**
 * A candle does not say which of its ends came first, so in each market the one that hurts the position does. For
 * margin, the markets reach their lows together, and their highs together.
 */
const walkBars = (paper: Paper, bars: ReadonlyArray<Bar>): void => {
  const { fillCount, lastId } = paper
  const restedAtEnds = ({ changes, openMillis }: Bar, resting: Resting): boolean =>
    resting.id <= lastId && changes !== undefined
      ? changes.present.has(resting.id)
      : isStop(resting) || (resting.id <= lastId && resting.placedMillis <= openMillis)

  const restedAtOpen = (bar: Bar) => (resting: Resting) =>
    restedAtEnds(bar, resting) && (isStop(resting) || resting.placedMillis <= bar.openMillis)
  const gaps = bars.flatMap((bar) => jumpLegs(bar, bar.open, restedAtOpen(bar)))
  sweep(paper, gaps, "jump")
  paper.noteLow()
  const lastIdAtOpen = paper.lastId

  type Point = "open" | "high" | "low" | "close"
  const pass = (from: Point, to: Point, meets: (bar: Bar, resting: Resting) => boolean, isDown?: boolean): void => {
    const legs = bars.map((bar) => ({
      flow: bar,
      isDown: isDown ?? bar[to] < bar[from],
      from: bar[from],
      to: bar[to],
      meets: (resting: Resting) => meets(bar, resting),
    }))
    sweep(paper, legs, "path")
    paper.noteLow()
  }
  // What was placed or armed while the candle lasted can count only on its close.
  const atClose = ({ changes }: Bar, { id }: Resting): boolean => changes?.absent.has(id) !== true
  if (!bars.some(hasWick)) {
    pass("open", "close", atClose)
    return
  }

  const shorts = bars.filter(({ market }) => paper.accounts.positionSize(user, market.pairId) < 0n)
  const all = (bar: Bar, resting: Resting): boolean =>
    restedAtEnds(bar, resting) || (resting.id > lastId && resting.id <= lastIdAtOpen)
  const stops = (bar: Bar, resting: Resting): boolean => isStop(resting) && all(bar, resting)
  pass("open", "low", (bar, resting) => (shorts.includes(bar) ? stops : all)(bar, resting), true)
  pass("low", "high", all, false)
  // A position that opened on the way to one end may have met the other afterwards.
  pass("high", "low", (bar, resting) => (shorts.includes(bar) ? all : stops)(bar, resting), true)
  if (paper.fillCount > fillCount) pass("low", "high", stops, false)
  pass("high", "close", atClose, true)
  pass("low", "close", atClose, false)
}

/** The usual candle, which fills nothing and only tests one position's margin. Gives false for any other. */
const holdThrough = (paper: Paper, bar: Bar): boolean => {
  if (reachesAnOrder(paper, bar)) return false
  const { market } = bar
  const { mark } = market
  const { positions } = paper.accounts.get(user)
  const isLong = (positions.get(market.pairId)?.size ?? 0n) > 0n
  const worst = isLong ? bar.low : bar.high
  market.mark = worst
  // With one position, comparing prices spares the divisions of a margin.
  const ruin = positions.size > 1 || market.isIsolated ? undefined : (paper.liquidationPrice(market) ?? 0n)
  const holds = ruin === undefined ? cushionOf(paper) >= 0n : isLong ? worst > ruin : worst < ruin
  if (holds) paper.noteLow()
  market.mark = mark
  return holds
}

/** Trades the candles that close at one moment, one for each market. */
export const onBars = (paper: Paper, bars: ReadonlyArray<Bar>): void => {
  const engaged = bars.filter(
    (bar) => paper.accounts.position(user, bar.market.pairId) !== undefined || reachesAnOrder(paper, bar),
  )
  const first = engaged[0]
  if (first !== undefined && (engaged.length > 1 || !holdThrough(paper, first))) walkBars(paper, engaged)
  for (const { market, openMillis, close } of bars) {
    see(market, openMillis)
    markAt(market, close)
  }
}

export const onCandle = (paper: Paper, market: PaperMarket, candle: Market.Candle, hasVolume: boolean): void =>
  onBars(paper, [toBar(market, candle, hasVolume)])
