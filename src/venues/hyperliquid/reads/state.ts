/** An account's money and positions. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { RecentMap } from "../../../internal/recentMap.js"
import { NameArg } from "../../../schema/arguments.js"
import type * as Market from "../../../schema/Market.js"
import { orEmpty, refuse } from "../arguments.js"
import type { Connection } from "../connection.js"
import { type Info, type InfoError, onDex } from "../info.js"
import { toPositions } from "../neutral.js"
import { type AccountRead, type MakeRead, Whose, whoseField } from "./accountRead.js"
import type { Agents } from "./agents.js"
import type { AccountState as Reply, Requests } from "./requests.js"

/** An account on one dex. */
export interface AccountState {
  /** Whether one USDC balance backs spot and perps alike. `equity` and `availableMargin` are then that balance's. */
  readonly isUnified: boolean
  /** Margin plus unrealized profit, isolated positions included. */
  readonly equity: BigDecimal.BigDecimal
  /** What new orders on cross margin can use. */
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
  readonly spotBalances: AccountRead<ReadonlyArray<Market.SpotBalance>>
}

const zero = BigDecimal.make(0n, 0)
const unifiedModes = ["unifiedAccount", "portfolioMargin"]

/** An account's mode weighs ten times its state, and seldom changes. */
const modeKeptMillis = 60_000

const tenth = BigDecimal.make(1n, 1)
/** More than the venue's rounding. */
const cent = BigDecimal.make(1n, 2)

/**
 * The venue gives no figure for the margin that resting orders hold. It shows only in `withdrawable`, which otherwise
 * keeps back the margin in use or a tenth of the positions' value, whichever is more.
 */
const freeMargin = ({ crossMarginSummary: cross, marginSummary, withdrawable }: Reply): BigDecimal.BigDecimal => {
  const kept = BigDecimal.max(cross.totalMarginUsed, BigDecimal.multiply(marginSummary.totalNtlPos ?? zero, tenth))
  const withNoOrders = BigDecimal.subtract(cross.accountValue, kept)
  return BigDecimal.lessThan(BigDecimal.sum(withdrawable, cent), withNoOrders)
    ? withdrawable
    : BigDecimal.max(zero, BigDecimal.subtract(cross.accountValue, cross.totalMarginUsed))
}

/** `balances` are those of a unified account. */
export const toAccountState = (state: Reply, balances: ReadonlyArray<Market.SpotBalance> | undefined): AccountState => {
  const { marginSummary, crossMaintenanceMarginUsed, time } = state
  const standard: AccountState = {
    isUnified: false,
    equity: marginSummary.accountValue,
    availableMargin: freeMargin(state),
    withdrawable: state.withdrawable,
    marginUsed: marginSummary.totalMarginUsed,
    ...(crossMaintenanceMarginUsed && { maintenanceMargin: crossMaintenanceMarginUsed }),
    positions: toPositions([state]),
    ...(time !== undefined && { time: DateTime.unsafeMake(time) }),
  }
  if (balances === undefined) return standard
  const { total = zero, hold = zero } = balances.find(({ coin }) => coin === "USDC") ?? {}
  const free = BigDecimal.max(zero, BigDecimal.subtract(total, hold))
  return { ...standard, isUnified: true, equity: total, availableMargin: free, withdrawable: free }
}

/** Reads the spot balances of an account in which they back its positions, and nothing for any other. */
export const makeUnifiedBalances = (
  info: Info,
  requests: Requests,
): ((user: string) => Effect.Effect<ReadonlyArray<Market.SpotBalance> | undefined, InfoError>) => {
  const modes = new RecentMap<string, { readonly mode: string; readonly until: number }>(1_000)
  return Effect.fnUntraced(function* (user) {
    const now = yield* monotonicMillis
    let known = modes.get(user)
    if (known === undefined || now >= known.until) {
      known = { mode: yield* requests.userAbstraction({ user }), until: now + modeKeptMillis }
      modes.set(user, known)
    }
    return unifiedModes.includes(known.mode) ? (yield* info.spotClearinghouseState({ user })).balances : undefined
  })
}

export const makeStateReads = (
  { info, markets }: Connection,
  requests: Requests,
  agents: Agents,
  read: MakeRead,
): StateReads => {
  const unifiedBalances = makeUnifiedBalances(info, requests)

  const account = Effect.fnUntraced(function* (user: string, { dex = "" }: { readonly dex?: string | undefined }) {
    if (dex !== "" && !(yield* markets.hasDex(dex))) return yield* refuse("dex", "is not one of Hyperliquid's")
    const reply = requests.accountState({ user, ...onDex(dex) })
    const state = yield* Effect.zipWith(reply, unifiedBalances(user), toAccountState, { concurrent: true })
    if (BigDecimal.isZero(state.equity)) yield* agents.warnIfAgent(user)
    return state
  })

  return {
    account: orEmpty(read("account", Schema.Struct({ ...whoseField, dex: Schema.optional(NameArg) }), account)),
    spotBalances: orEmpty(
      read("spotBalances", Whose, (user) =>
        Effect.flatMap(info.spotClearinghouseState({ user }), ({ balances }) => agents.checked(user, balances)),
      ),
    ),
  }
}
