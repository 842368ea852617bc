/** Markets in wire form. */
import type { Json, JsonObject } from "../../../schema/codec/Json.js"
import { ceilTo, floorTo } from "../../../simulation/engine/fixed.js"
import { type Grouping, intervalMillis } from "../socketSubscriptions.js"
import { fundingRate, impactPrice } from "./blockUpkeep.js"
import { type Dex, firstAssetOf, house, type Token, type Trade, tokenIdOf, type Venue } from "./exchangeState.js"
import type { Candle } from "./marketPrints.js"
import type { Market } from "./perpMarket.js"
import { dayMillis, print } from "./wireNumbers.js"

const levelsPerSide = 20
/** A table id below this stands for a single tier at that leverage. */
const firstTableId = 50

const hasTable = ({ tiers, listing }: Market): boolean => tiers.length > 1 || listing.maxLeverage >= firstTableId

export const metaView = (dex: Dex): JsonObject => {
  const { markets, collateral } = dex
  const firstId = firstTableId - firstAssetOf(dex)
  return {
    universe: markets.map((market) => ({
      szDecimals: market.listing.szDecimals,
      name: market.coin,
      maxLeverage: market.listing.maxLeverage,
      marginTableId: hasTable(market) ? firstId + market.asset : market.listing.maxLeverage,
      ...(market.listing.onlyIsolated ? { onlyIsolated: true, marginMode: "noCross" } : {}),
    })),
    marginTables: markets
      .filter(hasTable)
      .map(({ asset, tiers }) => [
        firstId + asset,
        { description: "", marginTiers: tiers.map((tier) => ({ ...tier, lowerBound: print(tier.lowerBound) })) },
      ]),
    collateralToken: collateral.index,
  }
}

export const dexView = ({ name }: Dex): Json =>
  name === ""
    ? null
    : {
        name,
        fullName: name,
        deployer: house.maker,
        oracleUpdater: null,
        feeRecipient: null,
        assetToStreamingOiCap: [],
      }

/** Each token but USDC has a pair, which has a price and cannot be traded. */
const pairsOf = (venue: Venue): Array<{ readonly coin: string; readonly token: Token }> =>
  [...venue.tokens.values()].slice(1).map((token, index) => ({ coin: `@${index}`, token }))

export const spotMetaView = (venue: Venue): JsonObject => ({
  universe: pairsOf(venue).map(({ coin, token }, index) => ({
    tokens: [token.index, venue.usdc.index],
    name: coin,
    index,
    isCanonical: false,
  })),
  tokens: Array.from(venue.tokens.values(), (token) => ({
    name: token.name,
    szDecimals: token === venue.usdc ? 8 : 2,
    weiDecimals: 8,
    index: token.index,
    tokenId: tokenIdOf(token),
    isCanonical: token === venue.usdc,
    evmContract: null,
    fullName: null,
    deployerTradingFeeShare: "0.0",
  })),
})

export const spotContextsView = (venue: Venue): Array<JsonObject> =>
  pairsOf(venue).map(({ coin, token }) => {
    const price = print(token.price)
    return { coin, markPx: price, midPx: price, prevDayPx: price, dayNtlVlm: "0.0", dayBaseVlm: "0.0" }
  })

/** The middle of the book, if it has both sides. */
const midOf = (venue: Venue, coin: string): bigint | undefined => {
  const bid = venue.book.bestPrice({ pairId: coin, isBid: true })
  const ask = venue.book.bestPrice({ pairId: coin, isBid: false })
  return bid === undefined || ask === undefined ? undefined : (bid + ask) / 2n
}

export const midsView = (venue: Venue, dex = venue.main): JsonObject =>
  Object.fromEntries([
    ...dex.markets.map(({ coin, markPrice }) => [coin, print(midOf(venue, coin) ?? markPrice)]),
    ...(dex === venue.main ? pairsOf(venue) : []).map(({ coin, token }) => [coin, print(token.price)]),
  ])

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
    openInterest: print(venue.openInterest(coin)),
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

export const contextsView = (venue: Venue, now: number, dex = venue.main): Array<JsonObject> =>
  dex.markets.map((market) => contextView(venue, market, now))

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
