/** Made-up minute candles, a moving-average cross, and a strategy that replaces both of its quotes after each. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { PCGRandom } from "effect/Utils"
import * as Feed from "../../src/Feed.js"
import type * as Market from "../../src/schema/market/Market.js"
import * as Backtest from "../../src/simulation/Backtest.js"
import type * as Recording from "../../src/simulation/Recording.js"
import { type Service, Trader } from "../../src/trading/Trader.js"

export const symbol = "BTC"

/** The close moves each minute, by up to 40 USD, and stays near 60,000. */
export const candleCsv = (rows: number): string => {
  const dice = new PCGRandom(1)
  const usd = (cents: number): number => cents / 100
  let close = 6_000_000
  const lines = Array.from({ length: rows }, (_, minute) => {
    const open = close
    close += (1 + dice.integer(4_000)) * (dice.integer(400_000) < 6_200_000 - open ? 1 : -1)
    const [high, low] = [Math.max(open, close) + dice.integer(1_000), Math.min(open, close) - dice.integer(1_000)]
    return [Date.UTC(2025, 0, 1, 0, minute), ...[open, high, low, close].map(usd), 1 + dice.integer(100)].join()
  })
  return `time,open,high,low,close,volume\n${lines.join("\n")}\n`
}

const [fast, slow] = [10, 30]
const zero = BigDecimal.fromBigInt(0n)
const slowOverFast = BigDecimal.unsafeFromNumber(slow / fast)

/** Long while the average of 10 closes is above that of 30, and else short. Gives how much it saw and did. */
export const crossOf = <E>(data: Stream.Stream<Recording.Event, E>) =>
  Effect.suspend(() => {
    const closes: Array<BigDecimal.BigDecimal> = []
    let [fastSum, slowSum] = [zero, zero]
    let [events, orders] = [0, 0]
    let held: Market.Side | undefined
    const onCandle = (trader: Service, { close }: Market.Candle): Effect.Effect<unknown, unknown> => {
      const before = (count: number): BigDecimal.BigDecimal => closes[(events - count) % slow] ?? zero
      fastSum = BigDecimal.subtract(BigDecimal.sum(fastSum, close), before(fast))
      slowSum = BigDecimal.subtract(BigDecimal.sum(slowSum, close), before(slow))
      closes[events++ % slow] = close
      const side = BigDecimal.greaterThan(BigDecimal.multiply(fastSum, slowOverFast), slowSum) ? "BUY" : "SELL"
      if (events < slow || side === held) return Effect.void
      const size = held === undefined ? "0.01" : "0.02"
      held = side
      orders++
      return trader.place({ symbol, side, size })
    }
    const strategy = Effect.flatMap(Trader, (trader) =>
      Stream.runForEach(
        Feed.subscribe({ provider: trader.provider, channel: "candle", symbol, interval: "1m", closed: true }),
        (candle) => onCandle(trader, candle),
      ),
    )
    return Effect.map(Backtest.run(strategy, { data, balance: "100000" }), (result) => ({ result, events, orders }))
  })

// About one candle in four trades through a quote.
const halfSpread = BigDecimal.unsafeFromString("34")

const requote = (trader: Service, { close }: Market.Candle): ReturnType<Service["setOrders"]> =>
  trader.setOrders(symbol, [
    { side: "BUY", size: "0.001", price: BigDecimal.subtract(close, halfSpread) },
    { side: "SELL", size: "0.001", price: BigDecimal.sum(close, halfSpread) },
  ])

/** Gives the result, and how many candles had both quotes replaced. */
export const backtestOf = <E>(data: Stream.Stream<Recording.Event, E>) =>
  Effect.suspend(() => {
    let events = 0
    const strategy = Effect.flatMap(Trader, (trader) =>
      Stream.runForEach(
        Feed.subscribe({ provider: trader.provider, channel: "candle", symbol, interval: "1m" }),
        (candle) =>
          Effect.map(requote(trader, candle), ({ placed }) => {
            if (placed.length === 2) events++
          }),
      ),
    )
    return Effect.map(Backtest.run(strategy, { data, balance: "100000" }), (result) => ({ result, events }))
  })
