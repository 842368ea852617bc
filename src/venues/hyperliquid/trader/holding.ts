/** The arithmetic of a position between two of the venue's states. */
import * as BigDecimal from "effect/BigDecimal"
import type * as Market from "../../../schema/market/Market.js"
import { assetOf } from "../neutral.js"
import type * as Wire from "../wire.js"

type Decimal = BigDecimal.BigDecimal

/** A signed size, and its entry price. */
export interface Holding {
  readonly size: Decimal
  readonly entry: Decimal
}

const zero = BigDecimal.make(0n, 0)
export const flat: Holding = { size: zero, entry: zero }
const { abs, isZero, sign, subtract, sum } = BigDecimal

export const signed = (size: Decimal, isBuy: boolean): Decimal => (isBuy ? size : BigDecimal.negate(size))

export const ratio = (one: Decimal, other: Decimal): Decimal =>
  BigDecimal.normalize(BigDecimal.round(BigDecimal.unsafeDivide(one, other), { scale: 10 }))

export const holdingOf = (position: Market.Position | undefined): Holding =>
  position === undefined ? flat : { size: signed(position.size, position.side === "LONG"), entry: position.entryPrice }

/** The entry price is the average of the increases. */
export const afterTrade = ({ size, entry }: Holding, change: Decimal, price: Decimal): Holding => {
  const next = sum(size, change)
  if (sign(next) !== sign(size) || isZero(entry)) return { size: next, entry: price }
  if (sign(change) !== sign(size)) return { size: next, entry }
  return { size: next, entry: ratio(sum(BigDecimal.multiply(size, entry), BigDecimal.multiply(change, price)), next) }
}

/** A fill of the state's own millisecond is in the state, unless it starts from the state's position. */
export const afterFill = (holding: Holding, fill: Wire.Fill, base: { readonly time: number }): Holding =>
  fill.time === base.time && !BigDecimal.equals(fill.startPosition, holding.size)
    ? holding
    : afterTrade({ ...holding, size: fill.startPosition }, signed(fill.sz, fill.side === "B"), fill.px)

/** What the states have told of a market. */
interface Known {
  readonly coin: string
  readonly base: { readonly position?: Market.Position | undefined }
  readonly terms?: Market.Position | undefined
  readonly mark?: { readonly price: Decimal }
}

/** Until the next state, a position's figures are worked out from the last one's mark and leverage. */
export const toPosition = (
  { size: net, entry }: Holding,
  { base, terms, mark, coin }: Known,
): Market.Position | undefined => {
  if (isZero(net)) return undefined
  const last = holdingOf(base.position)
  if (BigDecimal.equals(net, last.size) && BigDecimal.equals(entry, last.entry)) return base.position
  const kept = sign(net) === sign(last.size) ? base.position : undefined
  const { leverage = 1, marginMode = "CROSS" } = terms ?? {}
  const [size, markPrice] = [BigDecimal.normalize(abs(net)), mark?.price ?? entry]
  return {
    asset: assetOf(coin, new Map()),
    side: BigDecimal.isNegative(net) ? "SHORT" : "LONG",
    size,
    entryPrice: entry,
    markPrice,
    ...(kept?.liquidationPrice && { liquidationPrice: kept.liquidationPrice }),
    unrealizedPnl: BigDecimal.multiply(net, subtract(markPrice, entry)),
    leverage,
    marginUsed: ratio(BigDecimal.multiply(size, markPrice), BigDecimal.unsafeFromNumber(leverage)),
    marginMode,
  }
}
