import type { Position } from "./accounts.js"
import { abs, checked, div, max, min, mul } from "./fixed.js"
import { unrealizedFunding } from "./margin.js"
import type { Store } from "./store.js"

/** What a trade did to one party. Sizes have the trade's sign; gains are positive. */
export interface Settlement {
  readonly closingSize: bigint
  readonly openingSize: bigint
  readonly realizedPnl: bigint
  readonly realizedFunding: bigint
  readonly positionSize: bigint
}

/** The part of a signed size that works against a position. */
export const closingPart = (size: bigint, positionSize: bigint): bigint =>
  size > 0n ? min(size, max(0n, -positionSize)) : max(size, min(0n, -positionSize))

const enlarged = (position: Position, added: bigint, price: bigint): Position => {
  if (added === 0n) return position
  const size = checked(position.size + added)
  const cost = mul(abs(position.size), position.entryPrice) + mul(abs(added), price)
  return { ...position, size, entryPrice: div(cost, abs(size)) }
}

/** Books one party's side of a trade: settles its funding, closes, then opens. Fees are not included. */
export const settle = (store: Store, user: string, pairId: string, size: bigint, price: bigint): Settlement => {
  const pair = store.pair(pairId)
  const fresh: Position = { size: 0n, entryPrice: price, entryFundingPerUnit: pair.fundingPerUnit }
  const before = store.accounts.position(user, pairId) ?? fresh
  const closingSize = closingPart(size, before.size)
  const openingSize = size - closingSize
  const realizedFunding = -unrealizedFunding(pair, before)
  const realizedPnl = mul(closingSize, before.entryPrice) - mul(closingSize, price)

  // A position that is closed or flipped takes its conditional orders with it.
  const keptSize = before.size + closingSize
  const after =
    keptSize === 0n
      ? { ...fresh, size: openingSize }
      : enlarged({ ...before, size: keptSize, entryFundingPerUnit: pair.fundingPerUnit }, openingSize, price)

  store.accounts.setPosition(user, pairId, after.size === 0n ? undefined : after)
  store.accounts.addMargin(user, realizedPnl + realizedFunding)
  store.setPairState(pairId, {
    longOi: pair.longOi + max(0n, after.size) - max(0n, before.size),
    shortOi: pair.shortOi + max(0n, -after.size) - max(0n, -before.size),
  })
  return { closingSize, openingSize, realizedPnl, realizedFunding, positionSize: after.size }
}
