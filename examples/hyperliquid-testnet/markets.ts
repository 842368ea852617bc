/** The markets that the check may use: those in which the account held nothing. All that it finds there is its own. */
import { BigDecimal, Effect } from "effect"
import { Decimal, Market } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { eventually, expect, type Failure } from "./report.js"

export const times = (amount: BigDecimal.BigDecimal, factor: string): BigDecimal.BigDecimal =>
  BigDecimal.multiply(amount, BigDecimal.unsafeFromString(factor))

interface Bid {
  readonly symbol: string
  readonly side: "BUY"
  readonly size: BigDecimal.BigDecimal
  readonly price: BigDecimal.BigDecimal
  readonly timeInForce: "POST"
}

export interface Markets {
  /** The market of most checks. */
  readonly symbol: string
  /** The markets with a book in which the account holds nothing, the busiest first. */
  readonly free: Effect.Effect<ReadonlyArray<string>, Failure>
  /** The markets that have been taken for the check. Add only one that `free` has just given. */
  readonly taken: Set<string>
  /** A price at this share of the mark, and a size worth 15 USD at that price. */
  readonly terms: (symbol: string, share: string) => Effect.Effect<Pick<Bid, "price" | "size">, Failure>
  /** A bid in `symbol` at this share of the mark. */
  readonly bid: (share?: string) => Effect.Effect<Bid, Failure>
  /** Waits until a market has this many open orders, by the venue's own list, and gives them. */
  readonly expectOrders: (count: number, symbol?: string) => Effect.Effect<ReadonlyArray<Market.Order>, Failure>
  /** The same in `symbol`, and then cancels them. */
  readonly endWithOrders: (count: number) => Effect.Effect<void, Failure>
  /** Waits until the taken markets have no order and no position. */
  readonly expectEmpty: Effect.Effect<void, Failure>
  /** Cancels and closes all that the taken markets hold. It does without the `Trader`, which is what is being checked. */
  readonly clear: Effect.Effect<void, Failure>
}

export const makeMarkets: Effect.Effect<Markets, Failure, Hyperliquid.Hyperliquid> = Effect.gen(function* () {
  const hyperliquid = yield* Hyperliquid.Hyperliquid
  const stats = (yield* hyperliquid.marketStats())
    .filter(({ midPrice }) => midPrice !== undefined)
    .sort(
      (a, b) => Number(b.symbol === "ETH") - Number(a.symbol === "ETH") || BigDecimal.Order(b.dayVolume, a.dayVolume),
    )

  const positions = Effect.map(hyperliquid.account(), (account) => account.positions)
  const inUse = Effect.zipWith(hyperliquid.openOrders(), positions, (orders, held) =>
    [...orders, ...held].map(({ asset }) => asset.assetId),
  )
  const free = Effect.map(inUse, (used) => stats.map(({ symbol }) => symbol).filter((each) => !used.includes(each)))
  const [symbol] = yield* free
  if (symbol === undefined)
    return yield* Effect.fail(new Error("The account has an order or a position in every market."))
  const taken = new Set([symbol])

  const terms: Markets["terms"] = Effect.fnUntraced(function* (market, share) {
    const rules = yield* hyperliquid.instrument(market)
    const { markPrice } = yield* Effect.fromNullable(stats.find((each) => each.symbol === market))
    const price = yield* Market.roundPrice(rules, times(markPrice, share))
    const size = yield* Market.roundSize(rules, BigDecimal.unsafeDivide(BigDecimal.fromBigInt(15n), price), "ceil")
    return { price, size }
  })

  const expectOrders: Markets["expectOrders"] = (count, market = symbol) =>
    eventually(
      Effect.tap(hyperliquid.openOrders({ symbol: market }), ({ length }) =>
        expect(length === count, `The venue lists ${length} open orders, not ${count}.`),
      ),
    )

  const isEmpty = Effect.flatMap(inUse, (used) => {
    const left = [...taken].filter((each) => used.includes(each))
    return expect(left.length === 0, `An order or a position is still open in ${left.join(" and ")}.`)
  })

  const cancelAll = Effect.forEach(taken, (each) => hyperliquid.cancelAll({ symbol: each }), { discard: true })
  const close = ({ asset, side, size }: Market.Position): Effect.Effect<unknown, Failure> =>
    hyperliquid.placeOrder({
      symbol: asset.assetId,
      side: side === "LONG" ? "SELL" : "BUY",
      size: Decimal.format(size),
      reduceOnly: true,
      maxSlippage: "0.05",
    })
  const closeAll = Effect.flatMap(positions, (all) =>
    Effect.forEach(
      all.filter(({ asset }) => taken.has(asset.assetId)),
      (position) => Effect.ignoreLogged(close(position)),
    ),
  )

  return {
    symbol,
    free,
    taken,
    terms,
    bid: (share = "0.9") =>
      Effect.map(terms(symbol, share), (it) => ({ symbol, side: "BUY", timeInForce: "POST", ...it })),
    expectOrders,
    endWithOrders: (count) =>
      Effect.flatMap(expectOrders(count), (orders) =>
        Effect.forEach(orders, ({ orderId }) => hyperliquid.cancelOrder({ symbol, orderId }), { discard: true }),
      ),
    expectEmpty: eventually(isEmpty),
    clear: eventually(Effect.all([Effect.ignoreLogged(cancelAll), closeAll, isEmpty], { discard: true })),
  }
})
