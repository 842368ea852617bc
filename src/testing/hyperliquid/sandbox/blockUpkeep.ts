/** The venue's own work in a block: its quotes, triggers, funding and liquidations. */
import * as Iterable from "effect/Iterable"
import * as Option from "effect/Option"
import { abs, ceilTo, clamp, floorTo, max } from "../../../simulation/engine/fixed.js"
import { backingOf, bankruptcyPrice, equity, maintenanceMargin } from "../../../simulation/engine/margin.js"
import { accepts, addOrder, dropOrder, fillOrder, matchOrder } from "../../../simulation/engine/matching.js"
import { settleFunding } from "../../../simulation/engine/positions.js"
import { directions } from "../../../simulation/engine/triggers.js"
import { backed, type Kept, keptNothing, keptToHold } from "./accountModes.js"
import { type Dex, house, isHouse, type Order, type TriggerTerms, type Venue } from "./exchangeState.js"
import type { Liquidation } from "./fillRecords.js"
import {
  cancelEach,
  execute,
  findOpen,
  followPositions,
  note,
  openOrders,
  plainOrder,
  startTrading,
  tradable,
  withdraw,
} from "./orderExecution.js"
import type { Market } from "./perpMarket.js"
import { div, hourMillis, mul, one, truncate } from "./wireNumbers.js"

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
      if (quote.size !== signed || !missing.delete(quote.price)) dropOrder(venue.dexOf(market.coin), quote)
    }
    for (const price of missing)
      addOrder(venue.dexOf(market.coin), plainOrder(venue, house.maker, market.coin, signed, price))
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
  const trading = startTrading(venue, coin)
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

/** A market trigger takes any price within 10% of its trigger price, so a wider gap leaves it unfilled. */
const worstPrice = (market: Market, isBid: boolean, { triggerPrice }: TriggerTerms): bigint => {
  const price = (triggerPrice * (isBid ? 11n : 9n)) / 10n
  return (isBid ? floorTo : ceilTo)(price, market.tickAt(price))
}

const fire = (venue: Venue, market: Market, waiting: Order, trigger: TriggerTerms): void => {
  const { user, isBid } = waiting
  withdraw(venue, waiting)
  note(venue, waiting, "triggered")
  const originalSize = waiting.originalSize || abs(venue.positionSize(user, market.coin))
  const price = trigger.isMarket ? worstPrice(market, isBid, trigger) : waiting.price
  // Short of margin, a market trigger fills what the account can pay for. With none to spare it is cancelled.
  const affordable = trigger.isMarket && !waiting.reduceOnly ? tradable(venue, user, market, isBid).size : 0n
  const size = clamp(isBid ? originalSize : -originalSize, affordable || originalSize)
  const order = { ...waiting, size, originalSize, price, trigger: { ...trigger, hasFired: true } }
  execute(venue, order, trigger.isMarket ? "IOC" : "GTC")
}

/** Fires the triggers that the mark has reached, and then those that their fills have armed. Tells if any did. */
export const fireTriggers = (venue: Venue, market: Market): boolean => {
  const reached = directions.flatMap((direction) => venue.triggers.reachedAt(market.coin, direction, market.markPrice))
  for (const { user, id } of reached) {
    const order = findOpen(venue, user, id)
    if (order?.trigger !== undefined) fire(venue, market, order, order.trigger)
  }
  if (reached.length > 0) fireTriggers(venue, market)
  return reached.length > 0
}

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
  [...venue.markets.keys()].some((coin) => venue.openInterest(coin) > 0n)

const payHour = (venue: Venue, market: Market, time: number): void => {
  const { coin } = market
  const premium = premiumSum(market, time) / BigInt(hourMillis)
  const rate = fundingRate(premium)
  market.premium = { ...market.premium, since: time, sum: 0n }
  market.fundingPerUnit += mul(market.oraclePrice, rate)
  market.fundingHistory.push({ time, rate, premium })
  for (const user of venue.holders(coin)) {
    const gain = settleFunding({ accounts: venue.dexOf(coin).accounts, margin: venue }, user, coin)
    if (isHouse(user)) continue
    const { fundingPaid } = venue.user(user)
    const { allTime = 0n, sinceOpen = 0n, sinceChange = 0n } = fundingPaid.get(coin) ?? {}
    fundingPaid.set(coin, { allTime: allTime - gain, sinceOpen: sinceOpen - gain, sinceChange: sinceChange - gain })
    venue.block.users.add(user)
    venue.block.payments.push({ user, coin, time, gain, rate, size: venue.positionSize(user, coin) })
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

/** A position worth more than this is first closed by a fifth. */
const largeNotional = 100_000n * one

/** The positions that fall together: all cross ones of a dex, or a single isolated one. */
interface Pool extends Omit<Liquidation, "method"> {
  readonly dex: Dex
  readonly coins: ReadonlyArray<string>
}

const poolsOf = (user: string, dex: Dex): Array<Pool> => {
  const { positions } = dex.accounts.get(user)
  const coins = [...positions.keys()]
  const cross = coins.filter((coin) => positions.get(coin)?.isolatedMargin === undefined)
  const isolated = coins
    .filter((coin) => !cross.includes(coin))
    .map((coin) => ({ user, dex, isCross: false, coins: [coin] }))
  return [...isolated, { user, dex, isCross: true, coins: cross }]
}

const openCoins = ({ user, dex, coins }: Pool): Array<string> =>
  coins.filter((coin) => dex.accounts.position(user, coin) !== undefined)

/** Whether what is left of a pool has less than this many thirds of its maintenance margin. */
const isBelow = (venue: Venue, pool: Pool, thirds: bigint): boolean => {
  const [coin] = openCoins(pool)
  if (coin === undefined) return false
  // Dexes that share a balance fall together.
  const kept: Kept = (_, other) => (thirds * keptToHold(venue, other)) / 3n
  const backing = backingOf(backed(venue, pool.user, pool.dex, kept), coin)
  return 3n * equity(venue, backing) < thirds * maintenanceMargin(venue, backing)
}

/** Closes a size on the book, at no worse than the price that would use up all of the margin. */
const closeOnBook = (venue: Venue, pool: Pool, coin: string, size: bigint): void => {
  const trading = startTrading(venue, coin, { ...pool, method: "market" })
  const price = bankruptcyPrice(venue, backed(venue, pool.user, pool.dex, keptNothing), coin)
  matchOrder(trading, plainOrder(venue, pool.user, coin, size, price))
  followPositions(venue, trading, coin)
}

/** The house takes the positions at the mark, and whatever margin or debt stood behind them. */
const backstop = (venue: Venue, pool: Pool): void => {
  const { user, dex, isCross } = pool
  const margin = (): bigint => backed(venue, user, dex, keptNothing).margin
  const crossMargin = isCross ? 0n : margin()
  for (const coin of openCoins(pool)) {
    const trading = startTrading(venue, coin, { ...pool, method: "backstop" })
    const size = venue.positionSize(user, coin)
    const price = venue.markPrice(coin)
    const taker = fillOrder(trading, plainOrder(venue, user, coin, -size, price), "taker", -size, price)
    const maker = fillOrder(trading, plainOrder(venue, house.maker, coin, size, price), "maker", size, price)
    trading.emit({ type: "matched", taker, maker })
  }
  const taken = margin() - crossMargin
  venue.addMargin(user, -taken, dex)
  venue.addMargin(house.maker, taken, dex)
}

const liquidatePool = (venue: Venue, pool: Pool): void => {
  const { user, dex, isCross, coins } = pool
  const isAtStake = (coin: string): boolean =>
    isCross ? venue.dexOf(coin) === dex && !venue.isIsolated(user, coin) : coins.includes(coin)
  cancelEach(
    venue,
    openOrders(venue, user).filter(({ pairId }) => isAtStake(pairId)),
    "liquidatedCanceled",
  )
  for (const isFirstRound of [true, false]) {
    if (isBelow(venue, pool, 2n)) break
    for (const coin of isBelow(venue, pool, 3n) ? openCoins(pool) : []) {
      const size = venue.positionSize(user, coin)
      const isPartial = isFirstRound && venue.notional(coin, size) > largeNotional
      closeOnBook(venue, pool, coin, isPartial ? clamp(-size, ceilTo(abs(size) / 5n, venue.market(coin).lot)) : -size)
    }
  }
  if (isBelow(venue, pool, 2n)) backstop(venue, pool)
}

/** Liquidates whoever the block, or an earlier one, has left below maintenance margin. */
export const liquidate = (venue: Venue): void => {
  for (const user of venue.distressed) venue.block.users.add(user)
  venue.distressed.clear()
  for (const user of venue.block.users) {
    const dexes = isHouse(user) ? [] : [...venue.user(user).dexes]
    for (const pool of dexes.flatMap((dex) => poolsOf(user, dex))) {
      if (!isBelow(venue, pool, 3n)) continue
      liquidatePool(venue, pool)
      if (isBelow(venue, pool, 3n)) venue.distressed.add(user)
    }
  }
}
