import { availableMargin, equity } from "../../../simulation/engine/margin.js"
import type { ExecuteContext, MutableContext } from "../contract.js"
import { MAX_U128, ONE, print, printTimestamp } from "./fixed.js"
import { emit } from "./perpsWire.js"
import { refuse } from "./refusals.js"
import { dayOf, type Store } from "./store.js"

// Shares and dollars that nobody owns. They price the first deposit, and keep it from cornering the vault.
const virtualShares = 1_000_000n
const virtualEquity = ONE

const valuation = (store: Store, vault: string): { shares: bigint; worth: bigint } => {
  const worth = equity(store, store.accounts.get(vault)) + virtualEquity
  if (worth <= 0n) refuse(`vault is in catastrophic loss! It is worth ${print(worth)}, so shares have no price`)
  return { shares: store.totals.vaultShareSupply + virtualShares, worth }
}

const issueShares = (store: Store, user: string, shares: bigint): void => {
  const vaultShareSupply = store.totals.vaultShareSupply + shares
  if (vaultShareSupply > MAX_U128) refuse("arithmetic overflow: the share supply does not fit in a u128")
  store.setTotals({ vaultShareSupply })
  store.stakes.addShares(user, shares)
}

/** Moves margin into the vault, for shares. */
export const addLiquidity = (store: Store, context: ExecuteContext, amount: bigint, minShares = 0n): void => {
  const { sender, contract } = context
  store.requireTrading()
  if (amount <= 0n) refuse(`margin to add must be positive, not ${print(amount)}`)
  const available = availableMargin(store, store.accounts.get(sender))
  if (available < amount) {
    refuse(`insufficient available margin: ${print(amount)} is asked for, and ${print(available)} is free`)
  }
  const cap = store.param.vault_deposit_cap
  const held = store.accounts.get(contract).margin
  if (cap !== undefined && held + amount > cap) {
    refuse(`vault deposit cap exceeded! It would hold ${print(held + amount)}, and the cap is ${print(cap)}`)
  }
  const { shares, worth } = valuation(store, contract)
  const minted = (shares * amount) / worth
  if (minted === 0n) refuse(`shares to be minted is zero: ${print(amount)} buys less than one`)
  if (minted < minShares) refuse(`too few shares minted: ${minted}, against a minimum of ${minShares}`)

  issueShares(store, sender, minted)
  store.accounts.addMargin(sender, -amount)
  store.accounts.addMargin(contract, amount)
  emit(context, "liquidity_added", { user: sender, amount, shares_minted: minted.toString() })
}

/** Burns shares at today's value, which reaches the sender's margin after the cooldown. */
export const removeLiquidity = (store: Store, context: ExecuteContext, burned: bigint): void => {
  const { sender, contract } = context
  const { shares: vaultShares, unlocks } = store.stakes.get(sender)
  if (burned === 0n) refuse("shares to burn must be positive")
  if (vaultShares < burned) refuse(`insufficient vault shares: ${burned} to burn, and ${vaultShares} held`)
  if (unlocks.length >= store.param.max_unlocks) {
    refuse(`too many pending unlocks! An account may have ${store.param.max_unlocks}`)
  }
  const { shares, worth } = valuation(store, contract)
  const amount = (worth * burned) / shares
  const available = availableMargin(store, store.accounts.get(contract))
  if (available < amount) {
    refuse(`insufficient vault available margin: ${print(amount)} is due, and ${print(available)} is free`)
  }

  const endTime = context.now + store.param.vault_cooldown_period
  issueShares(store, sender, -burned)
  store.stakes.setUnlocks(sender, [...unlocks, { endTime, amount }])
  store.accounts.addMargin(contract, -amount)
  emit(context, "liquidity_unlocking", {
    user: sender,
    amount,
    shares_burned: burned.toString(),
    end_time: printTimestamp(endTime),
  })
}

/** Credits the unlocks whose cooldown has ended. Each user's are released in the order they were made. */
export const releaseUnlocks = (store: Store, context: MutableContext): void => {
  for (const user of store.stakes.unlockedAt(context.now)) {
    const { unlocks } = store.stakes.get(user)
    const firstWaiting = unlocks.findIndex(({ endTime }) => endTime > context.now)
    const ended = firstWaiting === -1 ? unlocks : unlocks.slice(0, firstWaiting)
    const amount = ended.reduce((sum, unlock) => sum + unlock.amount, 0n)
    store.stakes.setUnlocks(user, unlocks.slice(ended.length))
    store.accounts.addMargin(user, amount)
    if (amount > 0n) emit(context, "liquidity_released", { user, amount })
  }
}

/** Notes the vault's equity and share supply, the first time it is called on a UTC day. */
export const snapshotVault = (store: Store, context: MutableContext): void => {
  const day = dayOf(context.now)
  if (store.vaultSnapshots.get(day) !== undefined) return
  store.vaultSnapshots.set(day, {
    equity: equity(store, store.accounts.get(context.contract)),
    shareSupply: store.totals.vaultShareSupply,
  })
}
