/** Markets in wire form. */
import type { Json, JsonObject } from "../../../schema/codec/Json.js"
import { ceilTo, floorTo } from "../../../simulation/engine/fixed.js"
import { type Grouping, intervalMillis } from "../socketSubscriptions.js"
import { fundingRate, impactPrice } from "./blockUpkeep.js"
import type { Trade, Venue } from "./exchangeState.js"
import type { Candle } from "./marketPrints.js"
import type { Market } from "./perpMarket.js"
import { dayMillis, print } from "./wireNumbers.js"

const levelsPerSide = 20
/** A table id below this stands for a single tier at that leverage. */
const firstTableId = 50

const hasTable = ({ tiers, listing }: Market): boolean => tiers.length > 1 || listing.maxLeverage >= firstTableId

export const metaView = (venue: Venue): JsonObject => {
  const markets = [...venue.markets.values()]
  return {
    universe: markets.map((market) => ({
      szDecimals: market.listing.szDecimals,
      name: market.coin,
      maxLeverage: market.listing.maxLeverage,
      marginTableId: hasTable(market) ? firstTableId + market.asset : market.listing.maxLeverage,
      ...(market.listing.onlyIsolated ? { onlyIsolated: true, marginMode: "noCross" } : {}),
    })),
    marginTables: markets
      .filter(hasTable)
      .map(({ asset, tiers }) => [
        firstTableId + asset,
        { description: "", marginTiers: tiers.map((tier) => ({ ...tier, lowerBound: print(tier.lowerBound) })) },
      ]),
    collateralToken: 0,
  }
}

/** There are no spot pairs, and USDC is the only token. */
export const spotMetaView = (): JsonObject => {
  const usdc = { name: "USDC", szDecimals: 8, weiDecimals: 8, index: 0, tokenId: `0x${"0".repeat(32)}` }
  return {
    universe: [],
    tokens: [{ ...usdc, isCanonical: true, evmContract: null, fullName: null, deployerTradingFeeShare: "0.0" }],
  }
}

/** The middle of the book, if it has both sides. */
const midOf = (venue: Venue, coin: string): bigint | undefined => {
  const bid = venue.book.bestPrice({ pairId: coin, isBid: true })
  const ask = venue.book.bestPrice({ pairId: coin, isBid: false })
  return bid === undefined || ask === undefined ? undefined : (bid + ask) / 2n
}

export const midsView = (venue: Venue): JsonObject =>
  Object.fromEntries([...venue.markets].map(([coin, market]) => [coin, print(midOf(venue, coin) ?? market.markPrice)]))

/** Bids are rounded down and asks up. */
const groupedPrice = (price: bigint, isBid: boolean, { nSigFigs, mantissa }: Grouping): bigint => {
  if (nSigFigs === undefined) return price
  const step = BigInt(mantissa ?? 1) * 10n ** BigInt(price.toString().length - nSigFigs)
  return (isBid ? floorTo : ceilTo)(price, step)
}

const levelsView = (venue: Venue, coin: string, depth: number, grouping: Grouping = {}): Array<Array<Json>> =>
  [true, false].map((isBid) => {
    const levels = new Map<bigint, { readonly size: bigint; readonly n: number }>()
    for (const level of venue.book.levels({ pairId: coin, isBid })) {
      const price = groupedPrice(level.price, isBid, grouping)
      if (levels.size === depth && !levels.has(price)) break
      const { size = 0n, n = 0 } = levels.get(price) ?? {}
      levels.set(price, { size: size + level.size, n: n + level.orderCount })
    }
    return Array.from(levels, ([price, { size, n }]) => ({ px: print(price), sz: print(size), n }))
  })

/** The best bid and ask, with `null` for an empty side. */
export const bboView = (venue: Venue, coin: string): Json => levelsView(venue, coin, 1).map(([best]) => best ?? null)

/** A grouped book also has the `spread` that it hides. */
export const bookView = (venue: Venue, coin: string, time: number, grouping: Grouping): JsonObject => {
  const [bid, ask] = [true, false].map((isBid) => venue.book.bestPrice({ pairId: coin, isBid }))
  const spread =
    grouping.nSigFigs === undefined || bid === undefined || ask === undefined ? undefined : print(ask - bid)
  return { coin, time, levels: levelsView(venue, coin, levelsPerSide, grouping), spread }
}

/** A coin's prices, funding and open interest, and its trading over the last 24 hours. */
export const contextView = (venue: Venue, market: Market, now: number): JsonObject => {
  const { coin, premium } = market
  const candles = market.prints.candles("5m")
  const dayStart = candles.findLastIndex(({ start }) => start <= now - dayMillis) + 1
  const daySum = (field: "size" | "value"): string =>
    print(candles.slice(dayStart).reduce((sum, each) => sum + each[field], 0n))
  const mid = midOf(venue, coin)
  const [bid, ask] = [impactPrice(venue, market, true), impactPrice(venue, market, false)]
  const isDeep = bid !== undefined && ask !== undefined
  return {
    funding: print(fundingRate(premium.value), 10),
    openInterest: print(venue.accounts.openInterest(coin, true)),
    prevDayPx: print(candles[dayStart - 1]?.close ?? market.firstPrice),
    dayNtlVlm: daySum("value"),
    premium: isDeep ? print(premium.value, 10) : null,
    oraclePx: print(market.oraclePrice),
    markPx: print(market.markPrice),
    midPx: mid === undefined ? null : print(mid),
    impactPxs: isDeep ? [print(bid), print(ask)] : null,
    dayBaseVlm: daySum("size"),
  }
}

export const contextsView = (venue: Venue, now: number): Array<JsonObject> =>
  Array.from(venue.markets.values(), (market) => contextView(venue, market, now))

export const tradeView = ({ coin, isBuy, price, size, time, hash, tid, users }: Trade): Json => ({
  coin,
  side: isBuy ? "B" : "A",
  px: print(price),
  sz: print(size),
  time,
  hash,
  tid,
  users,
})

/** The last millisecond of a candle. */
export const endOf = (candle: Candle, interval: string): number =>
  candle.start + (intervalMillis.get(interval) ?? 1) - 1

export const candleView = (coin: string, interval: string, candle: Candle): JsonObject => ({
  t: candle.start,
  T: endOf(candle, interval),
  s: coin,
  i: interval,
  o: print(candle.open),
  c: print(candle.close),
  h: print(candle.high),
  l: print(candle.low),
  v: print(candle.size),
  n: candle.count,
})
