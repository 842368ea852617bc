/** Accounts in wire form. */
import type { Json, JsonObject } from "../../../../schema/Json.js"
import type { Account, Position } from "../../../engine/accounts.js"
import { abs, max } from "../../../engine/fixed.js"
import {
  availableMargin,
  backingOf,
  equity,
  initialMargin,
  liquidationPrice,
  maintenanceMargin,
  sumOver,
  unrealizedPnl,
} from "../../../engine/margin.js"
import { findAgent } from "../exchange/access.js"
import { notionalOf, withdrawable } from "../exchange/funds.js"
import { tradable } from "../exchange/trading.js"
import type { Market } from "../market.js"
import { div, mul, print, printUsd } from "../numbers.js"
import type { FundingPayment, Transfer } from "../records.js"
import type { Venue } from "../venue.js"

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

const isolatedOf = (account: Account): Array<Account> =>
  Array.from(account.positions.keys(), (coin) => backingOf(account, coin)).filter((backing) => backing !== account)

/** The answer to `clearinghouseState`. Of a unified account's money, it shows only what is in use. */
export const perpsState = (venue: Venue, account: Account, time: number): JsonObject => {
  const positions = [...account.positions].sort(([a], [b]) => venue.market(a).asset - venue.market(b).asset)
  const idle = venue.users.get(account.user)?.isUnified ? availableMargin(venue, account) : 0n
  const shown = { ...account, margin: account.margin - idle }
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

/** The answer to `spotClearinghouseState`. USDC is the only token. A unified account's is all of its equity. */
export const spotState = (venue: Venue, account: Account): JsonObject => {
  const user = venue.users.get(account.user)
  if (user === undefined) return { balances: [] }
  const whole = [account, ...isolatedOf(account)].reduce((sum, each) => sum + equity(venue, each), 0n)
  const [total, hold] = user.isUnified ? [whole, max(0n, whole - availableMargin(venue, account))] : [user.spot, 0n]
  return { balances: [{ coin: "USDC", token: 0, total: print(total), hold: print(hold), entryNtl: "0.0" }] }
}

/** The answer to `activeAssetData`. Each pair of figures is for a buy, then for a sell. */
export const assetData = (venue: Venue, user: string, market: Market): JsonObject => {
  const sides = [true, false].map((isBid) => tradable(venue, user, market, isBid))
  return {
    user,
    coin: market.coin,
    leverage: leverageView(venue, venue.accounts.get(user), market.coin),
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
