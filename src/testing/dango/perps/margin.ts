import type { Account, Position } from "./accounts.js"
import { abs, checked, div, max, mul } from "./fixed.js"
import type { Pair, Store } from "./store.js"

const sumOver = (store: Store, account: Account, term: (pair: Pair, position: Position) => bigint): bigint => {
  let sum = 0n
  for (const [pairId, position] of account.positions) sum += term(store.pair(pairId), position)
  return checked(sum)
}

/** A position's profit at the index price. */
export const unrealizedPnl = (pair: Pair, position: Position): bigint =>
  mul(position.size, pair.indexPrice - position.entryPrice)

/** The funding that a position owes; negative when it is owed. */
export const unrealizedFunding = (pair: Pair, position: Position): bigint =>
  mul(position.size, pair.fundingPerUnit - position.entryFundingPerUnit)

/** The margin that it takes to open a size. */
export const initialMarginFor = (pair: Pair, size: bigint): bigint =>
  mul(abs(size), pair.indexPrice, pair.param.initial_margin_ratio)

/** The margin that it takes to keep a size. */
export const maintenanceMarginFor = (pair: Pair, size: bigint): bigint =>
  mul(abs(size), pair.indexPrice, pair.param.maintenance_margin_ratio)

/** Margin plus unrealized profit, which is what a liquidation goes by once it has begun. */
export const equityBeforeFunding = (store: Store, account: Account): bigint =>
  checked(account.margin + sumOver(store, account, unrealizedPnl))

/** Margin plus unrealized profit, less funding owed. */
export const equity = (store: Store, account: Account): bigint =>
  checked(equityBeforeFunding(store, account) - sumOver(store, account, unrealizedFunding))

/** The initial margin of all positions. */
export const initialMargin = (store: Store, account: Account): bigint =>
  sumOver(store, account, (pair, { size }) => initialMarginFor(pair, size))

/** The equity below which the account can be liquidated. */
export const maintenanceMargin = (store: Store, account: Account): bigint =>
  sumOver(store, account, (pair, { size }) => maintenanceMarginFor(pair, size))

/** What can be withdrawn or put behind new orders. */
export const availableMargin = (store: Store, account: Account): bigint =>
  max(0n, equity(store, account) - initialMargin(store, account) - account.reservedMargin)

/** The index price at which equity meets maintenance margin while other pairs stand still, if there is one. */
export const liquidationPrice = (
  store: Store,
  account: Account,
  pair: Pair,
  position: Position,
): bigint | undefined => {
  const { size, entryPrice } = position
  const otherEquity = equity(store, account) - unrealizedPnl(pair, position)
  const otherMaintenance = maintenanceMargin(store, account) - maintenanceMarginFor(pair, size)
  const price = div(
    otherEquity - otherMaintenance - mul(size, entryPrice),
    mul(abs(size), pair.param.maintenance_margin_ratio) - size,
  )
  return price > 0n ? price : undefined
}
