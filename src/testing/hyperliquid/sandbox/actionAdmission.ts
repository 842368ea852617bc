/** Who may act for an account, and what an action must pass to run: signer, nonce, expiry and request budget. */
import { createHash } from "node:crypto"
import { firstIndex } from "../../../simulation/engine/sorted.js"
import { type Agent, User, type Venue } from "./exchangeState.js"
import { type ActionOf, type ActionReply, type Envelope, err, isUserAction, itemsOf, ok } from "./wireActions.js"
import { dayMillis, one, parse, print, stepOf } from "./wireNumbers.js"

const zeroAddress = `0x${"0".repeat(40)}`
const agentLife = { usual: 90 * dayMillis, longest: 180 * dayMillis }
const maxNameLength = 16
const subAccountVolume = 100_000n * one

/** The agent at an address, unless it has expired. */
export const findAgent = (venue: Venue, address: string, now: number): Agent | undefined => {
  const agent = venue.agents.get(address)
  return agent !== undefined && agent.validUntil > now ? agent : undefined
}

export const agentsOf = (venue: Venue, master: string, now: number): Array<[address: string, agent: Agent]> =>
  [...venue.agents].filter(([address]) => findAgent(venue, address, now)?.master === master)

export const subAccountsOf = (venue: Venue, master: string): Array<User> =>
  [...venue.users.values()].filter(({ owner }) => owner?.role === "subAccount" && owner.address === master)

/** Its nonces go with it, so its old actions can run again if the address is ever approved again. */
const prune = (venue: Venue, address: string): void => {
  if (venue.agents.delete(address)) venue.nonces.delete(address)
}

/** Takes the place of the agent with the same name. The zero address only revokes that one. */
export const approveAgent = (
  venue: Venue,
  master: string,
  { agentAddress, agentName = "" }: Pick<ActionOf<"approveAgent">, "agentName"> & { readonly agentAddress: string },
): ActionReply => {
  const [, name = "", until] = /^(.*?)(?: valid_until (\d{1,15}))?$/s.exec(agentName) ?? []
  const validUntil = until === undefined ? venue.now + agentLife.usual : Number(until)
  if (name.length > maxNameLength) return err(`Extra agent name must be at most ${maxNameLength} characters long.`)
  if (validUntil <= venue.now || validUntil > venue.now + agentLife.longest) {
    return err("Agent must expire in the future, and within 180 days.")
  }
  if (venue.users.has(agentAddress)) return err("Cannot use existing user address as agent.")
  if (findAgent(venue, agentAddress, venue.now) !== undefined) return err("Extra agent already used.")

  const agents = agentsOf(venue, master, venue.now)
  const [replaced] = agents.find(([, agent]) => agent.name === name) ?? []
  const limit = 3 + 2 * subAccountsOf(venue, master).length
  const isFull = name !== "" && agents.filter(([, agent]) => agent.name !== "").length >= limit
  if (replaced !== undefined) prune(venue, replaced)
  if (agentAddress === zeroAddress) return ok()
  if (replaced === undefined && isFull) return err(`Too many extra agents. The limit is ${limit}.`)
  prune(venue, agentAddress)
  venue.agents.set(agentAddress, { master, name, validUntil })
  return ok()
}

export const approveBuilderFee = (venue: Venue, user: string, action: ActionOf<"approveBuilderFee">): ActionReply => {
  const [, percent] = /^(\d{1,3}(?:\.\d{1,3})?)0*%$/.exec(action.maxFeeRate) ?? []
  if (percent === undefined) return err("Percentage is invalid.")
  venue.user(user).builderFees.set(action.builder, Number(parse(percent) / stepOf(3)))
  return ok()
}

/** The code is kept, and gives no discount. */
export const setReferrer = (venue: Venue, address: string, { code }: ActionOf<"setReferrer">): ActionReply => {
  const user = venue.user(address)
  if (user.referrer !== undefined) return err("Referrer already set")
  user.referrer = code
  return ok()
}

/** Opens a sub-account or a vault, and gives its address, which follows from its owner and its name. */
export const openOwned = (venue: Venue, owner: NonNullable<User["owner"]>): string | undefined => {
  const hash = createHash("sha256").update(`${owner.role} ${owner.address} ${owner.name}`).digest("hex")
  const address = `0x${hash.slice(0, 40)}`
  if (venue.users.has(address)) return undefined
  venue.users.set(address, new User(address, venue.user(owner.address).mode, owner))
  return address
}

export const createSubAccount = (venue: Venue, master: string, { name }: ActionOf<"createSubAccount">): ActionReply => {
  if (name === "" || name.length > maxNameLength) {
    return err(`Sub-account name must be between 1 and ${maxNameLength} characters long.`)
  }
  const { volume } = venue.user(master)
  if (volume < subAccountVolume) {
    return err(
      `Cannot create sub-accounts until enough volume traded. Required: $100000. Traded: $${print(volume, 2)}.`,
    )
  }
  const address = openOwned(venue, { role: "subAccount", address: master, name })
  return address === undefined ? err("Sub-account name already in use.") : ok("createSubAccount", address)
}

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
