/**
 * Holds on one account the opposite of what another holds, on the same venue or on another. It goes by the two
 * positions and not by fills, so after a kill it carries on.
 */
import { Effect, Schedule, Stream } from "effect"
import { Decimal, isRetryable, Market, type Trader } from "effect-dango"

const symbol = "ETH"
/** ETH that may stay unhedged. It is above any venue's minimum order. */
const tolerance = "0.02"

/** `source` trades as it likes, and `hedge` follows. Each comes from a venue's `make`. */
export const hedger = Effect.fnUntraced(function* (source: Trader.Service, hedge: Trader.Service) {
  const rules = yield* hedge.instrument(symbol)

  /** An order in doubt may still run. Its key settles it, and no other order goes out until then. */
  const placeOnce = (order: Trader.NewOrder): Effect.Effect<unknown, Trader.TradeError> =>
    Effect.catchTag(hedge.place(order), "OrderOutcomeUnknown", ({ idempotencyKey }) =>
      Effect.delay(placeOnce({ ...order, idempotencyKey }), "1 second"),
    )

  /** Gives whether the two were in balance already. */
  const rebalance = Effect.gen(function* () {
    const held = yield* Effect.all([source.netPosition(symbol), hedge.netPosition(symbol)], { concurrency: 2 })
    const exposure = Decimal.sum(...held)
    const size = yield* Market.roundSize(rules, Decimal.abs(exposure))
    if (Decimal.lessThanOrEqualTo(size, tolerance)) return true
    const side = Decimal.greaterThan(exposure, "0") ? "SELL" : "BUY"
    yield* placeOnce({ symbol, side, size, maxSlippage: "0.005" })
    yield* Effect.log(`Hedged ${exposure} ${symbol} of ${source.provider} on ${hedge.provider}`)
    return false
  })

  // An order can fill in part, or find no one within its slippage.
  const untilBalanced = rebalance.pipe(
    Effect.retry({
      while: (error) => isRetryable(error) || (error._tag === "OrderRejected" && error.reason === "NoLiquidity"),
      schedule: Schedule.spaced("1 second"),
    }),
    Effect.repeat({ until: (isBalanced) => isBalanced }),
  )

  /** Each account starts with its present size. The hedge is watched too, since it can be liquidated. */
  const sizes = (trader: Trader.Service) =>
    trader.changes.pipe(
      Stream.map(({ positions }) => positions.find(({ asset }) => asset.displaySymbol === symbol)),
      Stream.map((position) => `${position?.side} ${position?.size}`),
      Stream.changes,
    )

  // A process before this one may have left an order on its way.
  yield* hedge.cancelAll({ symbol })
  yield* Stream.runForEach(Stream.merge(sizes(source), sizes(hedge)), () => untilBalanced)
})
