import type { Json } from "../../../schema/codec/Json.js"
import { Cell, Journal, Table } from "../../../simulation/engine/rollback.js"
import { makePerps, type PerpsContract, type PerpsGenesis } from "../perps/perpsContract.js"
import { accountCodeHash, contracts, owner } from "./addresses.js"
import { hashOf } from "./canonical.js"
import type { Key } from "./credentials.js"
import { Verifier } from "./verifier.js"

/** A way out of the chain for one token. */
export interface WithdrawalRoute {
  readonly denom: string
  readonly remote: Json
  readonly fee: bigint | undefined
}

/** What is fixed when the chain starts. */
export interface Genesis {
  readonly chainId: string
  /** Base units of USDC per unit of gas, scaled by 10^6. */
  readonly gasFeeRate: bigint
  /** Base units of USDC that activate an account. */
  readonly minimumDeposit: bigint
  readonly withdrawalRoutes: ReadonlyArray<WithdrawalRoute>
  readonly perps: PerpsGenesis
}

/** A user, with their accounts by account index and their keys by key hash. */
export interface User {
  readonly index: number
  readonly name: string
  readonly accounts: ReadonlyMap<number, string>
  readonly keys: ReadonlyMap<string, Key>
}

/** An account. `nonces` is the master keys' window, in ascending order. */
export interface Account {
  readonly index: number
  readonly owner: number
  readonly active: boolean
  readonly nonces: ReadonlyArray<number>
}

/** What the chain knows of a contract. */
export type ContractInfo = { readonly code_hash: string; readonly label: string; readonly admin: string }

/** Stored code. It is orphaned while no contract runs it. */
export interface Code {
  readonly code: string
  readonly since: bigint
}

/** Coins that the gateway holds until the owner answers. */
export interface Withdrawal {
  readonly user: string
  readonly route: WithdrawalRoute
  readonly recipient: string
  readonly amount: bigint
  readonly createdAt: bigint
}

/** A block's place in the chain. `now` is its time in nanoseconds. */
export interface BlockInfo {
  readonly height: number
  readonly now: bigint
  readonly hash: string
}

const accountCodeId = 2

// A built-in contract's code is its id, as eight bytes.
const builtInCode = (id: number): Buffer => Buffer.from([id, 0, 0, 0, 0, 0, 0, 0])

/** All of the chain's state. What a transaction can change is on the journal. */
export class State {
  readonly journal = new Journal()
  readonly balances = new Table<string, ReadonlyMap<string, bigint>>(this.journal)
  readonly supplies = new Table<string, bigint>(this.journal)
  readonly users = new Table<number, User>(this.journal)
  readonly userIndexByName = new Table<string, number>(this.journal)
  readonly accounts = new Table<string, Account>(this.journal)
  /** By account address and session key, joined with a space. */
  readonly sessionNonces = new Table<string, ReadonlyArray<number>>(this.journal)
  readonly contracts = new Table<string, ContractInfo>(this.journal)
  readonly codes = new Table<string, Code>(this.journal)
  readonly withdrawals = new Table<number, Withdrawal>(this.journal)
  readonly nextWithdrawalId = new Cell(this.journal, 0)
  /** The oracle's prices as of the last block, scaled by 10^6. */
  prices: ReadonlyMap<string, bigint> = new Map()
  readonly perps: PerpsContract

  constructor(
    readonly genesis: Genesis,
    now: bigint,
    readonly verifier = new Verifier(),
  ) {
    this.perps = makePerps(this.journal, genesis.perps, now)
    this.codes.set(accountCodeHash, { code: builtInCode(accountCodeId).toString("base64"), since: now })
    for (const [index, [name, address]] of Object.entries(contracts).entries()) {
      const code = builtInCode(accountCodeId + 1 + index)
      this.codes.set(hashOf(code), { code: code.toString("base64"), since: now })
      const label = `dango/${name.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`)}`
      this.contracts.set(address, { code_hash: hashOf(code), label, admin: owner })
    }
  }
}
