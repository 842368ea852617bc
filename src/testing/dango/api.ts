import type { DurationInput } from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { TxFailed } from "../../errors/transaction.js"
import type { Json, JsonObject } from "../../schema/codec/Json.js"
import type { Address, Hash } from "../../schema/dango/Scalar.js"
import type * as Decimal from "../../schema/market/Decimal.js"
import type * as Net from "../net/networkControls.js"
import type { NodeFaults } from "./nodeFaults.js"
import type { PerpsGenesis } from "./perps/perpsContract.js"
import type { Route } from "./routes.js"

/** Faults drawn at random. The same seed and the same requests give the same faults. */
export interface RandomFaults extends Net.RandomFaults<Route> {}

/** How a sandbox starts. */
export interface Options {
  /** By default `"instant"`: a block right after each accepted transaction, price or parameter change. */
  readonly blocks?: "instant" | "manual" | { readonly every: DurationInput } | undefined
  /** By default `"sandbox-1"`, so that nothing signed here is valid on a real chain. */
  readonly chainId?: string | undefined
  /** Index prices by pair id. By default BTC is 60000, ETH 2000 and SOL 100. */
  readonly prices?: Readonly<Record<string, Decimal.Input>> | undefined
  /** Changes to the perps contract's parameters, and new pairs, in wire form. */
  readonly perps?: PerpsGenesis | undefined
  /** The vault's first deposit in USD, by default 10,000,000. With 0 it does not quote, and the books start empty. */
  readonly vaultFunding?: Decimal.Input | undefined
  /** Base units of USDC for each unit of a transaction's gas limit. By default 0. */
  readonly gasFeeRate?: Decimal.Input | undefined
  /** The base units of USDC that activate a registered account. By default 10 USDC. */
  readonly minimumDeposit?: bigint | undefined
  /** Where the gateway can send each token, with `remote` in wire form and `fee` in base units. */
  readonly withdrawalRoutes?:
    | ReadonlyArray<{ readonly denom: string; readonly remote: Json; readonly fee?: bigint | undefined }>
    | undefined
  readonly faults?: RandomFaults | undefined
  readonly nodeFaults?: NodeFaults | undefined
  /** Answers 429 past 167 HTTP requests in any 10 seconds. Off by default. */
  readonly rateLimit?: boolean | undefined
  /**
   * Under `TestClock`, this SDK's sockets rest when nothing has happened for a minute: no ping is sent
   * and no unchanged state is repeated, so idle weeks pass quickly. On by default.
   */
  readonly pauseWhenIdle?: boolean | undefined
  /** How long a block takes to reach the indexer and the archive. By default no time. */
  readonly indexerLag?: DurationInput | undefined
}

/** A new account. A `Secret` can be spread into it; any other field is ignored. */
export interface NewAccount {
  readonly key: { readonly secp256k1: string } | { readonly secp256r1: string } | { readonly ethereum: string }
  readonly keyHash: string
  /** USDC left in the bank, in base units. By default none. */
  readonly balance?: bigint | undefined
  /** Perps margin in USD, on top of the balance. By default none. */
  readonly margin?: Decimal.Input | undefined
  /** Picks the address. By default, the lowest seed that gives an unused one. */
  readonly seed?: number | undefined
}

/** A committed event of the perps contract, with its payload in wire form. Cron's have no `txHash`. */
export interface LedgerEvent {
  readonly height: number
  readonly txHash: Hash | undefined
  readonly type: string
  readonly data: JsonObject
}

/** A transaction that was in a block. */
export interface LedgerTx {
  readonly hash: Hash
  readonly height: number
  readonly sender: Address
  /** Absent from a registration, and from what `executeAs` ran. */
  readonly nonce: number | undefined
  readonly success: boolean
  /** The chain's text, if it failed. */
  readonly error: string | undefined
  /** In wire form. */
  readonly messages: ReadonlyArray<JsonObject>
  readonly perpsEvents: ReadonlyArray<LedgerEvent>
}

/** What really happened, oldest first. It leaves out what genesis and the funding controls ran. A GraphQL batch is one request. */
export interface Ledger extends Net.Traffic<Route> {
  readonly height: number
  readonly transactions: ReadonlyArray<LedgerTx>
  /** Every committed perps event, cron's included. */
  readonly perpsEvents: ReadonlyArray<LedgerEvent>
  /** How many transactions wait in the mempool. */
  readonly pending: number
}

/** What a test can do to the sandbox. A control that moves coins runs at once, in a block of its own. */
export interface Controls extends Net.NetworkControls<Route> {
  readonly chainId: string
  /** The chain's owner and the built-in contracts. */
  readonly addresses: Readonly<Record<"owner" | "accountFactory" | "bank" | "gateway" | "oracle" | "perps", Address>>

  /** Registers a user with one active account. */
  readonly createAccount: (
    account: NewAccount,
  ) => Effect.Effect<{ readonly address: Address; readonly userIndex: number }, InvalidInput>
  /** Adds to an account's bank balance (base units of `denom`, by default USDC) and to its margin (USD). */
  readonly fund: (
    address: string,
    amounts: {
      readonly balance?: bigint | undefined
      readonly denom?: string | undefined
      readonly margin?: Decimal.Input | undefined
    },
  ) => Effect.Effect<void, InvalidInput>
  /** Pays in base units of USDC through the gateway, which activates an account once it holds the minimum. */
  readonly bridgeDeposit: (address: string, amount: bigint) => Effect.Effect<void, InvalidInput>
  /** Runs wire-form messages as `address`, with no signature, nonce or fee. */
  readonly executeAs: (
    address: string,
    messages: ReadonlyArray<Json>,
  ) => Effect.Effect<LedgerTx, InvalidInput | TxFailed>

  /** Sets the oracle's price, which the index takes in the next block. */
  readonly setPrice: (pairId: string, price: Decimal.Input) => Effect.Effect<void, InvalidInput>
  /** Changes the perps contract's parameters or lists pairs, in wire form. */
  readonly configure: (changes: PerpsGenesis) => Effect.Effect<void, InvalidInput>
  /** Gives an account its own fee rates, or with `undefined` takes them away. */
  readonly setFeeRateOverride: (
    address: string,
    rates: { readonly maker: Decimal.Input; readonly taker: Decimal.Input } | undefined,
  ) => Effect.Effect<void, InvalidInput>
  /** Gives a referrer their own commission rate, or with `undefined` takes it away. */
  readonly setCommissionRateOverride: (
    userIndex: number,
    rate: Decimal.Input | undefined,
  ) => Effect.Effect<void, InvalidInput>

  /** Makes a block of the whole mempool, and gives its height. */
  readonly makeBlock: Effect.Effect<number>
  /** Makes `count` blocks, and gives the height of the last. */
  readonly makeBlocks: (count: number) => Effect.Effect<number, InvalidInput>
  readonly ledger: Effect.Effect<Ledger>

  /** Sets the lag of later blocks. With 0 the indexer catches up at once. */
  readonly setIndexerLag: (lag: DurationInput) => Effect.Effect<void, InvalidInput>
  /** Drops every socket, empties the mempool, its cache and the streams' windows, and renumbers `tradeIdx`. */
  readonly restart: Effect.Effect<void>

  /**
   * Each open subscription to `accounts`, `transfers` or `perpsTrades` loses its next `count` frames in silence,
   * as on a node that it has fallen behind. A trade is one frame, and so are one block's accounts or transfers.
   */
  readonly loseFrames: (count: number) => Effect.Effect<void, InvalidInput>
}
