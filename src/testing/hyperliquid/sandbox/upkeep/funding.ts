import { clamp, max } from "../../../engine/fixed.js"
import { settleFunding } from "../../../engine/positions.js"
import type { Market } from "../market.js"
import { div, hourMillis, mul, one, truncate } from "../numbers.js"
import { isHouse, type Venue } from "../venue.js"

const basisPoint = one / 10_000n
/** With no position open, only so many of the hours that have passed get a rate. */
const idleHours = 500

/** The average price of trading the impact notional against one side, if that side is deep enough. */
export const impactPrice = (venue: Venue, { coin }: Market, isBid: boolean): bigint | undefined =>
  venue.book.impactPrice({ pairId: coin, isBid }, (coin === "BTC" || coin === "ETH" ? 20_000n : 6_000n) * one)

/** The hourly rate that follows from a mean premium. */
export const fundingRate = (premium: bigint): bigint =>
  truncate(clamp((premium + clamp(basisPoint - premium, 5n * basisPoint)) / 8n, 400n * basisPoint), 10)

const premiumSum = ({ premium }: Market, until: number): bigint =>
  premium.sum + premium.value * BigInt(until - premium.since)

/** Reads the premium off the book. It counts toward the hour's mean for as long as it stands. */
export const samplePremium = (venue: Venue, market: Market): void => {
  const { oraclePrice } = market
  const over = max(0n, (impactPrice(venue, market, true) ?? oraclePrice) - oraclePrice)
  const under = max(0n, oraclePrice - (impactPrice(venue, market, false) ?? oraclePrice))
  market.premium = { value: div(over - under, oraclePrice), since: venue.now, sum: premiumSum(market, venue.now) }
}

export const hasPositions = (venue: Venue): boolean =>
  [...venue.markets.keys()].some((coin) => venue.accounts.openInterest(coin, true) > 0n)

const payHour = (venue: Venue, market: Market, time: number): void => {
  const { coin } = market
  const premium = premiumSum(market, time) / BigInt(hourMillis)
  const rate = fundingRate(premium)
  market.premium = { ...market.premium, since: time, sum: 0n }
  market.fundingPerUnit += mul(market.oraclePrice, rate)
  market.fundingHistory.push({ time, rate, premium })
  for (const user of venue.holders(coin)) {
    const gain = settleFunding({ accounts: venue.accounts, margin: venue }, user, coin)
    if (isHouse(user)) continue
    const { fundingPaid } = venue.user(user)
    const { allTime = 0n, sinceOpen = 0n, sinceChange = 0n } = fundingPaid.get(coin) ?? {}
    fundingPaid.set(coin, { allTime: allTime - gain, sinceOpen: sinceOpen - gain, sinceChange: sinceChange - gain })
    venue.block.users.add(user)
    venue.block.payments.push({ user, coin, time, gain, rate, size: venue.accounts.positionSize(user, coin) })
  }
}

/** Pays the funding of every hour that has ended. Longs pay size × oracle × rate. */
export const payFunding = (venue: Venue): void => {
  const earliest = venue.now - (venue.now % hourMillis) - idleHours * hourMillis
  if (venue.nextFundingTime < earliest && !hasPositions(venue)) {
    venue.nextFundingTime = earliest
    for (const market of venue.markets.values())
      market.premium = { ...market.premium, since: earliest - hourMillis, sum: 0n }
  }
  for (; venue.nextFundingTime <= venue.now; venue.nextFundingTime += hourMillis) {
    for (const market of venue.markets.values()) payHour(venue, market, venue.nextFundingTime)
  }
}
