import type { Accounts, MarginRules, Position } from "./accounts.js"
import { type Arithmetic, abs, clamp, max, min } from "./fixed.js"
import { inCash, unrealizedFunding } from "./margin.js"

/** The part of an engine that keeps accounts. It needs no book, so it also books trades at outside prices. */
interface Clearing {
  readonly accounts: Accounts
  readonly margin: MarginRules
}

/** What a trade did to one party. Closing and opening sizes have the trade's sign; gains are positive. */
export interface Settlement {
  readonly closingSize: bigint
  readonly openingSize: bigint
  readonly realizedPnl: bigint
  readonly realizedFunding: bigint
  /** After the trade. It equals `openingSize` if nothing is left of an earlier position. */
  readonly positionSize: bigint
}

/** The part of a signed size that works against a position. */
export const closingPart = (size: bigint, positionSize: bigint): bigint =>
  size > 0n ? min(size, max(0n, -positionSize)) : max(size, min(0n, -positionSize))

const averagePrice = (
  { mul, div, checked }: Arithmetic,
  kept: bigint,
  entry: bigint,
  added: bigint,
  price: bigint,
): bigint => {
  if (kept === 0n) return price
  return added === 0n ? entry : div(mul(abs(kept), entry) + mul(abs(added), price), abs(checked(kept + added)))
}

/** Takes a cost of a position out of its own margin if it has any, and else out of the account's. */
export const charge = ({ accounts }: Clearing, user: string, pairId: string, cost: bigint): void => {
  const position = accounts.position(user, pairId)
  if (position?.isolatedMargin === undefined) accounts.addMargin(user, -cost)
  else accounts.setPosition(user, pairId, { ...position, isolatedMargin: position.isolatedMargin - cost })
}

/** Pays what a position owes in funding, and gives the gain. */
export const settleFunding = (clearing: Clearing, user: string, pairId: string): bigint => {
  const { accounts, margin } = clearing
  const position = accounts.position(user, pairId)
  const entryFundingPerUnit = margin.fundingPerUnit(pairId)
  if (position === undefined || position.entryFundingPerUnit === entryFundingPerUnit) return 0n
  const gain = -unrealizedFunding(margin, pairId, position)
  accounts.setPosition(user, pairId, { ...position, entryFundingPerUnit })
  charge(clearing, user, pairId, -gain)
  return gain
}

/**
 * Books one party's side of a trade: settles its funding, closes, then opens. Fees are not included.
 * An isolated position gives back the closed share of its margin, and draws initial margin for what it opens.
 */
export const settle = (clearing: Clearing, user: string, pairId: string, size: bigint, price: bigint): Settlement => {
  const { accounts, margin } = clearing
  const { math } = margin
  const realizedFunding = settleFunding(clearing, user, pairId)
  const before: Position = accounts.position(user, pairId) ?? {
    size: 0n,
    entryPrice: price,
    entryFundingPerUnit: margin.fundingPerUnit(pairId),
    isolatedMargin: margin.isIsolated?.(user, pairId) ? 0n : undefined,
  }
  const closingSize = closingPart(size, before.size)
  const openingSize = size - closingSize
  const keptSize = before.size + closingSize
  const realizedPnl = inCash(margin, math.mul(closingSize, before.entryPrice) - math.mul(closingSize, price))

  const held = before.isolatedMargin
  const isolatedMargin =
    held === undefined
      ? undefined
      : (keptSize === 0n ? 0n : (held * keptSize) / before.size) + margin.initialMargin(user, pairId, openingSize)
  const entryPrice = averagePrice(math, keptSize, before.entryPrice, openingSize, price)
  const after = {
    size: keptSize + openingSize,
    entryPrice,
    entryFundingPerUnit: before.entryFundingPerUnit,
    isolatedMargin,
  }

  accounts.setPosition(user, pairId, after.size === 0n ? undefined : after)
  accounts.addMargin(user, realizedPnl + (held ?? 0n) - (isolatedMargin ?? 0n))
  return { closingSize, openingSize, realizedPnl, realizedFunding, positionSize: after.size }
}

/** One holder's part in an auto-deleveraging. `size` is what the liquidated user traded with them. */
interface ForcedTrade {
  readonly holder: string
  readonly size: bigint
  readonly own: Settlement
  readonly theirs: Settlement
}

/** Forces a user's trade on the holders of the other side, the most profitable first. */
export const deleverage = (
  clearing: Clearing,
  user: string,
  pairId: string,
  wanted: bigint,
  price: bigint,
): Array<ForcedTrade> => {
  const trades: Array<ForcedTrade> = []
  let left = wanted
  for (const holder of clearing.accounts.holders(pairId, wanted > 0n)) {
    if (left === 0n) break
    const size = clamp(left, abs(clearing.accounts.positionSize(holder, pairId)))
    const own = settle(clearing, user, pairId, size, price)
    trades.push({ holder, size, own, theirs: settle(clearing, holder, pairId, -size, price) })
    left -= size
  }
  return trades
}
