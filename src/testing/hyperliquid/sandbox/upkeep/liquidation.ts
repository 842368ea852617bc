import type { Account } from "../../../engine/accounts.js"
import { abs, ceilTo, clamp } from "../../../engine/fixed.js"
import { backingOf, bankruptcyPrice, equity, maintenanceMargin } from "../../../engine/margin.js"
import { fillOrder, matchOrder } from "../../../engine/matching.js"
import type { Liquidation } from "../exchange/fills.js"
import { cancelEach, openOrders } from "../exchange/lifecycle.js"
import { followPositions, plainOrder, startTrading } from "../exchange/trading.js"
import { one } from "../numbers.js"
import { house, isHouse, type Venue } from "../venue.js"

/** A position worth more than this is first closed by a fifth. */
const largeNotional = 100_000n * one

/** The positions that fall together: all cross ones, or a single isolated one. */
interface Pool extends Omit<Liquidation, "method"> {
  readonly coins: ReadonlyArray<string>
}

const poolsOf = ({ user, positions }: Account): Array<Pool> => {
  const coins = [...positions.keys()]
  const cross = coins.filter((coin) => positions.get(coin)?.isolatedMargin === undefined)
  const isolated = coins
    .filter((coin) => !cross.includes(coin))
    .map((coin) => ({ user, isCross: false, coins: [coin] }))
  return [...isolated, { user, isCross: true, coins: cross }]
}

const openCoins = (venue: Venue, { user, coins }: Pool): Array<string> =>
  coins.filter((coin) => venue.accounts.position(user, coin) !== undefined)

/** Whether what is left of a pool has less than this many thirds of its maintenance margin. */
const isBelow = (venue: Venue, pool: Pool, thirds: bigint): boolean => {
  const [coin] = openCoins(venue, pool)
  if (coin === undefined) return false
  const backing = backingOf(venue.accounts.get(pool.user), coin)
  return 3n * equity(venue, backing) < thirds * maintenanceMargin(venue, backing)
}

/** Closes a size on the book, at no worse than the price that would use up all of the margin. */
const closeOnBook = (venue: Venue, pool: Pool, coin: string, size: bigint): void => {
  const trading = startTrading(venue, { ...pool, method: "market" })
  const price = bankruptcyPrice(venue, venue.accounts.get(pool.user), coin)
  matchOrder(trading, plainOrder(venue, pool.user, coin, size, price))
  followPositions(venue, trading, coin)
}

/** The house takes the positions at the mark, and whatever margin or debt stood behind them. */
const backstop = (venue: Venue, pool: Pool): void => {
  const { user, isCross } = pool
  const crossMargin = isCross ? 0n : venue.accounts.get(user).margin
  const trading = startTrading(venue, { ...pool, method: "backstop" })
  for (const coin of openCoins(venue, pool)) {
    const size = venue.accounts.positionSize(user, coin)
    const price = venue.markPrice(coin)
    const taker = fillOrder(trading, plainOrder(venue, user, coin, -size, price), "taker", -size, price)
    const maker = fillOrder(trading, plainOrder(venue, house.maker, coin, size, price), "maker", size, price)
    trading.emit({ type: "matched", taker, maker })
  }
  const taken = venue.accounts.get(user).margin - crossMargin
  venue.addMargin(user, -taken)
  venue.addMargin(house.maker, taken)
}

const liquidatePool = (venue: Venue, pool: Pool): void => {
  const { user, isCross, coins } = pool
  const isAtStake = (coin: string): boolean => (isCross ? !venue.isIsolated(user, coin) : coins.includes(coin))
  cancelEach(
    venue,
    openOrders(venue, user).filter(({ pairId }) => isAtStake(pairId)),
    "liquidatedCanceled",
  )
  for (const isFirstRound of [true, false]) {
    if (isBelow(venue, pool, 2n)) break
    for (const coin of isBelow(venue, pool, 3n) ? openCoins(venue, pool) : []) {
      const size = venue.accounts.positionSize(user, coin)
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
    for (const pool of isHouse(user) ? [] : poolsOf(venue.accounts.get(user))) {
      if (!isBelow(venue, pool, 3n)) continue
      liquidatePool(venue, pool)
      if (isBelow(venue, pool, 3n)) venue.distressed.add(user)
    }
  }
}
