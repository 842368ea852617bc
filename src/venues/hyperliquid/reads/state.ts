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
import { onDex } from "../info.js"
import { toPositions } from "../neutral.js"
import { type AccountRead, type MakeRead, Whose, whoseField } from "./accountRead.js"
import type { Agents } from "./agents.js"
import type { Requests } from "./requests.js"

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

export const makeStateReads = (
  { info, markets }: Connection,
  requests: Requests,
  agents: Agents,
  read: MakeRead,
): StateReads => {
  const modes = new RecentMap<string, { readonly mode: string; readonly until: number }>(1_000)

  const modeOf = Effect.fnUntraced(function* (user: string) {
    const now = yield* monotonicMillis
    const known = modes.get(user)
    if (known !== undefined && now < known.until) return known.mode
    const mode = yield* requests.userAbstraction({ user })
    modes.set(user, { mode, until: now + modeKeptMillis })
    return mode
  })

  const account = Effect.fnUntraced(function* (user: string, { dex = "" }: { readonly dex?: string | undefined }) {
    if (dex !== "" && !(yield* markets.hasDex(dex))) return yield* refuse("dex", "is not one of Hyperliquid's")
    const [state, mode] = yield* Effect.all([requests.accountState({ user, ...onDex(dex) }), modeOf(user)], {
      concurrency: 2,
    })
    const { marginSummary, crossMarginSummary: cross, crossMaintenanceMarginUsed, time } = state
    const standard: AccountState = {
      isUnified: false,
      equity: marginSummary.accountValue,
      availableMargin: BigDecimal.max(zero, BigDecimal.subtract(cross.accountValue, cross.totalMarginUsed)),
      withdrawable: state.withdrawable,
      marginUsed: marginSummary.totalMarginUsed,
      ...(crossMaintenanceMarginUsed && { maintenanceMargin: crossMaintenanceMarginUsed }),
      positions: toPositions([state]),
      ...(time !== undefined && { time: DateTime.unsafeMake(time) }),
    }
    if (!unifiedModes.includes(mode)) {
      if (BigDecimal.isZero(standard.equity)) yield* agents.warnIfAgent(user)
      return standard
    }
    const { balances } = yield* info.spotClearinghouseState({ user })
    const { total = zero, hold = zero } = balances.find(({ coin }) => coin === "USDC") ?? {}
    if (BigDecimal.isZero(total)) yield* agents.warnIfAgent(user)
    const free = BigDecimal.max(zero, BigDecimal.subtract(total, hold))
    return { ...standard, isUnified: true, equity: total, availableMargin: free, withdrawable: free }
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
