import { BigDecimal, DateTime, Effect, Stream } from "effect"
import { Decimal, Feed, Trader } from "effect-dango"
import { Backtest } from "effect-dango/testing"

export const { format } = Decimal
export const start = Date.UTC(2024, 0, 1)
export const minute = 60_000

const decimal = (value) => BigDecimal.unsafeFromString(String(value))
export const at = (minutes) => DateTime.unsafeMake(start + minutes * minute)
const asset = { assetId: "ETH", market: "perp", displaySymbol: "ETH" }

/** The candle that opens after some minutes. A single price stands for a flat one. */
export const candle = (minutes, figures, symbol = "ETH") => {
  const [open, high = open, low = open, close = open, volume = decimal(1000)] = [figures].flat().map(decimal)
  const data = { openTime: at(minutes), open, high, low, close, volume }
  return { time: at(minutes + 1), channel: "candle", symbol, interval: "1m", data }
}

export const candles = (...rows) => rows.map((figures, index) => candle(index, figures))

export const book = (minutes, bids, asks) => {
  const levels = (side) => side.map(([price, size]) => ({ price: decimal(price), size: decimal(size) }))
  const data = { provider: "other", symbol: "ETH", bids: levels(bids), asks: levels(asks), timestamp: at(minutes) }
  return { time: at(minutes), channel: "orderbook", symbol: "ETH", data }
}

export const trade = (minutes, price, size) => {
  const data = [{ id: "1", asset, side: "SELL", price: decimal(price), size: decimal(size), createdAt: at(minutes) }]
  return { time: at(minutes), channel: "trades", symbol: "ETH", data }
}

export const eth = (side, size, more = {}) => ({ symbol: "ETH", side, size, ...more })

export const candlesOf = ({ provider }, symbol = "ETH") =>
  Feed.subscribe({ provider, channel: "candle", symbol, interval: "1m" })

export const afterCandle = (trader) => Stream.runHead(candlesOf(trader))

/** Runs a generator of the trader as a strategy, by default with no fees. */
export const backtest = (events, strategy, options = {}) =>
  Backtest.run(
    Effect.flatMap(Trader.Trader, (trader) => Effect.gen(() => strategy(trader))),
    { data: Stream.fromIterable(events), balance: "1000", makerFee: "0", takerFee: "0", ...options },
  )

export const fillLine = ({ side, size, price, liquidity, forced }) =>
  `${side} ${format(size)} at ${format(price)} ${forced ? "forced" : liquidity}`

export const fillsOf = (...args) => Effect.map(backtest(...args), ({ fills }) => fills.map(fillLine))
