import type { Account } from "../../engine/accounts.js"
import { notFound } from "./refusals.js"
import type { Store } from "./store.js"

/** The chain keeps no record of an account that is all zeros. */
const isKept = (store: Store, { user, margin, positions, openOrderCount }: Account): boolean => {
  const { shares, unlocks } = store.stakes.get(user)
  return margin !== 0n || positions.size > 0 || openOrderCount > 0 || shares !== 0n || unlocks.length > 0
}

/** The account, if the chain has a record of it. */
export const findAccount = (store: Store, user: string): Account | undefined => {
  const account = store.accounts.get(user)
  return isKept(store, account) ? account : undefined
}

/** The account, or the chain's refusal. */
export const requireAccount = (store: Store, user: string): Account =>
  findAccount(store, user) ?? notFound("UserState", user)

/** The accounts on record, or those after `start`, in order of address. */
export function* keptAccounts(store: Store, start?: string): Generator<[string, Account], void> {
  for (const entry of store.accounts.entries(start)) if (isKept(store, entry[1])) yield entry
}
