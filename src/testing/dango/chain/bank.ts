import type { Funds } from "../contract.js"
import { MAX_U128 } from "../perps/fixed.js"
import { refuse } from "../perps/refusals.js"
import { contracts, usdc } from "./addresses.js"
import type { State } from "./chainState.js"
import { printCoins } from "./chainWire.js"
import { callContract, errorIn, type Frame, makeStep, printStep, type Step, untilFailure } from "./events.js"
import { printTransfers } from "./tx.js"

/** One coin. */
export const coin = (denom: string, amount: bigint): Funds => new Map([[denom, amount]])

/** An address's balance of one token. */
export const balanceOf = (state: State, address: string, denom: string): bigint =>
  state.balances.get(address)?.get(denom) ?? 0n

const addBalance = (state: State, address: string, denom: string, change: bigint): void => {
  const held = balanceOf(state, address, denom)
  if (held + change < 0n) {
    refuse(
      `failed to decrease balance! address: ${address}, denom: ${denom}, amount: ${-change}, ` +
        `reason: subtraction overflow: ${held} - ${-change} < u128::MIN`,
    )
  }
  const balances = new Map(state.balances.get(address)).set(denom, held + change)
  if (held + change === 0n) balances.delete(denom)
  state.balances.set(address, balances)
}

/** The bank's part of a transfer. Coins for an address with no contract stay with the bank. */
export const moveCoins = (frame: Frame, from: string, transfers: ReadonlyMap<string, Funds>): Step =>
  callContract(frame, contracts.bank, "bank_execute", ({ state, emit }) => {
    for (const [to, funds] of transfers) {
      const coins = printCoins(funds)
      const exists = state.contracts.get(to) !== undefined
      const recipient = exists ? to : contracts.bank
      for (const [denom, amount] of funds) {
        addBalance(state, from, denom, -amount)
        addBalance(state, recipient, denom, amount)
      }
      if (!exists) emit("transfer_orphaned", { coins, from, to })
      emit("sent", { coins, to: recipient, user: from })
      emit("received", { coins, from, user: recipient })
    }
  })

const receive = (frame: Frame, from: string, to: string): Step =>
  callContract(frame, to, "receive", ({ state }) => {
    const account = state.accounts.get(to) ?? refuse("contract does not implement function `receive`")
    if (account.active) return
    if (from !== contracts.gateway) refuse(`account ${to} is not active, only the gateway can deposit into it`)
    const active = balanceOf(state, to, usdc) >= state.genesis.minimumDeposit
    state.accounts.set(to, { ...account, active })
  })

const transferStep = (
  frame: Frame,
  sender: string,
  transfers: ReadonlyMap<string, Funds>,
  toNotify: ReadonlyArray<string>,
): Step => {
  const moved = moveCoins(frame, sender, transfers)
  const received = moved.error === undefined ? untilFailure(toNotify, (to) => receive(frame, sender, to)) : []
  const children = [moved, ...received]
  return {
    kind: "transfer",
    fields: { sender, transfers: printTransfers(transfers) },
    printChildren: () => ({
      bank_guest: printStep(moved),
      receive_guests: Object.fromEntries(received.map((step) => [step.fields.contract, printStep(step)])),
    }),
    children,
    events: [],
    error: errorIn(children),
  }
}

/** A `transfer` message: the bank moves the coins, and each recipient may refuse them. */
export const transfer = (frame: Frame, sender: string, transfers: ReadonlyMap<string, Funds>): Step => {
  const recipients = [...transfers.keys()].filter((to) => frame.state.contracts.get(to) !== undefined)
  return transferStep(frame, sender, transfers, recipients)
}

/** A transfer of one coin to one recipient. */
export const pay = (frame: Frame, sender: string, to: string, denom: string, amount: bigint): Step =>
  transfer(frame, sender, new Map([[to, coin(denom, amount)]]))

/** Moves the funds that come with a call, if it has any. */
export const attachFunds = (frame: Frame, sender: string, contract: string, funds: Funds): Step | undefined =>
  funds.size === 0 ? undefined : transferStep(frame, sender, new Map([[contract, funds]]), [])

/** Mints into the gateway's balance, or burns from it if `change` is negative. */
export const changeSupply = (frame: Frame, denom: string, change: bigint): Step => {
  const { bank, gateway } = contracts
  const coins = printCoins(coin(denom, change < 0n ? -change : change))
  const guest = callContract(frame, bank, "execute", ({ state, emit }) => {
    const supply = (state.supplies.get(denom) ?? 0n) + change
    if (supply > MAX_U128) refuse(`failed to increase supply! denom: ${denom}, amount: ${change}, reason: overflow`)
    addBalance(state, gateway, denom, change)
    if (supply === 0n) state.supplies.delete(denom)
    else state.supplies.set(denom, supply)
    if (change < 0n) emit("burned", { burner: gateway, coins, user: gateway })
    else emit("minted", { coins, minter: gateway, user: gateway })
  })
  const msg = change < 0n ? { burn: { coins, from: gateway } } : { mint: { coins, to: gateway } }
  const fields = { sender: gateway, contract: bank, funds: {}, execute_msg: msg }
  return makeStep("execute", fields, { transfer_event: undefined, guest_event: guest })
}
