import { expect } from "@effect/vitest"
import { Array as Arr, Effect, Layer } from "effect"
import { NativeSecret } from "effect-dango/node"
import { HyperliquidSandbox } from "effect-dango/testing"
import { ask, aWhile, bid, build, collect, eth, holds, summary } from "../../../trading/traderSuite.js"
import { alice, bob, limit, orderAction, privateKey, text } from "../client/harness.js"
import { newProcess, scenario } from "./harness.js"

const buy = (size, more = {}) => eth({ side: "BUY", size, ...more })

const watch = (trader) => Effect.tap(collect(trader.changes), Effect.sleep("1 second"))

/** What a stream showed of positions and orders. Margin figures may follow in a value of their own. */
const steps = (seen) => Arr.dedupeAdjacentWith(seen.map(summary), (a, b) => a.join() === b.join())

const equityAt = (sandbox) =>
  Effect.map(sandbox.info({ type: "clearinghouseState", user: alice }), ({ marginSummary }) =>
    Number(marginSummary.accountValue),
  )

scenario(
  "while changes runs, account has each own call and costs only light reads",
  function* ({ trader, requestsOf }) {
    yield* watch(trader)
    const asked = yield* requestsOf(
      Effect.gen(function* () {
        const { orderId } = yield* trader.place(eth(bid(1950)))
        const { equity, availableMargin } = yield* trader.account
        expect([equity, availableMargin].map(text)).toEqual(["100000", "99900"])
        yield* trader.place(buy("2", { price: "2010" }))
        expect(yield* holds(trader)).toEqual(["LONG 2 ETH", "BUY 1 ETH 1950"])
        yield* trader.cancel({ symbol: "ETH", orderId })
        expect(yield* holds(trader)).toEqual(["LONG 2 ETH"])
      }),
    )
    expect(asked.filter((type) => type !== "clearinghouseState")).toEqual([
      "meta",
      "userRateLimit",
      "order",
      "order",
      "cancel",
    ])
  },
)

scenario(
  "a partial fill, of which no frame tells the order, shrinks it together with the position",
  function* ({ sandbox, trader }) {
    yield* sandbox.fund(bob, { margin: "10000" })
    yield* trader.place(eth(bid(1990, "3")))
    const sell = sandbox.executeAs(bob, orderAction(limit(-1, 1990, "Ioc")))
    yield* sell
    const seen = yield* watch(trader)
    for (const _ of [1, 2]) yield* Effect.zipRight(sell, Effect.sleep("1 second"))
    expect(steps(seen)).toEqual([["LONG 1 ETH", "BUY 2 ETH 1990"], ["LONG 2 ETH", "BUY 1 ETH 1990"], ["LONG 3 ETH"]])
  },
  { quotes: false },
)

scenario("a look-up that is ahead of a stalled socket shows no half of a block", function* ({ sandbox, trader }) {
  const seen = yield* watch(trader)
  for (const price of [1900, 1910]) {
    yield* Effect.zipRight(sandbox.executeAs(alice, orderAction(limit(1, price))), Effect.sleep("400 millis"))
  }
  const cancels = (yield* sandbox.info({ type: "openOrders", user: alice })).map(({ oid }) => ({ a: 1, o: oid }))
  yield* Effect.zipRight(sandbox.stallSockets, sandbox.executeAs(alice, { type: "cancel", cancels }))
  yield* Effect.sleep("5 seconds")
  expect(steps(seen)).toEqual([[], ["BUY 1 ETH 1900"], ["BUY 1 ETH 1900", "BUY 1 ETH 1910"], []])
})

for (const outage of ["dropSockets", "stallSockets"]) {
  scenario(`changes is right after ${outage}`, function* ({ sandbox, trader }) {
    yield* trader.setOrders("ETH", [bid(1990), bid(1950)])
    const seen = yield* watch(trader)
    yield* Effect.zipRight(sandbox.refuseSockets(), sandbox[outage])
    yield* HyperliquidSandbox.tradeTo("ETH", "1985")
    yield* sandbox.executeAs(alice, orderAction(limit(1, 1900)))
    yield* trader.place(buy("1"))
    const expected = ["LONG 2 ETH", "BUY 1 ETH 1900", "BUY 1 ETH 1950"]
    expect(yield* holds(trader)).toEqual(expected)
    yield* Effect.zipRight(sandbox.acceptSockets, Effect.sleep("1 minute"))
    expect(summary(seen.at(-1))).toEqual(expected)
  })
}

scenario(
  "changes follows funding, a stop that fires and a liquidation",
  function* ({ sandbox, trader }) {
    const seen = yield* watch(trader)
    yield* trader.place(buy("1", { stopLoss: "1980", takeProfit: "2100" }))
    yield* trader.place(buy("7"))
    const before = yield* equityAt(sandbox)
    yield* Effect.sleep("1 minute")
    expect(yield* equityAt(sandbox)).toBeLessThan(before)
    expect(Number(text(seen.at(-1).equity))).toBe(yield* equityAt(sandbox))
    yield* Effect.zipRight(sandbox.setPrice("ETH", "1975"), Effect.sleep("1 second"))
    expect(summary(seen.at(-1))).toEqual(["LONG 7 ETH"])
    yield* Effect.zipRight(sandbox.setPrice("ETH", "1880"), Effect.sleep("1 second"))
    expect(summary(seen.at(-1))).toEqual([])
    expect(Number(text(seen.at(-1).equity))).toBe(yield* equityAt(sandbox))
  },
  { margin: "1000", startAt: "3570 seconds" },
)

scenario("a reduce-only order shrinks with its position", function* ({ trader }) {
  const seen = yield* watch(trader)
  yield* trader.place(buy("2"))
  yield* trader.place(eth({ ...ask(2100, "2"), reduceOnly: true }))
  yield* Effect.zipRight(trader.place(eth({ side: "SELL", size: "1" })), Effect.sleep("1 second"))
  expect(summary(seen.at(-1))).toEqual(["LONG 1 ETH", "SELL 1 ETH 2100"])
})

scenario("account waits for a node that lags and knows no order by its id", function* ({ sandbox, trader }) {
  yield* Effect.zipRight(sandbox.setInfoLag("8 seconds"), sandbox.setOrderStatusLag("1 hour"))
  yield* trader.place(buy("1", { stopLoss: "1900" }))
  yield* trader.place(eth(bid(1950)))
  expect(yield* holds(trader)).toEqual(["LONG 1 ETH", "BUY 1 ETH 1950", "SELL 1 ETH stop 1900"])
})

scenario("a repeated key gives the same order, and does not bring it back to the account", function* ({ trader }) {
  const order = eth({ ...bid(1990), idempotencyKey: "entry" })
  const first = yield* trader.place(order)
  yield* Effect.zipRight(HyperliquidSandbox.tradeTo("ETH", "1985"), Effect.sleep("1 second"))
  const next = yield* build(newProcess(Layer.empty))
  yield* watch(next)
  expect(yield* next.place(order)).toEqual(first)
  expect(yield* holds(next)).toEqual(["LONG 1 ETH"])
})

scenario("polling account moves to the socket", function* ({ trader, requestsOf }) {
  const poll = Effect.repeatN(Effect.delay(trader.account, "1 second"), 11)
  yield* poll
  expect(new Set(yield* requestsOf(poll))).toEqual(new Set(["clearinghouseState"]))
})

scenario("following a trading account takes few reads", function* ({ trader, requestsOf }) {
  yield* watch(trader)
  const round = Effect.gen(function* () {
    yield* trader.setOrders("ETH", [bid(1990), ask(2010)])
    for (const price of ["1989", "2011", "2000"]) yield* HyperliquidSandbox.tradeTo("ETH", price)
    yield* Effect.zipRight(aWhile, trader.account)
  })
  yield* round
  const asked = yield* requestsOf(Effect.repeatN(round, 20))
  // The whole account is read once in five minutes, and its margin after each round's fills.
  const [light, heavy] = Arr.partition(asked, (type) => type !== "clearinghouseState")
  expect(heavy.filter((type) => type !== "order" && type !== "userAbstraction")).toEqual(["frontendOpenOrders"])
  expect(light.length).toBeLessThanOrEqual(21 * 4)
})

scenario("an agent with no address gets its account's fills, from the stream's start", function* ({ sandbox }) {
  yield* sandbox.approveAgent(alice, bob)
  const trader = yield* build(newProcess(Layer.empty, {}, { secret: NativeSecret.eip712(privateKey(2)) }))
  yield* Effect.zipRight(sandbox.executeAs(alice, orderAction(limit(0.1, 2010))), aWhile)
  yield* sandbox.failNext({ type: "delayRequest", duration: "3 seconds" }, { route: "info", times: 2 })
  const fills = yield* Effect.tap(collect(trader.fills), Effect.sleep("1 second"))
  yield* sandbox.executeAs(alice, orderAction(limit(0.2, 2010)))
  yield* Effect.zipRight(trader.place(buy("0.3")), aWhile)
  expect(fills.map(({ size }) => text(size))).toEqual(["0.2", "0.3"])
})

scenario("an order placed elsewhere shows before it has been read", function* ({ sandbox, trader }) {
  const seen = yield* watch(trader)
  yield* sandbox.failNext({ type: "delayRequest", duration: "8 seconds" }, { route: "info" })
  yield* sandbox.executeAs(alice, orderAction(limit(1, 1950)))
  yield* Effect.sleep("2 seconds")
  expect(summary(seen.at(-1))).toEqual(["BUY 1 ETH 1950"])
  expect((yield* trader.setOrders("ETH", [])).removed).toHaveLength(1)
})

scenario("an order that filled before any read showed it is not counted twice", function* ({ sandbox, trader }) {
  yield* sandbox.setOrderStatusLag("1 hour")
  for (const price of ["1990", "1980"]) {
    yield* trader.place(eth(bid(price)))
    yield* HyperliquidSandbox.tradeTo("ETH", price)
    expect((yield* trader.account).openOrders).toEqual([])
  }
})

scenario("changes keeps a fill whole when a cancel finds its order gone", function* ({ sandbox, trader }) {
  const seen = yield* watch(trader)
  yield* Effect.zipRight(trader.setOrders("ETH", [bid("1990")]), Effect.sleep("1 second"))
  const from = seen.length
  yield* Effect.zipRight(sandbox.setInfoLag("1 second"), HyperliquidSandbox.tradeTo("ETH", "1985"))
  yield* Effect.zipRight(trader.setOrders("ETH", []), aWhile)
  expect(seen.slice(from).map(summary)).not.toContainEqual([])
  expect(summary(seen.at(-1))).toEqual(["LONG 1 ETH"])
})

for (const after of [100, 500, 900]) {
  scenario(
    `account keeps a fill whole when a cancel finds its order gone, ${after} ms into a read that lags`,
    function* ({ sandbox, trader }) {
      yield* sandbox.refuseSockets()
      const { orderId } = yield* trader.place(eth(bid(1990)))
      yield* Effect.all([sandbox.setInfoLag("6 seconds"), sandbox.setLatency("400 millis"), Effect.sleep("30 seconds")])
      yield* HyperliquidSandbox.tradeTo("ETH", "1985")
      const cancel = Effect.delay(trader.cancel(eth({ orderId })), after)
      const [{ positions, openOrders }] = yield* Effect.all([trader.account, cancel], { concurrency: 2 })
      expect(positions.length + openOrders.length).toBe(1)
    },
  )
}

scenario("changes keeps a fill whole when a requote replaces its order", function* ({ sandbox, trader }) {
  const seen = yield* watch(trader)
  yield* Effect.zipRight(trader.setOrders("ETH", [bid("1990")]), Effect.sleep("1 second"))
  const from = seen.length
  yield* Effect.zipRight(sandbox.setInfoLag("1 second"), HyperliquidSandbox.tradeTo("ETH", "1985"))
  yield* trader.setOrders("ETH", [bid("1970")])
  const late = yield* collect(trader.changes)
  yield* aWhile
  for (const values of [seen.slice(from), late]) {
    expect(new Set(values.map((account) => summary(account).join()))).toEqual(new Set(["LONG 1 ETH,BUY 1 ETH 1970"]))
  }
})

scenario("changes goes on under a caller who requotes faster than frames come", function* ({ sandbox, trader }) {
  const seen = yield* watch(trader)
  yield* sandbox.setInfoLag("1 second")
  for (let price = 1900; price < 1940; price++) {
    yield* Effect.zipRight(trader.setOrders("ETH", [bid(price)]), Effect.sleep("250 millis"))
  }
  expect(new Set(seen.map((account) => summary(account).join())).size).toBeGreaterThan(5)
})
