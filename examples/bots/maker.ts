/** Quotes three markets on both sides, leans against what it holds, and stands aside for the day after a loss. */
import { Effect, Option, Schedule, Stream } from "effect"
import { Decimal, Feed, isRetryable, Market, Trader } from "effect-dango"

/** The options of its `Trader`, wherever it runs. Past the loss, the `Trader` closes all and refuses every quote. */
export const limits = { maxPositionValue: "3000", maxDailyLoss: "100", cancelOnExit: true } satisfies Trader.Options

const symbols = ["BTC", "ETH", "SOL"]
/** USD in each quote. */
const quoteValue = "1000"
/** The bid and the ask, as multiples of the middle. */
const [below, above] = ["0.999", "1.001"] as const
/** The fraction by which the middle moves against each USD held: 0.05% for one quote's worth. */
const skew = "0.0000005"

const makeMarket = Effect.fnUntraced(function* (symbol: string) {
  const trader = yield* Trader.Trader
  const rules = yield* trader.instrument(symbol)

  const quote = Effect.fnUntraced(
    function* (price: Decimal.Operand) {
      const held = Decimal.multiply(yield* trader.netPosition(symbol), price)
      const middle = Decimal.multiply(price, Decimal.subtract("1", Decimal.multiply(held, skew)))
      const size = yield* Market.roundSize(rules, yield* Decimal.divide(quoteValue, price))
      const bid = yield* Market.roundPrice(rules, Decimal.multiply(middle, below), "floor")
      const ask = yield* Market.roundPrice(rules, Decimal.multiply(middle, above), "ceil")
      const { rejected } = yield* trader.setOrders(symbol, [
        { side: "BUY", size, price: bid, timeInForce: "POST" },
        { side: "SELL", size, price: ask, timeInForce: "POST" },
      ])
      for (const { error } of rejected) yield* Effect.logDebug(symbol, error.message)
    },
    // `setOrders` is safe to repeat, and the next change does so.
    Effect.catchIf(
      (error) => isRetryable(error) || error._tag === "OrderOutcomeUnknown",
      (error) => Effect.logWarning(symbol, error.message),
    ),
  )

  yield* Feed.subscribe({ provider: trader.provider, channel: "prices" }).pipe(
    Stream.filterMap(({ prices }) => Option.fromNullable(prices[symbol])),
    Stream.changes,
    // A fill calls for new quotes too.
    Stream.zipLatest(trader.changes),
    Stream.buffer({ capacity: 1, strategy: "sliding" }),
    // The pause spares the venue's request budget.
    Stream.runForEach(([price]) => Effect.zipRight(quote(price), Effect.sleep("5 seconds"))),
  )
})

/** Runs until it is interrupted or the prices end. */
export const maker = Effect.forEach(
  symbols,
  (symbol) => Effect.retry(makeMarket(symbol), { while: isRetryable, schedule: Schedule.spaced("5 seconds") }),
  { concurrency: "unbounded", discard: true },
)
