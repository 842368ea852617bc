/** Accounts, orders and fills in wire form. */
import * as Arr from "effect/Array"
import type { Json, JsonObject } from "../../../schema/codec/Json.js"
import type { Account, Position } from "../../../simulation/engine/accounts.js"
import { abs, max, min } from "../../../simulation/engine/fixed.js"
import {
  backingOf,
  equity,
  initialMargin,
  liquidationPrice,
  maintenanceMargin,
  sumOver,
  unrealizedPnl,
} from "../../../simulation/engine/margin.js"
import {
  backedOn,
  isolatedEquity,
  isolatedOf,
  isPooled,
  keptToHold,
  keptToOpen,
  shownOn,
  spareOf,
  sumOverDexes,
  totalOf,
} from "./accountModes.js"
import { findAgent } from "./actionAdmission.js"
import type { History } from "./apiReplica.js"
import {
  type Dex,
  dexNameOf,
  type FundingPayment,
  type Order,
  type OrderState,
  type Token,
  type Transfer,
  type Venue,
  type Wallet,
} from "./exchangeState.js"
import { notionalOf, withdrawable } from "./marginActions.js"
import { tradable } from "./orderExecution.js"
import type { Market } from "./perpMarket.js"
import type { Fill } from "./sandboxApi.js"
import { div, mul, parse, print, printSigned, printUsd } from "./wireNumbers.js"

/** The cash that would be left if every position had been paid for in full. */
const rawUsd = (venue: Venue, account: Account): bigint =>
  account.margin - sumOver(venue, account, (_, __, { size, entryPrice }) => mul(size, entryPrice))

const leverageView = (venue: Venue, account: Account, coin: string): JsonObject => {
  const { value, isCross } = venue.leverage(account.user, coin)
  if (isCross) return { type: "cross", value }
  const cash = account.positions.has(coin) ? rawUsd(venue, backingOf(account, coin)) : 0n
  return { type: "isolated", value, rawUsd: printUsd(cash) }
}

const positionView = (venue: Venue, account: Account, coin: string, position: Position): JsonObject => {
  const { user } = account
  const { size, entryPrice, isolatedMargin } = position
  const pnl = unrealizedPnl(venue, coin, position)
  const liquidatedAt = liquidationPrice(venue, account, coin)
  const { allTime = 0n, sinceOpen = 0n, sinceChange = 0n } = venue.user(user).fundingPaid.get(coin) ?? {}
  return {
    coin,
    szi: print(size),
    leverage: leverageView(venue, account, coin),
    entryPx: print(entryPrice),
    positionValue: printUsd(venue.notional(coin, size)),
    unrealizedPnl: printUsd(pnl),
    returnOnEquity: print(div(pnl * BigInt(venue.leverage(user, coin).value), mul(abs(size), entryPrice)), 10),
    liquidationPx: liquidatedAt === undefined ? null : print(liquidatedAt, 10),
    marginUsed: printUsd(isolatedMargin === undefined ? venue.initialMargin(user, coin, size) : isolatedMargin + pnl),
    maxLeverage: venue.market(coin).listing.maxLeverage,
    cumFunding: { allTime: printUsd(allTime), sinceOpen: printUsd(sinceOpen), sinceChange: printUsd(sinceChange) },
  }
}

/** An isolated position uses all that stands behind it. */
const summaryOf = (venue: Venue, cross: Account, isolated: ReadonlyArray<Account>): JsonObject => {
  const sum = (figure: typeof equity, ofCross = figure): string =>
    printUsd(isolated.reduce((total, each) => total + figure(venue, each), ofCross(venue, cross)))
  return {
    accountValue: sum(equity),
    totalNtlPos: sum((_, account) => notionalOf(venue, account)),
    totalRawUsd: sum((_, account) => rawUsd(venue, account)),
    totalMarginUsed: sum(equity, initialMargin),
  }
}

/** The answer to `clearinghouseState`. */
export const perpsState = (venue: Venue, wallet: Wallet, time: number, dex: Dex = venue.main): JsonObject => {
  const [account, shown] = [backedOn(venue, wallet, dex, keptToHold), shownOn(venue, wallet, dex)]
  const positions = [...account.positions].sort(([a], [b]) => venue.market(a).asset - venue.market(b).asset)
  return {
    marginSummary: summaryOf(venue, shown, isolatedOf(account)),
    crossMarginSummary: summaryOf(venue, shown, []),
    crossMaintenanceMarginUsed: printUsd(maintenanceMargin(venue, account)),
    withdrawable: printUsd(withdrawable(venue, shown)),
    assetPositions: positions.map(([coin, each]) => ({
      type: "oneWay",
      position: positionView(venue, account, coin, each),
    })),
    time,
  }
}

const balanceView = (venue: Venue, wallet: Wallet, token: Token): JsonObject => {
  const row = (total: bigint, hold: bigint): JsonObject => ({
    coin: token.name,
    token: token.index,
    total: print(total),
    hold: print(hold),
    entryNtl: "0.0",
  })
  if (!isPooled(wallet.mode)) return row(wallet.spot.get(token) ?? 0n, 0n)
  const total = totalOf(venue, wallet, token)
  const inUse = sumOverDexes(wallet, token, (account) => keptToOpen(venue, account) + isolatedEquity(venue, account))
  if (wallet.mode === "unifiedAccount") return row(total, max(0n, min(total, inUse)))
  // As recorded, `total - hold` is what can be spent. A loan adds to it, so `hold` can be negative.
  const room = max(0n, spareOf(venue, wallet, venue.usdc, keptToOpen))
  const free = token.ltv === 0n ? max(0n, total - inUse) : min(total, div(room, mul(token.price, token.ltv)))
  const idle = total - inUse
  return {
    ...row(total, total - (token === venue.usdc ? room : free)),
    ltv: print(token.ltv),
    [idle < 0n ? "borrowed" : "supplied"]: print(abs(idle)),
  }
}

/** The answer to `spotClearinghouseState`. Where dexes draw on a token, its total has their equity. */
export const spotState = (venue: Venue, wallet: Wallet): JsonObject => {
  if (!venue.users.has(wallet.user)) return { balances: [] }
  const isUsed = (token: Token): boolean =>
    token === venue.usdc ||
    wallet.spot.has(token) ||
    [...wallet.accounts.keys()].some((dex) => dex.collateral === token)
  const tokens = [...venue.tokens.values()].filter(isUsed)
  const afterMaintenance = (token: Token): Json => [
    token.index,
    print(max(0n, spareOf(venue, wallet, token, keptToHold)), 8),
  ]
  return {
    portfolioMarginEnabled: wallet.mode === "portfolioMargin" || undefined,
    balances: tokens.map((token) => balanceView(venue, wallet, token)),
    tokenToAvailableAfterMaintenance: isPooled(wallet.mode) ? tokens.map(afterMaintenance) : undefined,
  }
}

/** The answer to `activeAssetData`. Each pair of figures is for a buy, then for a sell. */
export const assetData = (venue: Venue, user: string, market: Market): JsonObject => {
  const sides = [true, false].map((isBid) => tradable(venue, user, market, isBid))
  return {
    user,
    coin: market.coin,
    leverage: leverageView(venue, venue.dexOf(market.coin).accounts.get(user), market.coin),
    maxTradeSzs: sides.map(({ size }) => print(size)),
    availableToTrade: sides.map(({ margin }) => printUsd(margin)),
    markPx: print(market.markPrice),
  }
}

export const roleView = (venue: Venue, address: string, now: number): Json => {
  const agent = findAgent(venue, address, now)
  const user = venue.users.get(address)
  if (agent !== undefined) return { role: "agent", data: { user: agent.master } }
  if (user?.owner?.role === "subAccount") return { role: "subAccount", data: { master: user.owner.address } }
  return { role: user === undefined ? "missing" : (user.owner?.role ?? "user") }
}

/** The answer to `userFees`. Everyone pays the same rates. */
export const feesView = ({ settings: { fees } }: Venue): JsonObject => {
  const [cross, add, spotCross, spotAdd] = [print(fees.taker), print(fees.maker), "0.0007", "0.0004"]
  const noTiers = { tiers: { vip: [], mm: [] }, referralDiscount: "0.0", stakingDiscountTiers: [] }
  return {
    dailyUserVlm: [],
    feeSchedule: { cross, add, spotCross, spotAdd, ...noTiers },
    userCrossRate: cross,
    userAddRate: add,
    userSpotCrossRate: spotCross,
    userSpotAddRate: spotAdd,
    activeReferralDiscount: "0.0",
    trial: null,
    feeTrialEscrow: "0.0",
    nextTrialAvailableTimestamp: null,
    stakingLink: null,
    activeStakingDiscount: { bpsOfMaxSupply: "0.0", discount: "0.0" },
  }
}

export const noHash = `0x${"0".repeat(64)}`

export const transferView = ({ time, delta }: Transfer): JsonObject => ({ time, hash: noHash, delta })

export const paymentView = ({ coin, gain, size, rate }: FundingPayment): JsonObject => ({
  coin,
  usdc: printUsd(gain),
  szi: print(size),
  fundingRate: print(rate, 10),
  nSamples: null,
})

/** As `openOrders` and the socket give it. */
export const briefOrder = (order: Order): JsonObject => ({
  coin: order.pairId,
  side: order.isBid ? "B" : "A",
  limitPx: print(order.price),
  sz: print(abs(order.size)),
  oid: Number(order.id),
  timestamp: order.createdAt,
  origSz: print(order.originalSize),
  cloid: order.cloid,
  reduceOnly: order.reduceOnly || undefined,
})

const typeOf = ({ trigger, tif }: Order): string => {
  if (trigger === undefined) return tif === "FrontendMarket" ? "Market" : "Limit"
  return `${trigger.tpsl === "tp" ? "Take Profit" : "Stop"} ${trigger.isMarket ? "Market" : "Limit"}`
}

const conditionOf = ({ trigger }: Order): string => {
  if (trigger === undefined) return "N/A"
  return trigger.hasFired ? "Triggered" : `Price ${trigger.direction} ${printSigned(trigger.triggerPrice)}`
}

/** With its type and trigger. An open entry has its exits as `children`. */
const fullOrder = (history: History, order: Order): JsonObject => {
  const { id, group, trigger } = order
  const waitsFor = trigger?.hasFired === false ? trigger.triggerPrice : undefined
  const exitIds = group?.entryId === id && history.open.has(id) ? group.exitIds : []
  return {
    ...briefOrder(order),
    triggerCondition: conditionOf(order),
    isTrigger: waitsFor !== undefined,
    triggerPx: print(waitsFor ?? 0n),
    children: exitIds.flatMap((exitId) => history.open.get(exitId) ?? []).map((exit) => fullOrder(history, exit.order)),
    isPositionTpsl: group !== undefined && group.entryId === undefined,
    reduceOnly: order.reduceOnly,
    orderType: typeOf(order),
    tif: order.tif ?? null,
    cloid: order.cloid ?? null,
  }
}

/** What the lists of open orders take in place of one dex's name. */
export const allDexes = "ALL_DEXS"

/** Newest first. */
export const openOn = (history: History, dex = ""): Array<Order> =>
  Array.from(history.open.values(), ({ order }) => order)
    .filter(({ pairId }) => dex === allDexes || dexNameOf(pairId) === dex)
    .reverse()

export const openOrdersView = (history: History, dex?: string): Array<JsonObject> =>
  openOn(history, dex).map((order) => fullOrder(history, order))

export const pastOrder = (history: History, state: OrderState): JsonObject =>
  withStatus(state, fullOrder(history, state.order))

export const withStatus = ({ status, time }: OrderState, order: JsonObject): JsonObject => ({
  order,
  status,
  statusTimestamp: time,
})

const mergedFill = (fills: Arr.NonEmptyReadonlyArray<Fill>): Fill => {
  const sum = (of: (fill: Fill) => bigint): bigint => fills.reduce((total, fill) => total + of(fill), 0n)
  const size = sum(({ sz }) => parse(sz))
  const builderFee = sum(({ builderFee = "0" }) => parse(builderFee))
  return {
    ...fills[0],
    px: print(
      div(
        sum(({ sz, px }) => mul(parse(sz), parse(px))),
        size,
      ),
    ),
    sz: print(size),
    closedPnl: printUsd(sum(({ closedPnl }) => parse(closedPnl))),
    fee: printUsd(sum(({ fee }) => parse(fee))),
    ...(builderFee === 0n ? {} : { builderFee: printUsd(builderFee) }),
  }
}

/** With `aggregateByTime`, the fills of one order at one time become one, at their average price. */
export const fillsView = (
  fills: ReadonlyArray<Fill>,
  { aggregateByTime }: { readonly aggregateByTime?: boolean | undefined },
): ReadonlyArray<Fill> =>
  aggregateByTime ? Object.values(Arr.groupBy(fills, ({ oid, time }) => `${time} ${oid}`)).map(mergedFill) : fills
