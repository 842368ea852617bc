import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { afterCandle, backtest, candle, eth, fillLine, format } from "./harness.js"

const events = [100, 110, 120, 130].flatMap((price, minute) => [
  candle(minute, [price, price + 5, price - 1, price + 4]),
  candle(minute, 2 * price, "SOL"),
])

const pair = [eth("BUY", "2"), eth("SELL", "1", { symbol: "SOL" })]
const withStop = [eth("BUY", "2", { stopLoss: "50" })]
const withBid = [eth("BUY", "2"), eth("BUY", "1", { price: "50" })]
const [sold, bought] = ["SELL 2 at 109.89 taker", "BUY 1 at 220.22 taker"]

it.effect.each([
  ["closes one of two", pair, (trader) => trader.closePosition("ETH"), [sold], ["SOL"], 0],
  ["closes both", pair, (trader) => trader.flatten(), [sold, bought], [], 0],
  [
    "closes a market that is named twice",
    pair,
    (trader) => trader.flatten({ symbols: ["SOL", "SOL"] }),
    [bought],
    ["ETH"],
    0,
  ],
  ["closes nothing for a cancel", pair, (trader) => trader.cancelAll(), [], ["ETH", "SOL"], 0],
  ["takes a stop with its position", withStop, (trader) => trader.closePosition("ETH"), [sold], [], 0],
  ["leaves a bid at a close", withBid, (trader) => trader.closePosition("ETH"), [sold], [], 1],
  ["takes a bid at a flatten", withBid, (trader) => trader.flatten(), [sold], [], 0],
  ["does nothing when flat", [], (trader) => trader.closePosition("ETH"), [], [], 0],
])("an exit at a candle's open (%#)", ([, orders, exit, closes, held, resting]) =>
  Effect.gen(function* () {
    let left: unknown
    const { fills } = yield* backtest(
      events,
      function* (trader) {
        for (const order of orders) yield* trader.place(order)
        yield* afterCandle(trader)
        yield* exit(trader)
        const { positions, openOrders } = yield* trader.account
        left = [positions.map(({ asset }) => asset.assetId), openOrders.length]
      },
      { slippage: "0.001" },
    )
    expect(left).toEqual([held, resting])
    expect(fills.slice(orders.filter(({ price }) => !price).length).map(fillLine)).toEqual(closes)
  }),
)

it.effect("an exit refuses a market that the data lacks, and closes no other", () =>
  backtest(events, function* (trader) {
    yield* trader.place(eth("SELL", "2"))
    const error = yield* Effect.flip(trader.flatten({ symbols: ["ETH", "XRP"] }))
    expect([error.field, format(yield* trader.netPosition("ETH"))]).toEqual(["symbol", "-2"])
  }),
)
