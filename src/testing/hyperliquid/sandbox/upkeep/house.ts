/** The sandbox's own maker and taker. */
import * as Iterable from "effect/Iterable"
import * as Option from "effect/Option"
import { ceilTo, floorTo } from "../../../engine/fixed.js"
import { accepts, matchOrder } from "../../../engine/matching.js"
import { addOrder, dropOrder } from "../../../engine/resting.js"
import { followPositions, plainOrder, startTrading } from "../exchange/trading.js"
import type { Market } from "../market.js"
import { div, one } from "../numbers.js"
import { house, type Venue } from "../venue.js"

/** Five levels a side, five basis points apart, each worth a million dollars. */
const ladder = { basisPoints: [5n, 10n, 15n, 20n, 25n], value: 1_000_000n * one }

const bestOfOthers = (venue: Venue, coin: string, isBid: boolean): bigint | undefined =>
  Option.getOrUndefined(
    Iterable.findFirst(venue.book.orders({ pairId: coin, isBid }), ({ user }) => user !== house.maker),
  )?.price

/** Quotes never take. Where they would, they stand behind the best order of the other side. */
const quotePrices = (venue: Venue, market: Market, isBid: boolean): Array<bigint> => {
  const around = (centre: bigint): Array<bigint> =>
    ladder.basisPoints.map((distance) => {
      const price = (centre * (isBid ? 10_000n - distance : 10_000n + distance)) / 10_000n
      return (isBid ? floorTo : ceilTo)(price, market.tickAt(price))
    })
  const usual = around(market.markPrice)
  const opposite = bestOfOthers(venue, market.coin, !isBid)
  const crosses = opposite !== undefined && usual.some((price) => accepts({ isBid, price }, opposite))
  return (crosses ? around(opposite) : usual).filter((price) => price > 0n)
}

/** Brings the maker's quotes back around the mark. One that is still right keeps its place in the queue. */
export const requote = (venue: Venue, market: Market): void => {
  if (!venue.settings.quotes) return
  const size = ceilTo(div(ladder.value, market.markPrice), market.lot)
  for (const isBid of [true, false]) {
    const signed = isBid ? size : -size
    const missing = new Set(quotePrices(venue, market, isBid))
    for (const quote of venue.book.ordersOf(house.maker, { pairId: market.coin, isBid })) {
      if (quote.size !== signed || !missing.delete(quote.price)) dropOrder(venue, quote)
    }
    for (const price of missing) addOrder(venue, plainOrder(venue, house.maker, market.coin, signed, price))
  }
}

/** Sets the mark and the oracle. Nothing trades, but triggers and liquidations follow as the block ends. */
export const setPrice = (venue: Venue, market: Market, mark: bigint, oracle = mark): void => {
  market.markPrice = mark
  market.oraclePrice = oracle
  venue.block.coins.add(market.coin)
  for (const user of venue.holders(market.coin)) venue.block.users.add(user)
  requote(venue, market)
}

/** The taker trades a signed size, at no worse than a price. */
const take = (venue: Venue, { coin }: Market, size: bigint, price: bigint): void => {
  const trading = startTrading(venue)
  matchOrder(trading, plainOrder(venue, house.taker, coin, size, price))
  followPositions(venue, trading, coin)
}

/** Moves the mark to a price and fills every order that it reaches. Then trades a signed size within 0.5% of it. */
export const tradeTo = (venue: Venue, market: Market, price: bigint, size: bigint): void => {
  setPrice(venue, market, price)
  for (const isBid of [true, false]) {
    const inReach = Iterable.takeWhile(venue.book.levels({ pairId: market.coin, isBid }), (level) =>
      accepts(level, price),
    )
    const depth = Iterable.reduce(inReach, 0n, (sum, level) => sum + level.size)
    if (depth > 0n) take(venue, market, isBid ? -depth : depth, price)
  }
  const lots = size - (size % market.lot)
  if (lots === 0n) return
  requote(venue, market)
  take(venue, market, lots, (price * (lots > 0n ? 201n : 199n)) / 200n)
}
