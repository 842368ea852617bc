/** A `Trader`'s equity and free margin, worked out from the copy of its account in each of the venue's modes. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { CurrentPriority } from "../../../internal/priority.js"
import { refuse } from "../../../schema/codec/input.js"
import { FromText as Dec } from "../../../schema/market/Decimal.js"
import type * as Market from "../../../schema/market/Market.js"
import type { Account } from "../../../trading/Trader.js"
import { netSizeOf } from "../../../trading/trader/venue.js"
import { balanceOf, fundsOf, isPooled, makeFundsReads, shapeOf, usdc, type Wallet } from "../account/funds.js"
import type { Connection } from "../connection.js"
import { light } from "../info.js"
import { dexOf } from "../markets.js"
import { makeRequests, type SpotState } from "../reads/requests.js"
import * as Wire from "../wire.js"
import type { AccountCopy } from "./accountCopy.js"
import type { Failure } from "./accountReads.js"
import { ratio } from "./holding.js"

type Money = Pick<Account, "equity" | "availableMargin">

type Amount = BigDecimal.BigDecimal

export interface AccountMoney {
  /** The equity of all dexes, with their dollar tokens at par, and the main dex's free margin. Nothing while the mode is in doubt. */
  readonly figures: () => Money | undefined
  /** Reads the mode and the spot balances beside `states`, which brings the dexes' states up to date. */
  readonly readWith: (user: string, states: Effect.Effect<unknown, Failure>) => Effect.Effect<void, Failure>
  /** Reads what the figures still lack: a mode that is in doubt, and the terms of new dexes and markets. */
  readonly readTerms: (user: string) => Effect.Effect<void, Failure>
  /** Whether the figures need a read that no frame stands in for. */
  readonly isStale: () => boolean
  /** What the next read of the money would weigh. */
  readonly weight: () => number
  /** A frame. Unless it `isCurrent`, a read has a later change. */
  readonly onSpot: (spot: SpotState, isCurrent: boolean) => void
  readonly forgetLeverage: (coin: string) => void
}

/** What an order in a market needs margin by. */
type Terms = Pick<Market.Position, "leverage" | "markPrice">

const AssetData = Schema.Struct({ leverage: Wire.Position.fields.leverage, markPx: Dec })

/** Only a read prices a portfolio, so it is repeated as often as states come. */
const portfolioKeptMillis = 4_000
const termsKeptMillis = 300_000

const zero = BigDecimal.make(0n, 0)
const { isZero, max, multiply, negate, subtract, sum, sumAll } = BigDecimal

const afterMaintenance = ({ spot }: Wallet): Amount | undefined =>
  spot.tokenToAvailableAfterMaintenance?.find(([token]) => token === usdc)?.[1]

/** How much of some orders would add to a position, and not close it. */
const openingSize = (orders: ReadonlyArray<Market.Order>, held: Amount): Amount => {
  const beyond = (side: Market.Side, closable: Amount): Amount => {
    const sizes = orders.flatMap((order) => (order.side === side ? [order.remainingSize] : []))
    return max(zero, subtract(sumAll(sizes), max(zero, closable)))
  }
  return sum(beyond("BUY", negate(held)), beyond("SELL", held))
}

export const makeAccountMoney = (
  connection: Connection,
  copy: AccountCopy,
  now: () => number,
  isLive: () => boolean,
): AccountMoney => {
  const funds = makeFundsReads(connection, makeRequests(connection.info))
  const assetData = connection.info.method("activeAssetData", AssetData)
  /** The collateral of each dex that has been used. None is dropped, or the equity would fall as a position closed. */
  const tokens = new Map<string, number>([["", usdc]])
  const terms = new Map<string, Terms & { readonly until: number }>()
  let wallet: Wallet | undefined
  let [readAt, wasDrained, hasShapeChanged] = [0, false, false]
  let frameShape: string | undefined

  /** A standard account that becomes unified looks like this, before any frame of its spot balances comes. */
  const isDrained = (): boolean => isZero(copy.state("")?.withdrawable ?? zero)
  const noteDrained = (): void => {
    wasDrained = isDrained()
  }
  const isModeInDoubt = (): boolean => hasShapeChanged || (wallet?.mode === "standard" && isDrained() && !wasDrained)

  /** The free margin if no order rested, and the least that it is with them. */
  const bounds = (): { readonly least: Amount; readonly most: Amount } => {
    const main = copy.state("")
    if (wallet === undefined || main === undefined) return { least: zero, most: zero }
    if (wallet.mode !== "portfolioMargin") {
      const { withdrawable, slack } = fundsOf(main, wallet, usdc)
      return { least: withdrawable, most: sum(withdrawable, slack) }
    }
    const used = sumAll(copy.states().map(({ marginSummary }) => marginSummary.totalMarginUsed))
    const aboveMaintenance = copy
      .states()
      .map((state) => subtract(state.crossMarginSummary.totalMarginUsed, state.crossMaintenanceMarginUsed ?? zero))
    // The venue's figure knows of caps on loans, but values collateral as a liquidation does, above its loan-to-value.
    const byVenue = subtract(afterMaintenance(wallet) ?? zero, sumAll(aboveMaintenance))
    // A negative `hold` is room to borrow. It knows which dexes have a token of their own to draw on.
    const { total, hold } = balanceOf(wallet.spot, usdc)
    return {
      least: max(zero, subtract(total, hold)),
      most: BigDecimal.min(byVenue, subtract(wallet.lendingValue ?? zero, used)),
    }
  }

  /** The markets whose orders hold margin that no state shows. */
  const holdingMargin = (): ReadonlyArray<{ coin: string; size: Amount; position: Terms | undefined }> => {
    const { least, most } = bounds()
    if (BigDecimal.lessThanOrEqualTo(most, least)) return []
    return copy.coins().flatMap((coin) => {
      if (wallet?.mode !== "portfolioMargin" && dexOf(coin) !== "") return []
      const [position] = copy.positions(coin)
      const orders = copy.orders(coin).filter(({ reduceOnly, isTrigger }) => !reduceOnly && !isTrigger)
      const size = openingSize(orders, netSizeOf(position))
      return isZero(size) ? [] : [{ coin, size, position }]
    })
  }

  const missingTerms = (): ReadonlyArray<string> =>
    holdingMargin().flatMap(({ coin, position }) => (position || now() < (terms.get(coin)?.until ?? 0) ? [] : [coin]))
  const missingTokens = (): ReadonlyArray<string> =>
    wallet?.mode === "unified" ? copy.dexes().filter((dex) => !tokens.has(dex)) : []

  const availableMargin = (): Amount => {
    const { least, most } = bounds()
    let free = most
    for (const { coin, size, position } of holdingMargin()) {
      const known = position ?? terms.get(coin)
      if (known === undefined) return least
      free = subtract(free, ratio(multiply(size, known.markPrice), BigDecimal.unsafeFromNumber(known.leverage)))
    }
    return max(least, free)
  }

  const equity = ({ mode, spot, portfolioValue }: Wallet): Amount =>
    portfolioValue ??
    sumAll(
      isPooled(mode)
        ? [...new Set(tokens.values())].map((token) => balanceOf(spot, token).total)
        : copy.states().map(({ marginSummary }) => marginSummary.accountValue),
    )

  const readWallet = Effect.fnUntraced(function* (user: string) {
    const found = yield* funds.wallet(user)
    if (found.mode === "portfolioMargin" && afterMaintenance(found) === undefined) {
      return yield* refuse("address", "is on portfolio margin, and the venue does not tell its free margin")
    }
    ;[wallet, readAt, hasShapeChanged] = [found, now(), false]
  })

  /** Frames tell when a standard account's mode may have changed, and its spot balances back nothing. */
  const needsWallet = (): boolean => !isLive() || wallet?.mode !== "standard" || isModeInDoubt()

  return {
    figures: () =>
      wallet === undefined || isModeInDoubt()
        ? undefined
        : { equity: equity(wallet), availableMargin: availableMargin() },
    readWith: (user, states) =>
      Effect.suspend(() =>
        needsWallet()
          ? Effect.map(Effect.zip(states, readWallet(user), { concurrent: true }), noteDrained)
          : Effect.asVoid(states),
      ),
    readTerms: Effect.fnUntraced(function* (user) {
      if (isModeInDoubt()) yield* readWallet(user)
      noteDrained()
      const ofDexes = missingTokens().map((dex) =>
        Effect.map(funds.collateralOf(dex), (token) => void tokens.set(dex, token)),
      )
      const ofMarkets = missingTerms().map((coin) =>
        Effect.map(assetData({ user, coin }), ({ leverage, markPx }) => {
          terms.set(coin, { leverage: leverage.value, markPrice: markPx, until: now() + termsKeptMillis })
        }),
      )
      // At 20 for each market, these would use up the share that an exit's checks go by.
      yield* Effect.all([...ofDexes, ...ofMarkets], { concurrency: "unbounded", discard: true }).pipe(
        Effect.provideService(CurrentPriority, "read"),
      )
    }),
    isStale: () =>
      isModeInDoubt() ||
      (wallet?.mode === "portfolioMargin" && now() - readAt >= portfolioKeptMillis) ||
      missingTokens().length + missingTerms().length > 0,
    weight: () =>
      (copy.dexes().length + (wallet?.mode === "standard" ? 0 : wallet?.mode === "portfolioMargin" ? 2 : 1)) *
      light.base,
    onSpot: (spot, isCurrent) => {
      hasShapeChanged ||= frameShape !== undefined && frameShape !== shapeOf(spot)
      frameShape = shapeOf(spot)
      if (wallet?.mode === "unified" && isCurrent) wallet = { ...wallet, spot }
    },
    forgetLeverage: (coin) => void terms.delete(coin),
  }
}
