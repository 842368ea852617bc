/** Other people's recordings, in the folder that MARKET_DATA names. The expected figures use none of the SDK's code. */
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream, TestClock } from "effect"
import { Feed } from "effect-dango"
import { Recording } from "effect-dango/testing"
import { onServer, watch } from "../../venues/hyperliquid/feed/harness.js"
import { fileWith } from "../recording/files.js"
import { backtest, format } from "./harness.js"

const folder = process.env.MARKET_DATA
const linesOf = (name) => readFileSync(join(folder, name), "utf8").trim().split(/\r?\n/)

const one = 10n ** 24n
const units = (text) => BigInt(`${text.split(".")[0]}${(text.split(".")[1] ?? "").padEnd(24, "0")}`)
const least = (a: bigint, b: bigint) => (a < b ? a : b)
const options = { balance: "100000", makerFee: "0.0002", takerFee: "0.0005" }

/** Cash and coins, as on a spot market. That needs no entry price, and comes to the same equity. */
const makeWallet = () => {
  let [cash, coins, fees, drawdown] = [units(options.balance), 0n, 0n, 0n]
  let [equity, peak] = [cash, cash]
  const fills = []
  return {
    fill: (size, price, rate) => {
      const fee = ((size < 0n ? -size : size) * price * units(rate)) / one / one
      cash -= (size * price) / one + fee
      coins += size
      fees += fee
      fills.push([size, price])
    },
    mark: (price) => {
      equity = cash + (coins * price) / one
      if (equity > peak) peak = equity
      if (peak - equity > drawdown) drawdown = peak - equity
    },
    /** A price that a candle only passed through, which sets no peak. */
    dip: (price) => {
      const fall = peak - cash - (coins * price) / one
      if (fall > drawdown) drawdown = fall
    },
    figures: () => ({ fills, equity, fees, drawdown }),
  }
}

const figuresOf = ({ fills, finalEquity, fees, maxDrawdown }) => ({
  fills: fills.map(({ side, size, price }) => [
    units(format(size)) * (side === "BUY" ? 1n : -1n),
    units(format(price)),
  ]),
  equity: units(format(finalEquity)),
  fees: units(format(fees)),
  drawdown: units(format(maxDrawdown)),
})

const buy = (size) =>
  function* (trader) {
    yield* trader.place({ symbol: "BTC", side: "BUY", size })
  }

describe.skipIf(!folder)("a day of Bitstamp's candles, from the folder that MARKET_DATA names", () => {
  const name = "btcusd-1m-2020-01-01.csv"
  const rows = () =>
    linesOf(name)
      .slice(1)
      .map((line) => line.split(",").slice(1).map(units))
  const run = (strategy) =>
    backtest([], strategy, { ...options, data: Recording.fromFile(join(folder, name), { symbol: "BTC" }) })

  it.effect("buy and hold", () =>
    Effect.gen(function* () {
      const wallet = makeWallet()
      wallet.fill(2n * one, rows()[0][0], options.takerFee)
      for (const [, , low, close] of rows()) {
        wallet.dip(low)
        wallet.mark(close)
      }
      expect(figuresOf(yield* run(buy("2")))).toEqual(wallet.figures())
    }),
  )

  it.effect("a grid of two orders on each side of the last close", () =>
    Effect.gen(function* () {
      const wallet = makeWallet()
      let center: bigint | undefined
      for (let [, high, low, close, volume] of rows()) {
        const bids = [-5n, -10n].map((step) => [1n, (center ?? 0n) + step * one]).filter(([, price]) => low < price)
        const asks = [5n, 10n]
          .map((step) => [-1n, center === undefined ? high : center + step * one])
          .filter(([, price]) => high > price)
        const isShort = wallet.figures().fills.reduce((sum, [size]) => sum + size, 0n) < 0n
        const legs = [
          [bids, low],
          [asks, high],
        ]
        for (const [orders, end] of isShort ? legs.toReversed() : legs) {
          for (const [sign, price] of orders) {
            const size = least(one / 2n, volume)
            if (size > 0n) wallet.fill(sign * size, price, options.makerFee)
            volume -= size
          }
          wallet.dip(end)
        }
        for (const end of [low, high]) wallet.dip(end)
        wallet.mark(close)
        center = (close / one) * one
      }
      const result = yield* run(function* (trader) {
        const closes = Feed.subscribe({ provider: trader.provider, channel: "candle", symbol: "BTC", interval: "1m" })
        yield* Stream.runForEach(closes, ({ close }) => {
          const whole = Number.parseInt(format(close), 10)
          const quotes = [-5, -10, 5, 10].map((step) => ({
            side: step < 0 ? "BUY" : "SELL",
            size: "0.5",
            price: whole + step,
          }))
          return trader.setOrders("BTC", quotes)
        })
      })
      expect(result.fills.length).toBeGreaterThan(300)
      expect(figuresOf(result)).toEqual(wallet.figures())
    }),
  )
})

describe.skipIf(!folder)("25 seconds of Hyperliquid, from the folder that MARKET_DATA names", () => {
  it.effect(
    "recorded from the feed, then buy and hold, and a standing grid",
    onServer(function* (server) {
      const lines = linesOf("hyperliquid-btc-frames.jsonl")
      const frames = lines.map(JSON.parse)
      const [books, [, ...batches]] = ["l2Book", "trades"].map((name) =>
        frames.flatMap(({ channel, data }) => (channel === name ? [data] : [])),
      )
      const midOf = ({ levels: [[bid], [ask]] }) => (units(bid.px) + units(ask.px)) / 2n

      yield* TestClock.setTime(books[0].time)
      yield* server.setReply("clearinghouseState", { body: { assetPositions: [], time: books[0].time } })
      const events = []
      const feed = Recording.fromFeed({ provider: "hyperliquid", symbol: "BTC" })
      yield* Effect.fork(Stream.runForEach(feed, (event) => Effect.sync(() => events.push(event))))
      yield* watch("trades", { symbol: "BTC" })
      events.length = 0
      for (const line of lines) yield* server.send(line)
      const path = yield* fileWith()
      yield* Recording.save(path, Stream.fromIterable(events))
      const run = (strategy) =>
        Effect.map(backtest([], strategy, { ...options, data: Recording.fromFile(path) }), figuresOf)

      const holder = makeWallet()
      let wanted = 10n * one
      for (const { px, sz } of books[0].levels[1]) {
        if (wanted > 0n) holder.fill(least(wanted, units(sz)), units(px), options.takerFee)
        wanted -= units(sz)
      }
      for (const book of books) holder.mark(midOf(book))
      expect(holder.figures().fills.length).toBeGreaterThan(1)
      expect(yield* run(buy("10"))).toEqual(holder.figures())

      const maker = makeWallet()
      const quotes = [-2, -6, -10, 2, 6, 10].map((step) => ({
        side: step < 0 ? "BUY" : "SELL",
        size: "0.25",
        price: 105_055 + step,
      }))
      const orders = quotes.map(({ side, price }) => ({
        sign: side === "BUY" ? 1n : -1n,
        price: BigInt(price) * one,
        left: one / 4n,
      }))
      for (const { px, sz } of batches.flat()) {
        let traded = units(sz)
        for (const order of orders.filter(({ sign, price }) => sign * (price - units(px)) > 0n)) {
          const size = least(order.left, traded)
          if (size > 0n) maker.fill(order.sign * size, order.price, options.makerFee)
          order.left -= size
          traded -= size
        }
      }
      maker.mark(midOf(books.at(-1)))
      const { fills, equity, fees } = maker.figures()
      expect(fills.length).toBeGreaterThan(2)
      const grid = function* (trader) {
        yield* trader.setOrders("BTC", quotes)
      }
      expect(yield* run(grid)).toMatchObject({ fills, equity, fees })
    }),
  )
})
