/** The actions on leverage and on where an account's money lies. */
import type { Account } from "../../../simulation/engine/accounts.js"
import { max } from "../../../simulation/engine/fixed.js"
import { backingOf, equity, initialMargin, sumOver } from "../../../simulation/engine/margin.js"
import type { Venue } from "./exchangeState.js"
import { unlisted } from "./orderActions.js"
import { type ActionOf, type ActionReply, err, ok } from "./wireActions.js"
import { parse, stepOf } from "./wireNumbers.js"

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
  const account = venue.accounts.get(user)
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
  const account = venue.accounts.get(user)
  const position = account.positions.get(market.coin)
  if (position?.isolatedMargin === undefined) return err("Cannot update margin without an isolated position.")
  const amount = fromMillionths(action.ntli)
  if (amount > withdrawable(venue, account))
    return err("Account does not have sufficient margin available for increase.")
  if (-amount > withdrawable(venue, backingOf(account, market.coin))) {
    return err("Position does not have sufficient margin for reduction.")
  }
  venue.accounts.setPosition(user, market.coin, { ...position, isolatedMargin: position.isolatedMargin + amount })
  venue.addMargin(user, -amount)
  return ok()
}

const isSubAccountOf = (venue: Venue, master: string, address: string): boolean => {
  const owner = venue.users.get(address)?.owner
  return owner?.role === "subAccount" && owner.address === master
}

const insufficient = "Insufficient balance for transfer."

/** The amount may end in ` subaccount:0x…`, to move a sub-account's money. */
export const usdClassTransfer = (venue: Venue, signer: string, action: ActionOf<"usdClassTransfer">): ActionReply => {
  const [, digits, user = signer] =
    /^(\d{1,20}(?:\.\d{1,6})?)(?: subaccount:(0x[0-9a-f]{40}))?$/.exec(action.amount.toLowerCase()) ?? []
  const amount = parse(digits ?? "0")
  if (amount === 0n) return err("Invalid transfer amount.")
  if (user !== signer && !isSubAccountOf(venue, signer, user)) return err(`Invalid sub-account ${user}.`)
  const holder = venue.user(user)
  if (holder.isUnified) return err("Action disabled when unified account is active")
  if (amount > (action.toPerp ? holder.spot : withdrawable(venue, venue.accounts.get(user)))) return err(insufficient)
  const toPerp = action.toPerp ? amount : -amount
  holder.spot -= toPerp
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
  const [from, to] = isDeposit ? [master, subAccountUser] : [subAccountUser, master]
  const amount = fromMillionths(action.usd)
  if (amount > withdrawable(venue, venue.accounts.get(from))) return err(insufficient)
  venue.addMargin(from, -amount)
  venue.addMargin(to, amount)
  venue.noteTransfer([from, to], amount, { type: "subAccountTransfer", user: from, destination: to })
  return ok()
}
