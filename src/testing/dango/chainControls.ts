import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { TxFailed } from "../../errors/transaction.js"
import { U32Arg } from "../../schema/arguments.js"
import * as Decimal from "../../schema/Decimal.js"
import { checkKeys } from "../../schema/input.js"
import { Json } from "../../schema/Json.js"
import { Address, Count, Denom, Hash } from "../../schema/Scalar.js"
import { Key } from "../../schema/Tx.js"
import { check } from "../net/inputs.js"
import type { Controls, NewAccount } from "./api.js"
import { contracts, firstAccountAddress, owner, usdc } from "./chain/addresses.js"
import type { Chain } from "./chain/chain.js"
import { readKey } from "./chain/credentials.js"
import { readMessages } from "./chain/tx.js"
import { AmountArg, attempt, PerpsChangesArg, PriceArg, UnitsArg } from "./inputs.js"
import { ledgerTx } from "./ledger.js"
import { refuse } from "./perps/refusals.js"
import { deposit, freeSeed, marginDeposit, registration, runSetup } from "./setup.js"

const funding = { balance: Schema.optional(UnitsArg), margin: Schema.optional(AmountArg) }
const NewAccountArg = Schema.Struct({ key: Key, keyHash: Hash, seed: Schema.optional(U32Arg), ...funding })
const FundingArg = Schema.Struct({ denom: Schema.optional(Denom), ...funding })

const secretMembers = ["session", "address", "userIndex"]

/** A `Secret` or an account may be given for its key, spread or as it is. Its other members are no misspelt options. */
const withoutSecret = (account: NewAccount): NewAccount => {
  if (!Predicate.hasProperty(account, "key")) return account
  const isInstance = Object.getPrototypeOf(account) !== Object.prototype
  const options = Object.entries(account).filter(
    ([name, value]) =>
      name in NewAccountArg.fields || !(isInstance || secretMembers.includes(name) || Predicate.isFunction(value)),
  )
  return { ...Object.fromEntries(options), key: account.key, keyHash: account.keyHash }
}

/** Gives the oracle a price for its next block, or throws `ChainError` if the pair is not listed. */
export const feedPrice = (chain: Chain, pairId: string, price: bigint): void => {
  const listed = chain.state.perps.pairIds()
  if (!listed.includes(pairId)) refuse(`the listed pairs are ${listed.join(", ")}`)
  chain.feed.set(pairId, price)
}

type ChainControls = Pick<
  Controls,
  | "chainId"
  | "addresses"
  | "createAccount"
  | "fund"
  | "bridgeDeposit"
  | "executeAs"
  | "setPrice"
  | "configure"
  | "setFeeRateOverride"
  | "setCommissionRateOverride"
  | "makeBlock"
  | "makeBlocks"
>

/** The controls over accounts, prices, parameters and blocks. */
export const chainControls = (chain: Chain): ChainControls => {
  const { state } = chain

  const accountAt = (input: string): Effect.Effect<Address, InvalidInput> =>
    Effect.filterOrFail(
      check(Address, "address", input),
      (address) => state.accounts.get(address) !== undefined,
      (address) => new InvalidInput({ field: "address", reason: `there is no account at ${address}` }),
    )

  /** Makes a change that a block has to follow before traders see it. */
  const announce = (field: string, change: () => void): Effect.Effect<void, InvalidInput> =>
    attempt(field, () => {
      change()
      if (chain.instant) chain.makeBlock()
    })

  return {
    chainId: state.genesis.chainId,
    addresses: {
      owner: Address.to.make(owner),
      accountFactory: Address.to.make(contracts.accountFactory),
      bank: Address.to.make(contracts.bank),
      gateway: Address.to.make(contracts.gateway),
      oracle: Address.to.make(contracts.oracle),
      perps: Address.to.make(contracts.perps),
    },

    createAccount: Effect.fnUntraced(function* (account) {
      const input = yield* check(NewAccountArg, "account", withoutSecret(account))
      return yield* attempt("account", () => {
        const holder = { key: readKey(input.key, "key"), keyHash: input.keyHash }
        const user = { ...holder, seed: input.seed ?? freeSeed(chain, holder) }
        const address = Address.to.make(firstAccountAddress(user))
        const userIndex = state.users.view.size
        runSetup(chain, [
          registration(user),
          ...deposit(address, usdc, input.balance ?? 0n),
          ...marginDeposit(address, input.margin ?? 0n),
        ])
        return { address, userIndex }
      })
    }),

    fund: Effect.fnUntraced(function* (to, amounts) {
      const address = yield* accountAt(to)
      const { denom = usdc, balance = 0n, margin = 0n } = yield* check(FundingArg, "amounts", amounts)
      const steps = [...deposit(address, denom, balance), ...marginDeposit(address, margin)]
      yield* attempt("amounts", () => runSetup(chain, steps))
    }),

    bridgeDeposit: Effect.fnUntraced(function* (to, amount) {
      const steps = deposit(yield* accountAt(to), usdc, yield* check(UnitsArg, "amount", amount))
      yield* attempt("amount", () => runSetup(chain, steps))
    }),

    executeAs: Effect.fnUntraced(function* (from, messages) {
      const sender = yield* accountAt(from)
      const json = yield* check(Json, "messages", messages)
      const block = yield* attempt("messages", () =>
        chain.runUnsigned("executeAs", [[sender, readMessages(json, "messages")]]),
      )
      const entry = ledgerTx(block.height, yield* Effect.orDie(Effect.fromNullable(block.txs[0])))
      return entry.error === undefined ? entry : yield* TxFailed.fromChain("block", entry.error, entry.hash)
    }),

    setPrice: Effect.fnUntraced(function* (pairId, input) {
      const price = yield* check(PriceArg, "price", input)
      yield* announce("pairId", () => feedPrice(chain, pairId, price))
    }),

    configure: Effect.fnUntraced(function* (input) {
      const changes = yield* check(PerpsChangesArg, "changes", input)
      yield* announce("changes", () => chain.apply((each) => each.state.perps.configure(changes)))
    }),

    setFeeRateOverride: Effect.fnUntraced(function* (user, input) {
      const address = yield* accountAt(user)
      if (input) yield* checkKeys(["maker", "taker"], "rates")(input)
      const rates =
        input && ([yield* Decimal.encode(input.maker, "maker"), yield* Decimal.encode(input.taker, "taker")] as const)
      yield* attempt("rates", () => chain.apply((each) => each.state.perps.setFeeRateOverride(address, rates)))
    }),

    setCommissionRateOverride: Effect.fnUntraced(function* (user, input) {
      const userIndex = yield* check(U32Arg, "userIndex", user)
      const rate = input === undefined ? undefined : yield* Decimal.encode(input, "rate")
      yield* attempt("rate", () => chain.apply((each) => each.state.perps.setCommissionRateOverride(userIndex, rate)))
    }),

    makeBlock: Effect.sync(() => chain.makeBlock().height),

    makeBlocks: Effect.fnUntraced(function* (input) {
      for (let left = yield* check(Count, "count", input); left > 0; left--) yield* Effect.sync(() => chain.makeBlock())
      return chain.tip.height
    }),
  }
}
