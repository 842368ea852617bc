/** What backs an account's positions in each of the venue's modes, and how much of it is free. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { RecentMap } from "../../../internal/recentMap.js"
import { once } from "../../../internal/shared.js"
import { describe, refuse } from "../../../schema/codec/input.js"
import type { Connection } from "../connection.js"
import { type InfoError, onDex } from "../info.js"
import type { AccountState, Requests, SpotState } from "../reads/requests.js"
import type { Mids } from "../wire.js"

type Amount = BigDecimal.BigDecimal
type Failure = InfoError | InvalidInput

/**
 * - `standard`: spot and each dex have money of their own.
 * - `unified`: each dex draws on the spot balance of its collateral token.
 * - `portfolioMargin`: other tokens count too, and that one can be borrowed.
 * - `dexAbstraction`: a retired mode, in which builder dexes draw on the main dex or on spot.
 */
export type AccountMode = "standard" | "unified" | "portfolioMargin" | "dexAbstraction"

/** The venue's name of each mode. It calls an account that has never chosen `default`. */
export const wireModes: Readonly<Record<AccountMode, string>> = {
  standard: "disabled",
  unified: "unifiedAccount",
  portfolioMargin: "portfolioMargin",
  dexAbstraction: "dexAbstraction",
}

const modes = ["standard", "unified", "portfolioMargin", "dexAbstraction"] as const

export const readMode = (requests: Requests, user: string): Effect.Effect<AccountMode, Failure> =>
  Effect.flatMap(requests.userAbstraction({ user }), (name) => {
    const mode = name === "default" ? "standard" : modes.find((each) => wireModes[each] === name)
    return mode ? Effect.succeed(mode) : refuse("address", `is in the unknown mode ${describe(name)}`)
  })

/** Whether the money is in the spot balances. */
export const isPooled = (mode: AccountMode): boolean => mode === "unified" || mode === "portfolioMargin"

/** An account's money outside its dexes. */
export interface Wallet {
  readonly mode: AccountMode
  readonly spot: SpotState
  /** Under portfolio margin: its collateral less its loans, in USDC at mid prices. */
  readonly portfolioValue?: Amount
  /** The same, with each token of collateral cut to its loan-to-value. It backs the initial margin. */
  readonly lendingValue?: Amount
}

/** The fields of a spot state differ by mode, so a change in this tells of a change of mode. */
export const shapeOf = (spot: SpotState): string =>
  `${spot.portfolioMarginEnabled} ${!spot.tokenToAvailableAfterMaintenance}`

const zero = BigDecimal.make(0n, 0)
const tenth = BigDecimal.make(1n, 1)
/** More than the venue's rounding. */
const cent = BigDecimal.make(1n, 2)

/** The index of USDC, which backs the main dex. */
export const usdc = 0

export const balanceOf = ({ balances }: SpotState, index: number): { readonly total: Amount; readonly hold: Amount } =>
  balances.find(({ coin, token }) => (index === usdc ? coin === "USDC" : token === index)) ?? {
    total: zero,
    hold: zero,
  }

/** The money behind one dex. */
interface Funds {
  readonly equity: Amount
  /** New orders can use at least this much. */
  readonly withdrawable: Amount
  /** How much more they can use if no order rests. No state tells how much of it resting orders hold. */
  readonly slack: Amount
}

/**
 * The venue keeps back the margin of positions and orders or a tenth of the positions' value, whichever is more. So
 * above 10x, orders can hold margin and leave no trace.
 */
export const fundsOf = (state: AccountState, { mode, spot, portfolioValue }: Wallet, token: number): Funds => {
  const { crossMarginSummary: cross, marginSummary, withdrawable } = state
  const kept = BigDecimal.subtract(cross.accountValue, withdrawable)
  const isByValue = BigDecimal.lessThan(
    kept,
    BigDecimal.sum(BigDecimal.multiply(marginSummary.totalNtlPos ?? zero, tenth), cent),
  )
  const unused = BigDecimal.subtract(kept, cross.totalMarginUsed)
  const slack = isByValue && BigDecimal.lessThan(cent, unused) ? unused : zero
  if (!isPooled(mode)) return { equity: marginSummary.accountValue, withdrawable, slack }
  const { total, hold } = balanceOf(spot, token)
  return {
    equity: portfolioValue ?? total,
    // Under portfolio margin, a negative `hold` is what could still be borrowed.
    withdrawable: BigDecimal.max(zero, BigDecimal.subtract(total, BigDecimal.max(zero, hold))),
    slack,
  }
}

interface FundsReads {
  readonly wallet: (user: string) => Effect.Effect<Wallet, Failure>
  /** The index of a dex's collateral token. */
  readonly collateralOf: (dex: string) => Effect.Effect<number, Failure>
  /** The venue's own figure for the margin that a new order on a dex can use. It weighs as much as a list of orders. */
  readonly freeMargin: (user: string, dex: string, state: AccountState) => Effect.Effect<Amount, Failure>
}

/** An account's mode weighs ten times its state, and seldom changes. */
const modeKeptMillis = 60_000

export const makeFundsReads = ({ info, markets }: Connection, requests: Requests): FundsReads => {
  const known = new RecentMap<string, { readonly mode: AccountMode; readonly shape: string; readonly until: number }>(
    1_000,
  )
  const metas = new Map<string, ReturnType<Requests["dexMeta"]>>()
  const metaOf = (dex: string): ReturnType<Requests["dexMeta"]> => {
    const read = metas.get(dex) ?? once(requests.dexMeta(onDex(dex)))
    metas.set(dex, read)
    return read
  }

  const portfolioValues = Effect.fnUntraced(function* (spot: SpotState) {
    let portfolioValue = balanceOf(spot, usdc).total
    let lendingValue = portfolioValue
    let mids: Mids | undefined
    for (const { coin, total, ltv, supplied, borrowed } of spot.balances) {
      if (coin === "USDC" || BigDecimal.isZero(total) || !(ltv ?? supplied ?? borrowed)) continue
      mids ??= yield* info.allMids()
      const pair = yield* Effect.catchTag(markets.find(`${coin}/USDC`), "FeedError", () => Effect.succeed(undefined))
      const price = pair && mids[pair.coin]
      if (!price) return yield* refuse("address", `is on portfolio margin, and its ${describe(coin)} has no price`)
      const value = BigDecimal.multiply(total, price)
      portfolioValue = BigDecimal.sum(portfolioValue, value)
      // A debt counts in full.
      lendingValue = BigDecimal.sum(lendingValue, BigDecimal.min(value, BigDecimal.multiply(value, ltv ?? zero)))
    }
    return { portfolioValue, lendingValue }
  })

  return {
    wallet: Effect.fnUntraced(function* (user) {
      const spot = yield* requests.spotState({ user })
      const [now, shape] = [yield* monotonicMillis, shapeOf(spot)]
      let last = known.get(user)
      if (last?.shape !== shape || now >= last.until) {
        last = { mode: yield* readMode(requests, user), shape, until: now + modeKeptMillis }
        known.set(user, last)
      }
      const { mode } = last
      return { mode, spot, ...(mode === "portfolioMargin" && (yield* portfolioValues(spot))) }
    }),
    collateralOf: (dex) => (dex ? Effect.map(metaOf(dex), (meta) => meta.collateralToken) : Effect.succeed(usdc)),
    freeMargin: Effect.fnUntraced(function* (user, dex, { assetPositions }) {
      const coin =
        assetPositions.find(({ position }) => position.leverage.type === "cross")?.position.coin ??
        (yield* metaOf(dex)).universe.find(({ isDelisted }) => !isDelisted)?.name
      if (coin === undefined) return zero
      // The side that would close a position also counts the margin which that frees.
      return BigDecimal.min(...(yield* requests.freeMargin({ user, coin })).availableToTrade)
    }),
  }
}
