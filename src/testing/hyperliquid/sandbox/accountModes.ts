/** What stands behind an account's positions on one dex, in each of the venue's modes. */
import type { Account } from "../../../simulation/engine/accounts.js"
import { max, min } from "../../../simulation/engine/fixed.js"
import { backingOf, equity, initialMargin, maintenanceMargin } from "../../../simulation/engine/margin.js"
import type { Dex, Mode, Token, Venue, Wallet } from "./exchangeState.js"
import { mul, one } from "./wireNumbers.js"

/** Whether the dexes draw on the spot balances. */
export const isPooled = (mode: Mode): boolean => mode === "unifiedAccount" || mode === "portfolioMargin"

/** What a dex keeps for itself of a balance that it shares. */
export type Kept = (venue: Venue, account: Account) => bigint

export const keptToOpen: Kept = (venue, account) => initialMargin(venue, account) + account.reservedMargin
export const keptToHold: Kept = maintenanceMargin
export const keptNothing: Kept = () => 0n

export const isolatedOf = (account: Account): Array<Account> =>
  Array.from(account.positions.keys(), (coin) => backingOf(account, coin)).filter((backing) => backing !== account)

/** Adds up a figure of the dexes that a token backs. */
export const sumOverDexes = (wallet: Wallet, token: Token, figure: (account: Account, dex: Dex) => bigint): bigint =>
  [...wallet.accounts].reduce((sum, [dex, account]) => sum + (dex.collateral === token ? figure(account, dex) : 0n), 0n)

export const isolatedEquity = (venue: Venue, account: Account): bigint =>
  isolatedOf(account).reduce((sum, each) => sum + equity(venue, each), 0n)

/** All of a token that an account has, on spot and on its dexes, with their unrealized profit. */
export const totalOf = (venue: Venue, wallet: Wallet, token: Token): bigint =>
  (wallet.spot.get(token) ?? 0n) +
  sumOverDexes(wallet, token, (account) => equity(venue, account) + isolatedEquity(venue, account))

/**
 * How much of a token is left to draw on once each dex but `except` has kept its part. Under portfolio margin the
 * other tokens add their value times their loan-to-value, and their debts count in full. To hold a position, as the
 * venue documents it, they count for halfway between that and all.
 */
export const spareOf = (venue: Venue, wallet: Wallet, token: Token, kept: Kept, except?: Dex): bigint => {
  const spare = (of: Token): bigint =>
    (wallet.spot.get(of) ?? 0n) +
    sumOverDexes(wallet, of, (account, dex) => (dex === except ? 0n : equity(venue, account) - kept(venue, account)))
  let sum = spare(token)
  for (const other of wallet.mode === "portfolioMargin" ? venue.tokens.values() : []) {
    const value = other === token ? 0n : (spare(other) * other.price) / token.price
    const share = kept === keptToOpen || other.ltv === 0n ? other.ltv : (one + other.ltv) / 2n
    sum += value < 0n ? value : mul(value, share)
  }
  return sum
}

/** An account on one dex, with all that it can draw on as its margin. */
export const backedOn = (venue: Venue, wallet: Wallet, dex: Dex, kept: Kept): Account => {
  const account = wallet.accounts.get(dex) ?? emptyAccount(wallet.user)
  if (!isPooled(wallet.mode)) return account
  return { ...account, margin: account.margin + spareOf(venue, wallet, dex.collateral, kept, dex) }
}

/** The same, as the chain has it now. */
export const backed = (venue: Venue, user: string, dex: Dex, kept = keptToOpen): Account =>
  isPooled(venue.users.get(user)?.mode ?? "default")
    ? backedOn(venue, venue.wallet(user), dex, kept)
    : dex.accounts.get(user)

/** What `clearinghouseState` shows. Of a shared balance, that is only the part in use. */
export const shownOn = (venue: Venue, wallet: Wallet, dex: Dex): Account => {
  const account = backedOn(venue, wallet, dex, keptToOpen)
  if (!isPooled(wallet.mode)) return account
  const [whole, inUse] = [equity(venue, account), keptToOpen(venue, account)]
  return { ...account, margin: account.margin - whole + max(0n, min(whole, inUse)) }
}

/** Whoever is on portfolio margin is checked for liquidation as the block ends. */
export const setTokenPrice = (venue: Venue, token: Token, price: bigint): void => {
  token.price = price
  for (const { address, mode } of venue.users.values()) if (mode === "portfolioMargin") venue.block.users.add(address)
}

const emptyAccount = (user: string): Account => ({
  user,
  margin: 0n,
  positions: new Map(),
  reservedMargin: 0n,
  openOrderCount: 0,
})
