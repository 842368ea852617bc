/** What stands between a signed action and running it: its signer, its nonce, its expiry and the account's budget. */
import { firstIndex } from "../../../engine/firstIndex.js"
import { dayMillis, one, print } from "../numbers.js"
import type { User } from "../records.js"
import type { Venue } from "../venue.js"
import { type Envelope, isUserAction, itemsOf } from "../wire/actions.js"
import { findAgent } from "./access.js"

const keptNonces = 100
// The documented window is two days back and one ahead. The real one is two minutes narrower at each end.
const nonceWindow = { back: 2 * dayMillis - 120_000, ahead: dayMillis - 120_000 }
export const usualBudget = 10_000
const overBudgetMillis = 10_000
const expiredCost = 5

/** The account that an envelope acts on, or the words that refuse it. */
const accountFor = (
  venue: Venue,
  { action, nonce, vaultAddress, expiresAfter }: Envelope,
  signer: string,
): User | string => {
  if (isUserAction(action)) {
    const chain = venue.settings.network === "mainnet" ? "Mainnet" : "Testnet"
    if (action.hyperliquidChain !== chain) return "Mainnet and testnet require different signature."
    if (action.nonce !== nonce) return "Nonce mismatch."
    if (expiresAfter !== undefined) return "This action does not support expiresAfter."
    return venue.users.get(signer) ?? `Must deposit before performing actions. User: ${signer}`
  }
  const user = venue.users.get(findAgent(venue, signer, venue.now)?.master ?? signer)
  if (user === undefined) return `User or API Wallet ${signer} does not exist.`
  if (vaultAddress === undefined) return user
  const vault = venue.users.get(vaultAddress)
  return vault?.owner?.address === user.address ? vault : `Vault not registered: ${vaultAddress}`
}

const nonceFault = (venue: Venue, signer: string, nonce: number): string | undefined => {
  const { used, highest = [] } = venue.nonces.get(signer) ?? {}
  if (used?.has(nonce)) return `Invalid nonce: duplicate nonce ${nonce}`
  const lowest = Math.max(venue.now - nonceWindow.back, highest.length < keptNonces ? 0 : (highest[0] ?? 0))
  if (nonce < lowest) return `Invalid nonce: nonce too low ${nonce} < ${lowest}`
  const latest = venue.now + nonceWindow.ahead
  return nonce > latest ? `Invalid nonce: nonce too high ${nonce} > ${latest}` : undefined
}

const spendNonce = (venue: Venue, signer: string, nonce: number): void => {
  const nonces = venue.nonces.get(signer) ?? { used: new Set<number>(), highest: [] }
  const { used, highest } = nonces
  venue.nonces.set(signer, nonces)
  used.add(nonce)
  highest.splice(
    firstIndex(highest, (each) => each > nonce),
    0,
    nonce,
  )
  if (highest.length > keptNonces) highest.shift()
}

/** The action items that an account may have sent: a first allowance, and one for each USDC traded. */
export const requestCap = (venue: Venue, user: User | undefined): number =>
  (venue.settings.requestBudget ?? usualBudget) + Number((user?.volume ?? 0n) / one)

const budgetFault = (venue: Venue, user: User, { action }: Envelope): string | undefined => {
  if (venue.settings.requestBudget === undefined || venue.now - user.requests.lastAt >= overBudgetMillis)
    return undefined
  const usual = requestCap(venue, user)
  const cap = "cancels" in action ? Math.min(usual + 100_000, 2 * usual) : usual
  const used = user.requests.used + itemsOf(action)
  if (used <= cap) return undefined
  return (
    `Too many cumulative requests sent (${used} > ${cap}) for cumulative volume traded $${print(user.volume, 2)}. ` +
    "Place taker orders to free up 1 request per USDC traded."
  )
}

/** Gives the account that the action may now run on, or the words that refuse it. An expired one spends its nonce. */
export const admit = (venue: Venue, envelope: Envelope, signer: string): User | string => {
  const user = accountFor(venue, envelope, signer)
  if (typeof user === "string") return user
  const fault = nonceFault(venue, signer, envelope.nonce) ?? budgetFault(venue, user, envelope)
  if (fault !== undefined) return fault
  spendNonce(venue, signer, envelope.nonce)
  const isExpired = envelope.expiresAfter !== undefined && venue.now > envelope.expiresAfter
  user.requests = {
    used: user.requests.used + itemsOf(envelope.action) * (isExpired ? expiredCost : 1),
    lastAt: venue.now,
  }
  return isExpired ? "Action already expired" : user
}
