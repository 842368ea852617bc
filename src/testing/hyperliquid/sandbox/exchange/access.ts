/** The actions on who may act for an account, and on the accounts that it owns. */
import { createHash } from "node:crypto"
import { dayMillis, parse, stepOf } from "../numbers.js"
import { User } from "../records.js"
import type { Agent, Venue } from "../venue.js"
import type { ActionOf } from "../wire/actions.js"
import { type ActionReply, err, ok } from "../wire/replies.js"

const zeroAddress = `0x${"0".repeat(40)}`
const agentLife = { usual: 90 * dayMillis, longest: 180 * dayMillis }
const maxNameLength = 16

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
  venue.users.set(address, new User(address, venue.user(owner.address).isUnified, owner))
  return address
}

export const createSubAccount = (venue: Venue, master: string, { name }: ActionOf<"createSubAccount">): ActionReply => {
  if (name === "" || name.length > maxNameLength) {
    return err(`Sub-account name must be between 1 and ${maxNameLength} characters long.`)
  }
  const address = openOwned(venue, { role: "subAccount", address: master, name })
  return address === undefined ? err("Sub-account name already in use.") : ok("createSubAccount", address)
}
