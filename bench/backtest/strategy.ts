/** Made-up minute candles, and a strategy that replaces both of its quotes after each. */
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
  let close = 60_000
  const lines = Array.from({ length: rows }, (_, minute) => {
    const open = close
    close += (1 + dice.integer(40)) * (dice.integer(4_000) < 62_000 - open ? 1 : -1)
    const [high, low] = [Math.max(open, close) + dice.integer(10), Math.min(open, close) - dice.integer(10)]
    return [Date.UTC(2025, 0, 1, 0, minute), open, high, low, close, 1 + dice.integer(100)].join()
  })
  return `time,open,high,low,close,volume\n${lines.join("\n")}\n`
}

// About one candle in four trades through a quote.
const halfSpread = BigDecimal.unsafeFromString("34")

export const requote = (trader: Service, { close }: Market.Candle): ReturnType<Service["setOrders"]> =>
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
