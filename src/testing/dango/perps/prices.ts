/** A pair's prices: the limits on an order's, the index, the vault's quotes and funding. */

import { availableMargin } from "../../../simulation/engine/margin.js"
import { addOrder, dropOrder } from "../../../simulation/engine/matching.js"
import type { MutableContext } from "../contract.js"
import { ceilTo, checked, clamp, DAY, div, floorTo, MAX, max, min, mul, ONE, print } from "./fixed.js"
import { refuse } from "./refusals.js"
import type { Pair, Store } from "./store.js"

/** A range of prices, both ends included. */
interface Band {
  readonly lowest: bigint
  readonly highest: bigint
}

/** The prices within a fraction of a centre. */
export const bandAround = (center: bigint, deviation: bigint): Band => ({
  lowest: mul(center, ONE - deviation),
  highest: mul(center, ONE + deviation),
})

/** Whether a band holds a price. */
export const isWithin = (band: Band, price: bigint): boolean => price >= band.lowest && price <= band.highest

/** Refuses a limit price too far from the oracle's. */
export const checkLimitPrice = (pair: Pair, price: bigint): void => {
  const band = bandAround(pair.oraclePrice, pair.param.max_limit_price_deviation)
  if (isWithin(band, price)) return
  refuse(
    `limit price ${print(price)} deviates too far from oracle price ${print(pair.oraclePrice)}: ` +
      `it must be from ${print(band.lowest)} to ${print(band.highest)}`,
  )
}

/** Refuses a slippage that the pair does not allow. */
export const checkSlippage = (pair: Pair, slippage: bigint): void => {
  const cap = pair.param.max_market_slippage
  if (slippage < 0n) refuse(`max slippage can't be negative: ${print(slippage)}`)
  if (slippage >= ONE) refuse(`max slippage must be less than 1, got ${print(slippage)}`)
  if (slippage > cap) refuse(`max slippage ${print(slippage)} exceeds the pair cap ${print(cap)}`)
}

// Without a feed the index decays toward the book with a time constant of 30 minutes, and one
// block counts for at most 3 minutes.
const timeConstantMillis = 1_800_000n
const longestStepMillis = 180_000n

/** 1 - e^-x, by the four terms of the series that the chain sums. */
const decay = (x: bigint): bigint => {
  const square = mul(x, x)
  const cube = mul(square, x)
  return x - square / 2n + cube / 6n - mul(cube, x) / 24n
}

const driftedIndex = (store: Store, pair: Pair, now: bigint): bigint => {
  const { indexPrice } = pair
  const millis = min((now - pair.lastIndexTime) / 1_000_000n, longestStepMillis)
  const impactPrice = (isBid: boolean) => store.book.impactPrice({ pairId: pair.id, isBid }, pair.param.impact_size)
  const pull =
    max(0n, (impactPrice(true) ?? indexPrice) - indexPrice) + min(0n, (impactPrice(false) ?? indexPrice) - indexPrice)
  const drifted = indexPrice + mul(decay((millis * ONE) / timeConstantMillis), pull)
  const { lowest, highest } = bandAround(pair.oraclePrice, pair.param.initial_margin_ratio)
  return max(lowest, min(highest, drifted))
}

/** Sets each pair's oracle and index price from the feed. The index of a pair that the feed lacks drifts. */
export const refreshPrices = (store: Store, now: bigint, oraclePrices: ReadonlyMap<string, bigint>): void => {
  for (const pair of store.pairs()) {
    const price = oraclePrices.get(pair.id)
    store.setPairState(
      pair.id,
      price === undefined || price <= 0n || price > MAX
        ? { indexPrice: driftedIndex(store, pair, now), lastIndexTime: now }
        : { indexPrice: price, lastIndexTime: now, oraclePrice: price, lastOracleTime: now },
    )
  }
}

interface Quote {
  readonly isBid: boolean
  readonly price: bigint
  readonly size: bigint
}

/** How one-sided the vault's position is, from -1 (as short as it cares to be) to 1. */
const vaultSkew = (store: Store, vault: string, { id, param }: Pair): bigint =>
  param.vault_max_skew_size === 0n
    ? 0n
    : clamp(div(store.accounts.positionSize(vault, id), param.vault_max_skew_size), ONE)

/** `lean` is the skew for a bid and its negative for an ask: the higher, the smaller and further out the quote. */
const quote = (store: Store, pair: Pair, isBid: boolean, baseSize: bigint, lean: bigint): Quote | undefined => {
  const { param, indexPrice } = pair
  const size = mul(baseSize, ONE - mul(lean, param.vault_size_skew_factor))
  const offset = mul(indexPrice, mul(param.vault_half_spread, ONE + mul(lean, param.vault_spread_skew_factor)))
  const wanted = isBid ? floorTo(indexPrice - offset, param.tick_size) : ceilTo(indexPrice + offset, param.tick_size)
  const opposite = store.book.bestPrice({ pairId: pair.id, isBid: !isBid })
  const crosses = opposite !== undefined && (isBid ? wanted >= opposite : wanted <= opposite)
  const price = crosses ? opposite + (isBid ? -param.tick_size : param.tick_size) : wanted
  const isWorthPlacing = price > 0n && size > 0n && mul(size, price) >= param.min_order_size
  return isWorthPlacing ? { isBid, price, size: isBid ? size : -size } : undefined
}

/** Replaces the vault's bid and ask in every priced pair. They reserve no margin and leave no event. */
export const refreshQuotes = (store: Store, context: MutableContext): void => {
  const vault = context.contract
  for (const order of store.book.ordersOf(vault)) dropOrder(store, order)
  const available = availableMargin(store, store.accounts.get(vault))

  for (const pair of store.pairs()) {
    const { param, indexPrice } = pair
    if (param.vault_liquidity_weight === 0n || indexPrice <= 0n) continue
    const marginPerSide = div(mul(available, param.vault_liquidity_weight), store.param.vault_total_weight) / 2n
    const baseSize = min(div(div(marginPerSide, indexPrice), param.initial_margin_ratio), param.vault_max_quote_size)
    const skew = vaultSkew(store, vault, pair)
    for (const each of [quote(store, pair, true, baseSize, skew), quote(store, pair, false, baseSize, -skew)]) {
      if (each === undefined) continue
      addOrder(store, {
        ...each,
        id: store.nextOrderId(),
        user: vault,
        pairId: pair.id,
        reduceOnly: false,
        reservedMargin: 0n,
        createdAt: context.now,
      })
    }
  }
}

/** Once a funding period has passed, charges the side of the market that the vault is leaning against. */
export const accrueFunding = (store: Store, context: MutableContext): void => {
  const elapsed = context.now - store.totals.lastFundingTime
  if (elapsed < store.param.funding_period) return
  const days = div(elapsed, DAY)
  for (const pair of store.pairs()) {
    const { param } = pair
    const tilt = mul(param.vault_half_spread, vaultSkew(store, context.contract, pair), param.vault_spread_skew_factor)
    const fundingRate = clamp(-mul(tilt, param.funding_rate_multiplier), param.max_abs_funding_rate)
    const fundingPerUnit = checked(pair.fundingPerUnit + mul(fundingRate, days, pair.indexPrice))
    store.setPairState(pair.id, { fundingRate, fundingPerUnit })
  }
  store.setTotals({ lastFundingTime: context.now })
}
