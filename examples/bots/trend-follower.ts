/**
 * Follows a trend on closed candles, long or short, with a trailing stop and two targets. It keeps nothing in memory
 * that it cannot read again, so after a kill it carries on with the position that it finds.
 */
import { Array as Arr, Effect, Schedule, Stream } from "effect"
import { Decimal, Feed, isRetryable, Market, Trader } from "effect-dango"

const symbol = "ETH"
/** Two lots, one for each target. */
const [size, lot] = ["1", "0.5"] as const
/** A close beyond those of this many candles before it starts a trade. */
const lookback = 10
/** As multiples of a price. The stop trails the close, and the targets stand from the entry, the furthest first. */
const plans = {
  LONG: { open: "BUY", close: "SELL", stop: "0.99", targets: ["1.03", "1.015"], tighter: Decimal.max },
  SHORT: { open: "SELL", close: "BUY", stop: "1.01", targets: ["0.97", "0.985"], tighter: Decimal.min },
} as const

export const trendFollower = Effect.gen(function* () {
  const trader = yield* Trader.Trader
  const rules = yield* trader.instrument(symbol)
  const times = (price: Decimal.Operand, by: Decimal.Operand) => Market.roundPrice(rules, Decimal.multiply(price, by))

  const enter = Effect.fnUntraced(function* (before: ReadonlyArray<Market.Candle>, { close, openTime }: Market.Candle) {
    const rises = before.every((each) => Decimal.greaterThan(close, each.close))
    if (!rises && !before.every((each) => Decimal.lessThan(close, each.close))) return
    const { open: side, stop } = plans[rises ? "LONG" : "SHORT"]
    // The key names the candle, so a process that sees it again does not enter twice.
    const idempotencyKey = `trend-${symbol}-${openTime.epochMillis}`
    yield* trader.place({ symbol, side, size, stopLoss: yield* times(close, stop), idempotencyKey })
  })

  const manage = Effect.fnUntraced(function* ({ close }: Market.Candle) {
    const { positions, openOrders } = yield* trader.account
    const position = positions.find(({ asset }) => asset.displaySymbol === symbol)
    if (position === undefined) return yield* trader.cancelAll({ symbol })
    const { close: side, stop, targets, tighter } = plans[position.side]
    const stops = openOrders.flatMap((order) => (order.asset.displaySymbol === symbol && order.triggerPrice) || [])
    yield* trader.setStops(symbol, { stopLoss: tighter(yield* times(close, stop), ...stops) })
    const left = targets.slice(0, Decimal.greaterThan(position.size, lot) ? 2 : 1)
    const prices = yield* Effect.forEach(left, (target) => times(position.entryPrice, target))
    const quotes = prices.map((price) => ({ side, size: Decimal.min(lot, position.size), price, reduceOnly: true }))
    yield* trader.setOrders(symbol, quotes)
  })

  const onCandle = Effect.fnUntraced(
    function* (candles: Arr.NonEmptyReadonlyArray<Market.Candle>) {
      if (Decimal.equals(yield* trader.netPosition(symbol), "0")) yield* enter(...Arr.unappend(candles))
      yield* manage(Arr.lastNonEmpty(candles))
    },
    Effect.retry({ while: isRetryable, schedule: Schedule.spaced("5 seconds"), times: 10 }),
    // The next candle puts right whatever this one left undone.
    Effect.catchAll((error) => Effect.logWarning(error.message)),
  )

  const { provider } = trader
  yield* Feed.subscribe({
    provider,
    channel: "candle",
    symbol,
    interval: "1m",
    closed: true,
    history: lookback + 1,
  }).pipe(
    Stream.scan(Arr.empty<Market.Candle>(), (last, candle) => [...last.slice(-lookback), candle]),
    Stream.filter(Arr.isNonEmptyArray),
    Stream.filter((candles) => candles.length > lookback),
    Stream.runForEach(onCandle),
  )
})
