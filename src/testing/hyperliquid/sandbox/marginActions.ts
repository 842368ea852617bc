/** The actions on leverage, on an account's mode, and on where its money lies. */
import type { Account } from "../../../simulation/engine/accounts.js"
import { max, min } from "../../../simulation/engine/fixed.js"
import { backingOf, equity, initialMargin, sumOver } from "../../../simulation/engine/margin.js"
import { backed, isPooled, totalOf } from "./accountModes.js"
import { type Dex, type Token, tokenIdOf, type Venue } from "./exchangeState.js"
import { unlisted } from "./orderActions.js"
import { openOrders } from "./orderExecution.js"
import { type ActionOf, type ActionReply, err, notModelled, ok } from "./wireActions.js"
import { mul, one, parse, print, stepOf } from "./wireNumbers.js"

export const notionalOf = (venue: Venue, account: Account): bigint =>
  sumOver(venue, account, (_, coin, { size }) => venue.notional(coin, size))

/** What may be moved out: all but the initial margin or a tenth of the notional, whichever is more. */
export const withdrawable = (venue: Venue, account: Account): bigint => {
  const kept = max(initialMargin(venue, account) + account.reservedMargin, notionalOf(venue, account) / 10n)
  return max(0n, equity(venue, account) - kept)
}

const fromMillionths = (amount: number): bigint => BigInt(amount) * stepOf(6)

export const updateLeverage = (venue: Venue, user: string, action: ActionOf<"updateLeverage">): ActionReply => {
  const { asset, isCross, leverage: value } = action
  const market = venue.marketOf(asset)
  if (market === undefined) return err(unlisted(asset))
  const { coin, listing } = market
  if (value < 1 || value > listing.maxLeverage) return err("Invalid leverage value")
  if (isCross && listing.onlyIsolated) return err("Cross margin is not allowed for this asset.")

  const before = venue.leverage(user, coin)
  const account = backed(venue, user, venue.dexOf(coin))
  const isOpen = account.positions.has(coin)
  if (isOpen && isCross !== before.isCross) return err("Cannot switch leverage type with open position.")
  const { leverage } = venue.user(user)
  leverage.set(coin, { value, isCross })
  const backing = backingOf(account, coin)
  if (isOpen && value < before.value && equity(venue, backing) < initialMargin(venue, backing)) {
    leverage.set(coin, before)
    return err(
      `${isCross ? "Cross" : "Isolated"} position does not have sufficient margin available to decrease leverage.`,
    )
  }
  venue.block.users.add(user)
  return ok()
}

export const updateIsolatedMargin = (
  venue: Venue,
  user: string,
  action: ActionOf<"updateIsolatedMargin">,
): ActionReply => {
  const market = venue.marketOf(action.asset)
  if (market === undefined) return err(unlisted(action.asset))
  const dex = venue.dexOf(market.coin)
  const account = backed(venue, user, dex)
  const position = account.positions.get(market.coin)
  if (position?.isolatedMargin === undefined) return err("Cannot update margin without an isolated position.")
  const amount = fromMillionths(action.ntli)
  if (amount > withdrawable(venue, account))
    return err("Account does not have sufficient margin available for increase.")
  if (-amount > withdrawable(venue, backingOf(account, market.coin))) {
    return err("Position does not have sufficient margin for reduction.")
  }
  dex.accounts.setPosition(user, market.coin, { ...position, isolatedMargin: position.isolatedMargin + amount })
  venue.addMargin(user, -amount, dex)
  return ok()
}

const isSubAccountOf = (venue: Venue, master: string, address: string): boolean => {
  const owner = venue.users.get(address)?.owner
  return owner?.role === "subAccount" && owner.address === master
}

const disabled = "Action disabled when unified account is active"
const insufficient = "Insufficient balance for transfer."

/** Where money lies: on a dex, or with `undefined` on spot. */
type Place = Dex | undefined

/** What may leave a place. Where dexes draw on spot, that is what leaves each of them enough. */
const movable = (venue: Venue, user: string, place: Place, token: Token): bigint => {
  if (place !== undefined) return withdrawable(venue, backed(venue, user, place))
  const wallet = venue.wallet(user)
  if (!isPooled(wallet.mode)) return wallet.spot.get(token) ?? 0n
  const limits = [...wallet.accounts]
    .filter(
      ([dex, account]) =>
        account.positions.size + account.openOrderCount > 0 &&
        (wallet.mode === "portfolioMargin" || dex.collateral === token),
    )
    .map(([dex]) => (movable(venue, user, dex, token) * dex.collateral.price) / token.price)
  return limits.reduce(min, totalOf(venue, wallet, token))
}

const add = (venue: Venue, user: string, place: Place, token: Token, amount: bigint): void =>
  place === undefined ? venue.addSpot(user, amount, token) : venue.addMargin(user, amount, place)

/** The amount may end in ` subaccount:0x…`, to move a sub-account's money. */
export const usdClassTransfer = (venue: Venue, signer: string, action: ActionOf<"usdClassTransfer">): ActionReply => {
  const [, digits, user = signer] =
    /^(\d{1,20}(?:\.\d{1,6})?)(?: subaccount:(0x[0-9a-f]{40}))?$/.exec(action.amount.toLowerCase()) ?? []
  const amount = parse(digits ?? "0")
  if (amount === 0n) return err("Invalid transfer amount.")
  if (user !== signer && !isSubAccountOf(venue, signer, user)) return err(`Invalid sub-account ${user}.`)
  if (isPooled(venue.user(user).mode)) return err(disabled)
  if (amount > movable(venue, user, action.toPerp ? undefined : venue.main, venue.usdc)) return err(insufficient)
  const toPerp = action.toPerp ? amount : -amount
  venue.addSpot(user, -toPerp)
  venue.addMargin(user, toPerp)
  venue.noteTransfer([user], amount, { type: "accountClassTransfer", toPerp: action.toPerp })
  return ok()
}

export const subAccountTransfer = (
  venue: Venue,
  master: string,
  action: ActionOf<"subAccountTransfer">,
): ActionReply => {
  const { subAccountUser, isDeposit } = action
  if (!isSubAccountOf(venue, master, subAccountUser)) return err(`Invalid sub-account ${subAccountUser}.`)
  if (isPooled(venue.user(master).mode)) return err(disabled)
  const [from, to] = isDeposit ? [master, subAccountUser] : [subAccountUser, master]
  const amount = fromMillionths(action.usd)
  if (amount > movable(venue, from, venue.main, venue.usdc)) return err(insufficient)
  venue.addMargin(from, -amount)
  venue.addMargin(to, amount)
  venue.noteTransfer([from, to], amount, { type: "subAccountTransfer", user: from, destination: to })
  return ok()
}

/** Moves a token between spot and the dexes, of the signer's account or of its sub-accounts. */
export const sendAsset = (venue: Venue, signer: string, action: ActionOf<"sendAsset">): ActionReply => {
  const { sourceDex, destinationDex } = action
  const [from, to] = [action.fromSubAccount.toLowerCase() || signer, action.destination.toLowerCase()]
  if (from !== signer && !isSubAccountOf(venue, signer, from)) return err(`Invalid sub-account ${from}.`)
  if (to !== signer && !isSubAccountOf(venue, signer, to)) return err(notModelled("transfers to others"))
  const amount = /^\d{1,20}(\.\d{1,8})?$/.test(action.amount) ? parse(action.amount) : 0n
  if (amount === 0n) return err("Invalid transfer amount.")
  const token = [...venue.tokens.values()].find((each) => `${each.name}:${tokenIdOf(each)}` === action.token)
  if (token === undefined) return err("Invalid token.")
  const fits = (name: string): boolean => name === "spot" || venue.dexes.get(name)?.collateral === token
  if (!fits(sourceDex) || !fits(destinationDex) || (from === to && sourceDex === destinationDex)) {
    return err("Invalid send")
  }
  const [source, destination] = [venue.dexes.get(sourceDex), venue.dexes.get(destinationDex)]
  if (isPooled(venue.user(from).mode) && source !== undefined) {
    return err("Unified account only supports sending assets through spot")
  }
  if (amount > movable(venue, from, source, token)) return err(insufficient)
  add(venue, from, source, token, -amount)
  add(venue, to, destination, token, amount)
  const delta = { type: "send", user: from, destination: to, sourceDex, destinationDex, token: token.name }
  const figures = { amount: print(amount), usdcValue: print(mul(amount, token.price), 6), fee: "0.0" }
  const more = { nativeTokenFee: "0.0", nonce: action.nonce, feeToken: "" }
  for (const user of new Set([from, to])) {
    venue.block.transfers.push({ user, time: venue.now, delta: { ...delta, ...figures, ...more } })
  }
  return ok()
}

const portfolioMarginFrom = { value: 10_000n * one, volume: 5_000_000n * one }

/** An account that becomes standard again has all its money on spot. */
export const setAbstraction = (venue: Venue, signer: string, action: ActionOf<"userSetAbstraction">): ActionReply => {
  const { user, abstraction: mode } = action
  if (user !== signer && !isSubAccountOf(venue, signer, user)) return err(`Invalid sub-account ${user}.`)
  const [holder, wallet] = [venue.user(user), venue.wallet(user)]
  const values = Array.from(venue.tokens.values(), (token) => mul(totalOf(venue, wallet, token), token.price))
  if (mode === "portfolioMargin" && holder.mode !== mode) {
    const value = values.reduce((sum, each) => sum + each)
    if (value < portfolioMarginFrom.value && venue.user(signer).volume < portfolioMarginFrom.volume) {
      return err("Portfolio margin requires account value of $10000 or total volume of $5000000.")
    }
  }
  if (mode !== "portfolioMargin" && values.some((value) => value < 0n)) return err("Abstraction transition not allowed")
  if (mode === "disabled" && isPooled(holder.mode)) {
    if (
      openOrders(venue, user).length > 0 ||
      [...venue.twaps.values()].some((twap) => twap.user === user) ||
      [...wallet.accounts.values()].some(({ positions }) => positions.size > 0)
    ) {
      return err("Cannot disable unified account with open positions, open orders, or active TWAP orders")
    }
    for (const [dex, { margin }] of wallet.accounts) {
      venue.addMargin(user, -margin, dex)
      venue.addSpot(user, margin, dex.collateral)
    }
  }
  holder.mode = mode
  venue.block.users.add(user)
  return ok()
}
