import { expect } from "@effect/vitest"
import { Effect } from "effect"
import { Decimal } from "effect-dango"
import { HyperliquidSandbox } from "effect-dango/testing"
import { ask, bid, collect, eth, holds } from "../../../trading/traderSuite.js"
import { alice, limit, orderAction } from "../client/harness.js"
import { scenario } from "./harness.js"

const ladder = (shift) =>
  Array.from({ length: 10 }, (_, at) => [
    bid(1980 - at * 2 - (at === 9 ? shift : 0), "0.1"),
    ask(2020 + at * 2 + (at === 9 ? shift : 0), "0.1"),
  ]).flat()

for (const watches of [false, true]) {
  scenario(
    `two of 20 quotes move in one request and stay GTC, ${watches ? "with" : "without"} changes`,
    function* ({ trader, requestsOf, resting }) {
      if (watches) yield* collect(trader.changes)
      yield* trader.setOrders("ETH", ladder(0))
      for (const shift of [1, 2, 3]) {
        expect(yield* requestsOf(trader.setOrders("ETH", ladder(shift)))).toEqual(["batchModify"])
        yield* Effect.sleep("1 second")
      }
      expect(yield* requestsOf(trader.setOrders("ETH", ladder(3)))).toEqual([])
      expect((yield* resting).filter((order) => order.endsWith("Gtc"))).toHaveLength(20)
    },
    { infoLag: "300 millis" },
  )
}

scenario(
  "quotes that jump past each other do not meet their own old orders",
  function* ({ trader, requestsOf, resting }) {
    const around = (mid) => [bid(mid - 1), ask(mid + 1)].map((quote) => ({ ...quote, timeInForce: "POST" }))
    yield* trader.setOrders("ETH", around(2000))
    for (const mid of [2010, 1990]) {
      expect(yield* requestsOf(trader.setOrders("ETH", around(mid)))).toEqual(["batchModify"])
      expect(yield* resting).toEqual([`A 1 ${mid + 1} Alo`, `B 1 ${mid - 1} Alo`])
    }
  },
  { quotes: false },
)

scenario("an old quote goes even when its successor is refused with the whole action", function* ({ trader, resting }) {
  yield* trader.setOrders("ETH", [bid(1950), bid(1940)])
  const { rejected } = yield* trader.setOrders("ETH", [bid(100), bid(1930)])
  expect(rejected.map(({ index, error }) => [index, error.reason])).toEqual([[0, "PriceBand"]])
  expect(yield* resting).toEqual(["B 1 1930 Gtc"])
})

scenario(
  "a quote can use the margin of every order that it replaces",
  function* ({ trader, resting }) {
    yield* trader.setOrders("ETH", [bid(1950, "1"), bid(1940, "8")])
    expect((yield* trader.setOrders("ETH", [bid(1930, "8"), bid(1920, "1")])).rejected).toEqual([])
    expect(yield* resting).toEqual(["B 1 1920 Gtc", "B 8 1930 Gtc"])
  },
  { margin: "1000" },
)

scenario("a stop placed elsewhere stays, though its frame looks like a quote's", function* ({ sandbox, trader }) {
  yield* trader.setOrders("ETH", [bid(1950)])
  const stop = limit(1, 2200, "", { t: { trigger: { isMarket: true, triggerPx: "2100", tpsl: "sl" } } })
  yield* sandbox.executeAs(alice, orderAction(stop, limit(1, 1900)))
  yield* Effect.sleep("100 millis")
  expect((yield* trader.setOrders("ETH", [bid(1950)])).removed).toHaveLength(1)
  expect(yield* holds(trader)).toEqual(["BUY 1 ETH 1950", "BUY 1 ETH stop 2100"])
})

scenario("quoting goes on without a socket", function* ({ sandbox, trader, resting }) {
  yield* sandbox.refuseSockets()
  yield* trader.setOrders("ETH", [bid(1990), bid(1950)])
  yield* HyperliquidSandbox.tradeTo("ETH", "1985")
  yield* trader.setOrders("ETH", [bid(1950), bid(1940)])
  expect(yield* resting).toEqual(["B 1 1940 Gtc", "B 1 1950 Gtc"])
})

scenario("the socket closes a minute after the last quote", function* ({ sandbox, trader }) {
  yield* trader.setOrders("ETH", [bid(1950)])
  expect((yield* sandbox.sockets).subscriptions).toBe(6)
  yield* Effect.sleep("61 seconds")
  expect((yield* sandbox.sockets).subscriptions).toBe(0)
})

scenario("a market order below the minimum is refused as on any venue", function* ({ trader }) {
  const error = yield* Effect.flip(trader.place(eth({ side: "BUY", size: "0.001" })))
  expect(error).toMatchObject({ _tag: "OrderRejected", reason: "MinOrderSize" })
})

scenario("place shows a reduce-only order as the venue cut it", function* ({ trader }) {
  yield* trader.place(eth({ side: "BUY", size: "1" }))
  const { remainingSize } = yield* trader.place(eth({ side: "SELL", size: "3", price: "2050", reduceOnly: true }))
  expect(Decimal.format(remainingSize)).toBe("1")
})

scenario(
  "place tells of a stop that was refused",
  function* ({ trader }) {
    const order = yield* trader.place(eth({ side: "BUY", size: "1", takeProfit: "2100", stopLoss: "1900" }))
    expect(order).toMatchObject({ status: "FILLED", rejectedStops: { stopLoss: { reason: "TooManyOrders" } } })
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH", "SELL 1 ETH stop 2100"])
  },
  { maxOpenOrders: 1 },
)
