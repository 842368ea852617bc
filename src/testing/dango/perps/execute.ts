import { availableMargin } from "../../../simulation/engine/margin.js"
import type { ExecuteContext, Funds } from "../contract.js"
import { cancelConditional, submitConditional } from "./conditional.js"
import { checked, print } from "./fixed.js"
import { liquidate } from "./liquidation.js"
import type { Cancel, Message, Submit } from "./messages.js"
import { emit } from "./perpsWire.js"
import { setReferral, setShareRatio } from "./referrals.js"
import { refuse } from "./refusals.js"
import { cancelOrders } from "./resting.js"
import type { Store } from "./store.js"
import { submitOrder } from "./submit.js"
import { addLiquidity, removeLiquidity } from "./vault.js"

// USDC has six decimals and counts as one dollar, so its base units are USD at the contract's own scale.
const usdc = "bridge/usdc"

const listCoins = (funds: Funds, except?: string): string =>
  [...funds]
    .filter(([denom, amount]) => denom !== except && amount > 0n)
    .map(([denom, amount]) => `${denom}:${amount}`)
    .join(",")

const deposit = (store: Store, context: ExecuteContext, user: string): void => {
  store.requireTrading()
  const amount = checked(context.funds.get(usdc) ?? 0n)
  if (amount === 0n) refuse(`nothing to deposit: attach ${usdc} as funds`)
  const others = listCoins(context.funds, usdc)
  if (others !== "") refuse(`unexpected deposit: only ${usdc} counts as margin, not ${others}`)
  store.accounts.addMargin(user, amount)
  emit(context, "deposited", { user, amount })
}

const withdraw = (store: Store, context: ExecuteContext, amount: bigint): void => {
  const user = context.sender
  if (amount <= 0n) refuse(`can only withdraw positive amount, not ${print(amount)}`)
  const available = availableMargin(store, store.accounts.get(user))
  if (amount > available) refuse(`withdrawal amount (${print(amount)}) exceeds available margin (${print(available)})`)
  store.accounts.addMargin(user, -amount)
  emit(context, "withdrew", { user, amount })
  context.pay(user, usdc, amount)
}

const runBatch = (store: Store, context: ExecuteContext, actions: ReadonlyArray<Submit | Cancel>): void => {
  store.requireTrading()
  const cap = store.param.max_action_batch_size
  if (actions.length > cap) {
    refuse(`invalid batch size! ${actions.length} actions, and a batch holds at most ${cap}`)
  }
  for (const action of actions) execute(store, context, action)
}

/** Carries out one message. A refusal leaves its changes for the journal to undo. */
export const execute = (store: Store, context: ExecuteContext, message: Message): void => {
  const coins = message.type === "deposit" ? "" : listCoins(context.funds)
  if (coins !== "") refuse(`unexpected funds sent: only a deposit takes coins, and this message came with ${coins}`)
  switch (message.type) {
    case "deposit":
      deposit(store, context, message.to ?? context.sender)
      break
    case "withdraw":
      withdraw(store, context, message.amount)
      break
    case "submit":
      submitOrder(store, context, context.sender, message)
      break
    case "cancel":
      cancelOrders(store, context, message)
      break
    case "batch":
      runBatch(store, context, message.actions)
      break
    case "submitConditional":
      submitConditional(store, context, message)
      break
    case "cancelConditional":
      cancelConditional(store, context, message)
      break
    case "addLiquidity":
      addLiquidity(store, context, message.amount, message.minShares)
      break
    case "removeLiquidity":
      removeLiquidity(store, context, message.shares)
      break
    case "setReferral":
      setReferral(store, context, message.referrer, message.referee)
      break
    case "setShareRatio":
      setShareRatio(store, context, message.ratio)
      break
    case "liquidate":
      liquidate(store, context, message.user)
      break
    default:
      message satisfies never
  }
}
