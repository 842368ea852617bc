import { MAX, max, min, mul, ONE } from "./fixed.js"
import { bandAround } from "./limits.js"
import type { Pair, Store } from "./store.js"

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
