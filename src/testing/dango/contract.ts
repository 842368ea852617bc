import type { Json } from "../../schema/codec/Json.js"

/** A refusal by the chain or a contract, in the chain's words. Thrown inside the sandbox only. */
export class ChainError extends Error {}

/** Base units by denom. */
export type Funds = ReadonlyMap<string, bigint>

/** What a contract can see while it answers a query. */
export interface QueryContext {
  /** The contract's own address. */
  readonly contract: string
  /** Block time, in nanoseconds since the Unix epoch. */
  readonly now: bigint
  /** The user that owns an account, if it is one. */
  readonly userIndexOf: (address: string) => number | undefined
  /** A user's accounts, first account first; empty for an unknown user. */
  readonly accountsOf: (userIndex: number) => ReadonlyArray<string>
}

/** What a contract can do while it changes state. */
export interface MutableContext extends QueryContext {
  /** Adds a contract event. Journalled, so an undone step leaves no event. */
  readonly emit: (type: string, data: Json) => void
  /** Pays coins out of the contract's own bank balance. */
  readonly pay: (to: string, denom: string, amount: bigint) => void
}

/** The context of one `execute` message. The funds are already in the contract's balance. */
export interface ExecuteContext extends MutableContext {
  readonly sender: string
  readonly funds: Funds
}

/** A built-in contract. Messages and answers are wire JSON; a refusal is a thrown `ChainError`. */
export interface Contract {
  readonly execute: (context: ExecuteContext, msg: Json) => void
  readonly query: (context: QueryContext, msg: Json) => Json
}
