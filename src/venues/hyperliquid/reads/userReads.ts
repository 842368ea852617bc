/** The client's reads of an account's money, positions and settings. */

import * as BigDecimal from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { FeedError } from "../../../errors/FeedError.js"
import { NameArg } from "../../../schema/codec/arguments.js"
import { refuse } from "../../../schema/codec/input.js"
import { utcAt } from "../../../schema/codec/time.js"
import { Address } from "../../../schema/dango/Scalar.js"
import type * as Market from "../../../schema/market/Market.js"
import { type AccountMode, fundsOf, isPooled, makeFundsReads, readMode, usdc } from "../account/funds.js"
import { method, orEmpty } from "../arguments.js"
import type { Connection } from "../connection.js"
import { onDex } from "../info.js"
import { toPositions } from "../neutral.js"
import type { ReadError } from "./marketReads.js"
import type { Agents, Requests } from "./requests.js"

/** The account to read, which is never an agent's address. Under `Hyperliquid.layer`, by default the one that trades. */
export interface Whose {
  readonly address?: string | undefined
}

/** A read whose options may all be left out. */
export type AccountRead<A, Options = unknown> = (options?: Whose & Options) => Effect.Effect<A, ReadError>

export const whoseField = { address: Schema.optional(Address) }

export const Whose = Schema.Struct(whoseField)

/** Makes the reads of a client whose own account, if it has one, is `own`. */
export const accountReads =
  (own: string | undefined) =>
  <Checked extends Whose, Input, A>(
    name: string,
    schema: Schema.Schema<Checked, Input>,
    read: (user: string, options: Checked) => Effect.Effect<A, ReadError | FeedError>,
  ): ((input: Input) => Effect.Effect<A, ReadError>) =>
    method<Checked, Input, A, ReadError>(name, schema, (options) => {
      const user = options.address ?? own
      return user === undefined ? refuse("address", "is needed, since this client has no account") : read(user, options)
    })

export type MakeRead = ReturnType<typeof accountReads>

/** An account on one dex, in that dex's collateral token. */
export interface AccountState {
  readonly mode: AccountMode
  /** Whether the spot balances back it. `equity`, `availableMargin` and `withdrawable` are then shared with other dexes. */
  readonly isUnified: boolean
  /** Margin plus unrealized profit, isolated positions included. Under portfolio margin, all collateral less loans, in USDC. */
  readonly equity: BigDecimal.BigDecimal
  /** What new orders on cross margin can use, beside the orders that rest. */
  readonly availableMargin: BigDecimal.BigDecimal
  readonly withdrawable: BigDecimal.BigDecimal
  readonly marginUsed: BigDecimal.BigDecimal
  /** Cross positions are liquidated when their equity falls below it. */
  readonly maintenanceMargin?: BigDecimal.BigDecimal
  readonly positions: ReadonlyArray<Market.Position>
  /** The venue's time of this state. */
  readonly time?: DateTime.Utc
}

export interface StateReads {
  /** On the main dex, or on the builder `dex` that is named. */
  readonly account: AccountRead<AccountState, { readonly dex?: string | undefined }>
  readonly accountMode: AccountRead<AccountMode>
  readonly spotBalances: AccountRead<ReadonlyArray<Market.SpotBalance>>
}

export const makeStateReads = (
  connection: Connection,
  requests: Requests,
  agents: Agents,
  read: MakeRead,
): StateReads => {
  const { info, markets } = connection
  const funds = makeFundsReads(connection, requests)

  const account = Effect.fnUntraced(function* (
    user: string,
    { dex = "" }: { readonly dex?: string | undefined },
  ): Effect.fn.Return<AccountState, ReadError | FeedError> {
    if (dex !== "" && !(yield* markets.hasDex(dex))) return yield* refuse("dex", "is not one of Hyperliquid's")
    const reply = requests.accountState({ user, ...onDex(dex) })
    const [state, wallet] = yield* Effect.all([reply, funds.wallet(user)], { concurrency: 2 })
    const [{ mode }, { crossMaintenanceMarginUsed, time }] = [wallet, state]
    const isUnified = isPooled(mode)
    const { equity, withdrawable, slack } = fundsOf(state, wallet, isUnified ? yield* funds.collateralOf(dex) : usdc)
    if (BigDecimal.isZero(equity)) yield* agents.warnIfAgent(user)
    const isTold = BigDecimal.isZero(slack) && (mode === "standard" || mode === "unified")
    return {
      mode,
      isUnified,
      equity,
      availableMargin: isTold ? withdrawable : yield* funds.freeMargin(user, dex, state),
      withdrawable,
      marginUsed: state.marginSummary.totalMarginUsed,
      ...(crossMaintenanceMarginUsed && { maintenanceMargin: crossMaintenanceMarginUsed }),
      positions: toPositions([state]),
      ...(time !== undefined && { time: utcAt(time) }),
    }
  })

  return {
    account: orEmpty(read("account", Schema.Struct({ ...whoseField, dex: Schema.optional(NameArg) }), account)),
    accountMode: orEmpty(read("accountMode", Whose, (user) => readMode(requests, user))),
    spotBalances: orEmpty(
      read("spotBalances", Whose, (user) =>
        Effect.flatMap(info.spotClearinghouseState({ user }), ({ balances }) => agents.checked(user, balances)),
      ),
    ),
  }
}

/** As fractions of a fill's value. A negative one is a rebate. */
export interface Fees {
  readonly taker: BigDecimal.BigDecimal
  readonly maker: BigDecimal.BigDecimal
  readonly spotTaker?: BigDecimal.BigDecimal
  readonly spotMaker?: BigDecimal.BigDecimal
}

/** An account may send 10,000 orders or other items, and one more for each USDC traded. After that, one in 10 s. */
export interface RequestBudget {
  readonly remaining: number
  readonly used: number
  readonly cap: number
  readonly tradedVolume: BigDecimal.BigDecimal
}

export interface SettingsReads {
  readonly fees: AccountRead<Fees>
  readonly requestBudget: AccountRead<RequestBudget>
  /** What a new position in a market would have. */
  readonly leverage: (
    options: Whose & { readonly symbol: string },
  ) => Effect.Effect<{ readonly leverage: number; readonly marginMode: "CROSS" | "ISOLATED" }, ReadError>
  /** The named ones. */
  readonly agents: AccountRead<
    ReadonlyArray<{ readonly address: string; readonly name: string; readonly validUntil?: DateTime.Utc }>
  >
  readonly subAccounts: AccountRead<ReadonlyArray<{ readonly address: string; readonly name: string }>>
  /** The vaults that the account has money in. */
  readonly vaultEquities: AccountRead<
    ReadonlyArray<{
      readonly address: string
      readonly equity: BigDecimal.BigDecimal
      readonly lockedUntil?: DateTime.Utc
    }>
  >
}

export const makeSettingsReads = ({ markets }: Connection, requests: Requests, read: MakeRead): SettingsReads => ({
  fees: orEmpty(
    read("fees", Whose, (user) =>
      Effect.map(requests.userFees({ user }), (fees) => ({
        taker: fees.userCrossRate,
        maker: fees.userAddRate,
        ...(fees.userSpotCrossRate && { spotTaker: fees.userSpotCrossRate }),
        ...(fees.userSpotAddRate && { spotMaker: fees.userSpotAddRate }),
      })),
    ),
  ),
  requestBudget: orEmpty(
    read("requestBudget", Whose, (user) =>
      Effect.map(requests.userRateLimit({ user }), ({ cumVlm, nRequestsUsed, nRequestsCap, nRequestsSurplus = 0 }) => ({
        remaining: Math.max(0, nRequestsCap - nRequestsUsed) + nRequestsSurplus,
        used: nRequestsUsed,
        cap: nRequestsCap,
        tradedVolume: cumVlm,
      })),
    ),
  ),
  leverage: read(
    "leverage",
    Schema.Struct({ ...whoseField, symbol: NameArg }),
    Effect.fnUntraced(function* (user, { symbol }) {
      const { leverage } = yield* requests.activeAssetData({ user, coin: (yield* markets.find(symbol)).coin })
      return { leverage: leverage.value, marginMode: leverage.type === "isolated" ? "ISOLATED" : "CROSS" } as const
    }),
  ),
  agents: orEmpty(
    read("agents", Whose, (user) =>
      Effect.map(requests.extraAgents({ user }), (agents) =>
        agents.map(({ validUntil, ...agent }) => ({
          ...agent,
          ...(validUntil !== undefined && { validUntil: utcAt(validUntil) }),
        })),
      ),
    ),
  ),
  subAccounts: orEmpty(
    read("subAccounts", Whose, (user) =>
      Effect.map(requests.subAccounts({ user }), (all) =>
        (all ?? []).map(({ subAccountUser: address, name }) => ({ address, name })),
      ),
    ),
  ),
  vaultEquities: orEmpty(
    read("vaultEquities", Whose, (user) =>
      Effect.map(requests.userVaultEquities({ user }), (all) =>
        all.map(({ vaultAddress: address, equity, lockedUntilTimestamp: until }) => ({
          address,
          equity,
          ...(until !== undefined && { lockedUntil: utcAt(until) }),
        })),
      ),
    ),
  ),
})
