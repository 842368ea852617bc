/** One market of an account's copy. Its position is the newest state, the fills since, and the trades that only replies tell of. */
import * as BigDecimal from "effect/BigDecimal"
import type * as Market from "../../../schema/market/Market.js"
import type * as Wire from "../wire.js"
import { afterFill, afterTrade, flat, type Holding, holdingOf, signed } from "./holding.js"
import type { Pending, Stamp } from "./pending.js"

type Decimal = BigDecimal.BigDecimal

/** A state's place in time. Of two at one venue time, the one that was asked for later has more. */
export interface Reading {
  readonly time: number
  readonly asked: number
}

interface View {
  readonly position: Market.Position | undefined
  readonly orders: ReadonlyArray<Market.Order>
}

export interface MarketCopy {
  readonly coin: string
  readonly orders: Map<string, Market.Order>
  readonly pending: Map<string, Pending>
  base: Reading & { readonly position?: Market.Position | undefined }
  fills: Array<Wire.Fill & { readonly turn: number }>
  /** By `base` and `fills`. */
  holding: Holding
  /** The last changes of position that no fill explained. A reply that is still on its way may. */
  moves: Array<{ size: Decimal; readonly time: number; readonly turn: number }>
  /** The last position that a state showed, for its leverage. */
  terms?: Market.Position | undefined
  mark?: { readonly price: Decimal; readonly millis: number }
  lastFillTurn: number
  /** What readers are given, when it first differed from that, and when a reader first had to do without. */
  view: View
  changedAt?: number | undefined
  heldAt?: Stamp | undefined
}

/** The sum of an order's fills that were heard. */
export type SeenOf = (orderId: string) => Decimal

const zero = BigDecimal.make(0n, 0)
const { abs, sign, subtract } = BigDecimal

export const emptyMarket = (coin: string, { time, asked }: Reading): MarketCopy => ({
  coin,
  orders: new Map(),
  pending: new Map(),
  base: { time, asked },
  fills: [],
  holding: flat,
  moves: [],
  lastFillTurn: 0,
  view: { position: undefined, orders: [] },
})

/** Whether a state holds what happened `at` a venue time, and was `heard` at a turn. */
export const has = ({ time, asked }: Reading, at: number, heard: number): boolean =>
  time > at || (time === at && asked > heard)

export const replay = (market: MarketCopy): void => {
  market.holding = market.fills
    .sort((a, b) => a.time - b.time)
    .reduce((holding, fill) => afterFill(holding, fill, market.base), holdingOf(market.base.position))
}

/** Until its time is known, a trade counts as in the state if a state that could hold it moved by as much. */
export const claim = ({ moves }: MarketCopy, pending: Pending, seenOf: SeenOf): void => {
  const { trade, sent, isShown, isTimed } = pending
  if (trade === undefined || sent === undefined || isShown || isTimed) return
  const size = unshownOf(pending, seenOf)
  const move = moves.find(
    (each) =>
      each.turn > sent.turn &&
      each.time >= trade.signedAt.epochMillis &&
      sign(each.size) === sign(size) &&
      BigDecimal.greaterThanOrEqualTo(abs(each.size), abs(size)),
  )
  if (move === undefined) return
  move.size = subtract(move.size, size)
  pending.isShown = true
}

/** The signed size of a reply's fills that neither the socket nor a state has shown. */
const unshownOf = ({ id, trade, isShown }: Pending, seenOf: SeenOf): Decimal => {
  if (trade === undefined || isShown) return zero
  return signed(subtract(trade.filledSize, seenOf(id)), trade.side === "BUY")
}

export const afterReply = (holding: Holding, pending: Pending, seenOf: SeenOf): Holding => {
  const { trade, isShown } = pending
  if (trade === undefined || isShown) return holding
  const next = afterTrade(holding, unshownOf(pending, seenOf), trade.averagePrice ?? trade.price)
  if (!trade.reduceOnly) return next
  if (sign(next.size) !== sign(holding.size)) return flat
  return BigDecimal.lessThan(abs(next.size), abs(holding.size)) ? next : holding
}

export const holdingIn = ({ holding, pending }: MarketCopy, seenOf: SeenOf): Holding => {
  return [...pending.values()].reduce((held, each) => afterReply(held, each, seenOf), holding)
}
