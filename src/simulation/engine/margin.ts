/** The figures of an account. They leave out its isolated positions, each of which is an account of its own. */
import type { Account, MarginRules, Position } from "./accounts.js"
import { abs, max } from "./fixed.js"

type Term = (rules: MarginRules, pairId: string, position: Position) => bigint

/** Drops what is finer than the venue's money, toward zero. */
export const inCash = ({ cashStep }: MarginRules, amount: bigint): bigint =>
  cashStep === undefined ? amount : amount - (amount % cashStep)

/** Adds up a figure of the cross positions. */
export const sumOver = (rules: MarginRules, account: Account, term: Term): bigint => {
  let sum = 0n
  for (const [pairId, position] of account.positions) {
    if (position.isolatedMargin === undefined) sum += term(rules, pairId, position)
  }
  return rules.math.checked(sum)
}

/** The account that stands behind a position: the user's own, or one that holds only the isolated position. */
export const backingOf = (account: Account, pairId: string): Account => {
  const position = account.positions.get(pairId)
  if (position?.isolatedMargin === undefined) return account
  const positions = new Map([[pairId, { ...position, isolatedMargin: undefined }]])
  return { user: account.user, margin: position.isolatedMargin, positions, reservedMargin: 0n, openOrderCount: 0 }
}

/** A position's profit at the mark price. */
export const unrealizedPnl: Term = (rules, pairId, { size, entryPrice }) =>
  inCash(rules, rules.math.mul(size, rules.markPrice(pairId) - entryPrice))

/** The funding that a position owes; negative when it is owed. */
export const unrealizedFunding: Term = (rules, pairId, { size, entryFundingPerUnit }) =>
  inCash(rules, rules.math.mul(size, rules.fundingPerUnit(pairId) - entryFundingPerUnit))

/** Margin plus unrealized profit. */
export const equityBeforeFunding = (rules: MarginRules, account: Account): bigint =>
  rules.math.checked(account.margin + sumOver(rules, account, unrealizedPnl))

/** Margin plus unrealized profit, less funding owed. */
export const equity = (rules: MarginRules, account: Account): bigint =>
  rules.math.checked(equityBeforeFunding(rules, account) - sumOver(rules, account, unrealizedFunding))

/** The initial margin of the positions. */
export const initialMargin = (rules: MarginRules, account: Account): bigint =>
  sumOver(rules, account, (_, pairId, { size }) => rules.initialMargin(account.user, pairId, size))

/** The equity below which the account can be liquidated. */
export const maintenanceMargin = (rules: MarginRules, account: Account): bigint =>
  sumOver(rules, account, (_, pairId, { size }) => rules.maintenanceMargin(pairId, size))

/** What can be put behind new orders. */
export const availableMargin = (rules: MarginRules, account: Account): bigint =>
  max(0n, equity(rules, account) - initialMargin(rules, account) - account.reservedMargin)

/** The mark price at which equity meets maintenance margin while other pairs stand still, if there is one. */
export const liquidationPrice = (rules: MarginRules, account: Account, pairId: string): bigint | undefined => {
  const { mul, div } = rules.math
  const backing = backingOf(account, pairId)
  const position = backing.positions.get(pairId)
  if (position === undefined) return undefined
  const { size, entryPrice } = position
  const rate = rules.maintenanceRate(pairId, size)
  const otherEquity = equity(rules, backing) - unrealizedPnl(rules, pairId, position)
  const fixedMaintenance = maintenanceMargin(rules, backing) - mul(mul(abs(size), rules.markPrice(pairId)), rate)
  const price = div(otherEquity - fixedMaintenance - mul(size, entryPrice), mul(abs(size), rate) - size)
  return price > 0n ? price : undefined
}

/** The price at which closing a position would leave the account behind it with nothing. */
export const bankruptcyPrice = (rules: MarginRules, account: Account, pairId: string): bigint => {
  const cushion = equityBeforeFunding(rules, backingOf(account, pairId))
  return rules.markPrice(pairId) - rules.math.div(cushion, account.positions.get(pairId)?.size ?? 0n)
}
