import { contracts, firstAccountAddress, owner, ownerRegistration, usdc } from "./chain/addresses.js"
import { coin } from "./chain/bank.js"
import type { Chain } from "./chain/chain.js"
import { printKey } from "./chain/credentials.js"
import type { Registration } from "./chain/documents.js"
import { errorIn, untilFailure } from "./chain/events.js"
import { runMessage } from "./chain/transaction.js"
import { executeMessage, type Message } from "./chain/tx.js"
import { print } from "./perps/fixed.js"
import { refuse } from "./perps/refusals.js"

/** One unsigned message, with its sender. */
type SetupStep = readonly [sender: string, message: Message]

/** USDC on Ethereum, where deposits come from. */
export const ethereumUsdc = {
  warp: { domain: 1, contract: "000000000000000000000000a0b86991c6218b36c1d19d4a2e9eb0ce3606eb48" },
}

/** USDC on Arbitrum. */
export const arbitrumUsdc = {
  warp: { domain: 42161, contract: "000000000000000000000000af88d065e77c8cc2239327c5edb3a432268e5831" },
}

/** Registers a user, whose account is active at once. */
export const registration = ({ key, keyHash, seed }: Registration): SetupStep => [
  contracts.accountFactory,
  executeMessage(contracts.accountFactory, { register_user: { key: printKey(key), key_hash: keyHash, seed } }),
]

/** The lowest seed whose address is free. */
export const freeSeed = (chain: Chain, user: Omit<Registration, "seed">): number => {
  let seed = 0
  while (chain.state.accounts.get(firstAccountAddress({ ...user, seed })) !== undefined) seed++
  return seed
}

/** Pays coins in over the bridge. */
export const deposit = (recipient: string, denom: string, amount: bigint): Array<SetupStep> => {
  const msg = { receive_remote: { amount: `${amount}`, denom, recipient, remote: ethereumUsdc } }
  return amount === 0n ? [] : [[contracts.warp, executeMessage(contracts.gateway, msg)]]
}

/** Pays in USDC and makes it margin. A dollar scaled by 10^6 is a base unit. */
export const marginDeposit = (address: string, usd: bigint): Array<SetupStep> =>
  usd === 0n
    ? []
    : [
        ...deposit(address, usdc, usd),
        [address, executeMessage(contracts.perps, { trade: { deposit: {} } }, coin(usdc, usd))],
      ]

/** Runs the steps in one block. If one would fail, it throws `ChainError` and runs none. */
export const runSetup = (chain: Chain, steps: ReadonlyArray<SetupStep>): void => {
  const frame = { state: chain.state, block: chain.tip, trusted: true }
  const trial = chain.state.journal.dryRun(() =>
    untilFailure(steps, ([sender, message]) => runMessage(frame, sender, message)),
  )
  const error = errorIn(trial)
  if (error !== undefined) refuse(error)
  chain.runUnsigned(
    "setup",
    steps.map(([sender, message]) => [sender, [message]]),
  )
}

/** Makes the first two blocks: one for the owner and the vault's deposit, and one in which the vault quotes. */
export const runGenesis = (chain: Chain, vaultFunding: bigint): void => {
  const addLiquidity = executeMessage(contracts.perps, { vault: { add_liquidity: { amount: print(vaultFunding) } } })
  runSetup(chain, [
    registration(ownerRegistration),
    ...marginDeposit(owner, vaultFunding),
    ...(vaultFunding === 0n ? [] : [[owner, addLiquidity] as const]),
  ])
  chain.makeBlock()
}
