import { availableMargin } from "../../engine/margin.js"
import { addOrder, dropOrder } from "../../engine/resting.js"
import type { MutableContext } from "../contract.js"
import { ceilTo, clamp, div, floorTo, min, mul, ONE } from "./fixed.js"
import type { Pair, Store } from "./store.js"

interface Quote {
  readonly isBid: boolean
  readonly price: bigint
  readonly size: bigint
}

/** How one-sided the vault's position is, from -1 (as short as it cares to be) to 1. */
export const vaultSkew = (store: Store, vault: string, { id, param }: Pair): bigint =>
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
