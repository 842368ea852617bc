/** The sandbox's controls: their arguments, the chain's, the network's and the ledger. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { TxFailed } from "../../errors/transaction.js"
import { BaseUnitsArg, NonNegativeDecimalArg, PositiveDecimalArg, U32Arg } from "../../schema/codec/arguments.js"
import { checkKeys } from "../../schema/codec/input.js"
import { isObject, Json } from "../../schema/codec/Json.js"
import { Address, Count, Denom, Hash } from "../../schema/dango/Scalar.js"
import { Key } from "../../schema/dango/Tx.js"
import * as Decimal from "../../schema/market/Decimal.js"
import { MillisArg } from "../net/faults.js"
import { check, networkControls, trafficOf } from "../net/networkControls.js"
import type { Controls, Ledger, LedgerEvent, LedgerTx, NewAccount } from "./api.js"
import type { Backend } from "./backend.js"
import { contracts, firstAccountAddress, owner, usdc } from "./chain/addresses.js"
import { type Block, type IncludedTx, perpsEventsOf, perpsEventsOfTx } from "./chain/block.js"
import type { Chain } from "./chain/chain.js"
import { readKey } from "./chain/credentials.js"
import type { ContractEvent } from "./chain/events.js"
import { printMessage, readMessages } from "./chain/tx.js"
import { ChainError } from "./contract.js"
import { parse, print } from "./perps/fixed.js"
import * as Read from "./perps/read.js"
import { refuse } from "./perps/refusals.js"
import { routes } from "./routes.js"
import { deposit, freeSeed, marginDeposit, registration, runSetup } from "./setup.js"

const scaled = (text: Schema.Schema<string, Decimal.Input>): Schema.Schema<bigint, Decimal.Input> =>
  Schema.transform(text, Schema.BigIntFromSelf, { decode: parse, encode: print })

/** A price, scaled by 10^6. */
export const PriceArg = scaled(PositiveDecimalArg)

/** USD or a rate, zero or more, scaled by 10^6. */
export const AmountArg = scaled(NonNegativeDecimalArg)

/** Base units, zero or more. */
export const UnitsArg = Schema.compose(BaseUnitsArg, Schema.BigInt)

const WireObject = Schema.Record({ key: Schema.String, value: Schema.UndefinedOr(Json) })

/** Changes to the perps contract's parameters. */
export const PerpsChangesArg = Schema.Struct({
  param: Schema.optional(WireObject),
  pairs: Schema.optional(Schema.Record({ key: Schema.String, value: WireObject })),
})

/** Runs a change, and blames `field` if the chain refuses it. */
export const attempt = <A>(field: string, change: () => A): Effect.Effect<A, InvalidInput> =>
  Effect.suspend(() => {
    try {
      return Either.right(change())
    } catch (error) {
      if (error instanceof ChainError) return Either.left(new InvalidInput({ field, reason: error.message }))
      throw error
    }
  })

const noRequests = { broadcast: 0, simulate: 0, query: 0, status: 0, transactions: 0, blocks: 0, history: 0, other: 0 }

const ledgerEvent = (height: number, txHash: Hash | undefined, { type, data }: ContractEvent): LedgerEvent => ({
  height,
  txHash,
  type,
  data: Read.object(data, type),
})

/** A transaction as the ledger shows it. */
const ledgerTx = (height: number, included: IncludedTx): LedgerTx => {
  const { tx, outcome } = included
  const hash = Hash.to.make(included.hash)
  return {
    hash,
    height,
    sender: Address.to.make(tx.sender),
    nonce: isObject(tx.data) && typeof tx.data.nonce === "number" ? tx.data.nonce : undefined,
    success: outcome.error === undefined,
    error: outcome.error,
    messages: tx.msgs.map(printMessage),
    perpsEvents: perpsEventsOfTx(included).map((event) => ledgerEvent(height, hash, event)),
  }
}

/** Gives a reader of the ledger. Each read takes in only the blocks that are new to it. */
const ledgerReader = ({ node: { chain }, network }: Backend): (() => Ledger) => {
  const transactions: Array<LedgerTx> = []
  const perpsEvents: Array<LedgerEvent> = []
  let height = 0

  const takeIn = (block: Block): void => {
    for (const included of block.txs) {
      if (included.origin === "setup") continue
      const entry = ledgerTx(block.height, included)
      transactions.push(entry)
      for (const event of entry.perpsEvents) perpsEvents.push(event)
    }
    for (const event of perpsEventsOf({ ...block, txs: [] }))
      perpsEvents.push(ledgerEvent(block.height, undefined, event))
  }

  return () => {
    chain.blocks.slice(height).forEach(takeIn)
    height = chain.tip.height
    return {
      height,
      transactions: [...transactions],
      perpsEvents: [...perpsEvents],
      pending: chain.pending,
      ...trafficOf(network, noRequests),
    }
  }
}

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
const chainControls = (chain: Chain): ChainControls => {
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

/** Every control of one sandbox. */
export const makeControls = (backend: Backend): Controls => {
  const { node, network, sockets } = backend
  return {
    ...chainControls(node.chain),
    ...networkControls(routes, network, sockets),
    clearFaults: Effect.sync(() => {
      network.faults.clear()
      backend.setNodeFaults({})
    }),
    ledger: Effect.sync(ledgerReader(backend)),

    setIndexerLag: Effect.fnUntraced(function* (lag) {
      const millis = yield* check(MillisArg, "lag", lag)
      for (const each of backend.nodes) each.setIndexerLag(millis)
    }),
    restart: Effect.sync(() => backend.restart()),

    loseFrames: Effect.fnUntraced(function* (count) {
      const frames = yield* check(Count, "count", count)
      for (const each of backend.nodes) each.overruns.publish(frames)
    }),
  }
}
