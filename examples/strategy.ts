/** A strategy that knows no venue: it quotes ETH on both sides of the price, and leans against what it holds. */
import { BigDecimal, Effect, Option, Stream } from "effect"
import { Feed, Market, Trader } from "effect-dango"

const symbol = "ETH"
const size = "0.5"
/** USD between the middle and each quote. */
const halfSpread = BigDecimal.unsafeFromString("1.5")
/** USD by which the middle moves against each ETH held. */
const skew = BigDecimal.unsafeFromString("1")

const heldIn = ({ positions }: Trader.Account) =>
  BigDecimal.sumAll(
    positions
      .filter(({ asset }) => asset.displaySymbol === symbol)
      .map(({ side, size }) => (side === "LONG" ? size : BigDecimal.negate(size))),
  )

/** Runs until it is interrupted or the prices end, and then cancels its quotes. */
export const strategy = Effect.gen(function* () {
  const trader = yield* Trader.Trader
  const rules = yield* trader.instrument(symbol)

  const quote = Effect.fnUntraced(function* (price: BigDecimal.BigDecimal) {
    const middle = BigDecimal.subtract(price, BigDecimal.multiply(heldIn(yield* trader.account), skew))
    const bid = yield* Market.roundPrice(rules, BigDecimal.subtract(middle, halfSpread), "floor")
    const ask = yield* Market.roundPrice(rules, BigDecimal.sum(middle, halfSpread), "ceil")
    yield* trader.setOrders(symbol, [
      { side: "BUY", size, price: bid, timeInForce: "POST" },
      { side: "SELL", size, price: ask, timeInForce: "POST" },
    ])
  })

  yield* Feed.subscribe({ provider: trader.provider, channel: "prices" }).pipe(
    Stream.filterMap(({ prices }) => Option.fromNullable(prices[symbol])),
    Stream.changes,
    Stream.runForEach(quote),
    Effect.ensuring(Effect.orDie(trader.cancelAll({ symbol }))),
  )
})
