import { describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Layer, Metric } from "effect"
import { DangoTrader, Exchange, Feed, Metrics, RetryPolicy } from "effect-dango"
import { Hyperliquid, HyperliquidTrader } from "effect-dango/hyperliquid"
import { HyperliquidSandbox, Sandbox } from "effect-dango/testing"
import { ask, aWhile, bid, build, collect, eth, outageOf, withTimePassing } from "../trading/traderSuite.js"
import * as dango from "../venues/dango/trader/harness.js"
import * as hyperliquid from "../venues/hyperliquid/trader/harness.js"

const pairId = "perp/ethusd"

const countsOf = (names) =>
  Effect.map(
    Metric.snapshot,
    (pairs) =>
      new Map(
        pairs
          .filter(({ metricKey }) => names.test(metricKey.name))
          .map(({ metricKey: { name, tags }, metricState }) => [
            [name.replace(/^dango_|_total$/g, ""), ...tags.map(({ value }) => value)].join(" "),
            metricState.count,
          ]),
      ),
  )

/** What an exporter sees grow while an Effect runs. */
const growth = Effect.fnUntraced(function* (effect, names = /^dango_(orders|refusals)/) {
  const before = yield* countsOf(names)
  yield* effect
  const grown = [...(yield* countsOf(names))].map(([series, count]) => [series, count - (before.get(series) ?? 0)])
  return Object.fromEntries(grown.filter(([, by]) => by > 0))
})

const venues = {
  dango: {
    layer: () => dango.venue({ blocks: { every: "1 second" } }),
    trader: DangoTrader.layer,
    sandbox: Sandbox.Sandbox,
    tradeTo: Sandbox.tradeTo,
    successor: dango.newProcess(Layer.empty),
    address: Effect.map(Exchange.Exchange, ({ address }) => address),
    placeDirectly: (idempotencyKey, size = "1") =>
      Effect.flatMap(Exchange.Exchange, (exchange) =>
        exchange.submitLimitOrder({ pairId, size, limitPrice: "1940" }, { idempotencyKey }),
      ),
  },
  hyperliquid: {
    layer: () => hyperliquid.venue({ blocks: { every: "200 millis" } }),
    trader: HyperliquidTrader.layer,
    sandbox: HyperliquidSandbox.HyperliquidSandbox,
    tradeTo: HyperliquidSandbox.tradeTo,
    successor: hyperliquid.newProcess(Layer.empty),
    address: Effect.map(Hyperliquid.Hyperliquid, ({ address }) => address),
    placeDirectly: (idempotencyKey, size = "1") =>
      Effect.flatMap(Hyperliquid.Hyperliquid, (client) =>
        client.placeOrder(eth({ ...bid("1940", size), idempotencyKey })),
      ),
  },
}

const on =
  ({ layer, trader }) =>
  (name, body, options = {}) =>
    it.effect(name, () =>
      Effect.flatMap(build(trader(options)), (built) => Effect.gen(() => body(built))).pipe(
        Effect.scoped,
        Effect.provide(layer()),
        withTimePassing,
      ),
    )

describe.each(Object.entries(venues))("on %s", (name, venue) => {
  const test = on(venue)
  const orders = (outcome) => `orders ${name} ${outcome}`

  test("an order counts once, through the Trader or the client, and a repeat does not", function* (trader) {
    const keyed = eth({ ...bid("1950"), stopLoss: "1900", idempotencyKey: "a" })
    const once = Effect.all([trader.place(keyed), venue.placeDirectly("b")])
    const others = [trader.place(eth(bid("1930"))), venue.placeDirectly(undefined)]
    expect(yield* growth(Effect.all([once, ...others]), /^dango_(order|refusals)/)).toEqual({
      [orders("accepted")]: 4,
      [`order_milliseconds ${name}`]: 4,
    })
    const afterRestart = Effect.flatMap(build(venue.successor), (next) => next.place(keyed))
    const wrong = Effect.flip(trader.place(eth(bid("-1"))))
    expect(yield* growth(Effect.all([once, aWhile, afterRestart, wrong, trader.cancelAll()]))).toEqual({})
  })

  test("quotes, stops and closes are orders, and each refusal has its reason", function* (trader) {
    const quotes = [bid("1950"), bid("1940"), { ...ask("1960"), timeInForce: "POST" }, ask("2050")]
    const refused = [trader.place(eth(bid("1950", "5000"))), venue.placeDirectly(undefined, "5000")].map(Effect.flip)
    expect(yield* growth(Effect.all([trader.setOrders("ETH", quotes), ...refused]))).toEqual({
      [orders("accepted")]: 3,
      [orders("refused")]: 3,
      [`refusals ${name} InsufficientMargin`]: 2,
      [`refusals ${name} PostOnlyWouldCross`]: 1,
    })
    const round = [
      trader.place(eth({ side: "BUY", size: "1" })),
      trader.setStops("ETH", { stopLoss: "1900" }),
      trader.flatten(),
    ]
    expect(yield* growth(Effect.all(round))).toEqual({ [orders("accepted")]: 3 })
  })

  test(
    "what a limit holds back is refused",
    function* (trader) {
      const calls = [
        Effect.flip(trader.place(eth(bid("1950", "2")))),
        trader.setOrders("ETH", [bid("1950"), bid("1940")]),
      ]
      expect(yield* growth(Effect.all(calls))).toEqual({
        [orders("accepted")]: 1,
        [orders("refused")]: 2,
        [`refusals ${name} RiskLimit`]: 2,
      })
    },
    { maxPositionValue: "3000" },
  )

  test("an order with no answer is unknown, and its repeat is no new order", function* (trader) {
    yield* trader.place(eth(bid("1930")))
    const sandbox = yield* venue.sandbox
    const place = trader.place(eth({ ...bid("1950"), idempotencyKey: "lost" }))
    const lost = Effect.gen(function* () {
      yield* sandbox.failNext(
        { type: "delayReply", duration: "1 minute" },
        { route: name === "dango" ? "broadcast" : "exchange", times: 9 },
      )
      const error = yield* Effect.flip(RetryPolicy.locally(place, { deadline: "3 seconds" }))
      expect(error._tag).toBe("OrderOutcomeUnknown")
      yield* Effect.all([sandbox.clearFaults, aWhile, place])
    })
    expect(yield* growth(lost)).toEqual({ [orders("unknown")]: 1 })
  })

  test("an order that goes again after a lost reply is a retry of its venue", function* (trader) {
    yield* trader.place(eth(bid("1930")))
    const sandbox = yield* venue.sandbox
    yield* sandbox.failNext({ type: "loseReply" }, { route: name === "dango" ? "broadcast" : "exchange" })
    const grown = yield* growth(trader.place(eth(bid("1950"))), /^dango_retries/)
    expect(grown).toEqual({ [`retries ${name} broadcast`]: 1 })
  })

  test("a fill counts once, however many streams give it", function* (trader) {
    const [since, address] = [new Date(yield* Clock.currentTimeMillis), yield* venue.address]
    const streams = [trader.fills, trader.fills, Feed.subscribe({ provider: name, channel: "fills", address })]
    const run = Effect.gen(function* () {
      const seen = yield* Effect.zipLeft(Effect.forEach(streams, collect), aWhile)
      yield* Effect.all([trader.place(eth({ side: "BUY", size: "0.1" })), trader.place(eth(bid("1990")))])
      yield* Effect.zipRight(venue.tradeTo("ETH", "1980"), aWhile)
      seen.push(yield* Effect.zipLeft(collect(trader.fillsSince(since)), aWhile))
      expect(seen.map((fills) => fills.flat().length)).toEqual([2, 2, 2, 2])
    })
    expect(yield* growth(run, /^dango_fills/)).toEqual({ [`fills ${name} taker`]: 1, [`fills ${name} maker`]: 1 })
  })

  test("an outage is counted under its venue, and can be read with any of its tags", function* (trader) {
    const read = Metric.tagged(Metrics.retries, "kind", "read")
    const views = [
      read,
      Metric.tagged(read, "venue", name),
      Metrics.retries.pipe(Metric.tagged("venue", name), Metric.tagged("kind", "read")),
    ]
    const values = Effect.forEach(views, (view) => Effect.map(Metric.value(view), ({ count }) => count))
    const before = yield* values
    const run = Effect.gen(function* () {
      const outage = yield* Effect.fork(outageOf(venue.sandbox)("20 seconds"))
      yield* Effect.all([
        Effect.sleep("1 second"),
        collect(trader.changes),
        collect(trader.fillsSince(new Date(0))),
        outage,
        aWhile,
      ])
      yield* Effect.zipRight((yield* venue.sandbox).dropSockets, aWhile)
    })
    const grown = yield* growth(run, /^dango_/)
    expect(Object.keys(grown).filter((series) => series.split(" ")[1] !== name)).toEqual([])
    expect(grown[`reconnects ${name}`]).toBeGreaterThan(0)
    const retried = grown[`retries ${name} read`]
    expect((yield* values).map((count, at) => count - before[at])).toEqual([retried, retried, retried])
  })
})

const budget = (limit, metric = Metrics.requestBudget) =>
  Effect.map(Metric.value(Metric.tagged(metric, "limit", limit)), ({ value }) => value)

on({ ...venues.hyperliquid, layer: () => hyperliquid.venue({ rateLimit: true }) })(
  "Hyperliquid's budget is what the venue says is left",
  function* (trader) {
    yield* Effect.all([trader.place(eth(bid("1950"))), aWhile, trader.setOrders("BTC", [bid("59000"), bid("58000")])])
    const { remaining } = yield* (yield* Hyperliquid.Hyperliquid).requestBudget()
    const ofAccount = Metric.tagged(Metrics.requestBudget, "account", yield* venues.hyperliquid.address)
    expect(yield* budget("address", ofAccount)).toBe(remaining)
    yield* Effect.all([Effect.sleep("3 minutes"), trader.place(eth(bid("1950"))), aWhile])
    const weight = yield* budget("weight")
    yield* trader.place(eth(bid("1950")))
    expect(yield* budget("weight")).toBe(weight - 1)
  },
)

on({ ...venues.dango, layer: () => dango.venue({ rateLimit: true }) })(
  "Dango's budget is what is left of the limiter's window",
  function* (trader) {
    yield* Effect.all([trader.account, aWhile, trader.account, trader.account])
    expect(yield* budget("requests")).toBe(165)
  },
)

on(venues.dango)("signed bytes count once, and so does their refusal in a block", function* () {
  const exchange = yield* Exchange.Exchange
  const crossing = yield* exchange.prepare.submitLimitOrder({
    pairId,
    size: "1",
    limitPrice: "2050",
    timeInForce: "POST",
  })
  const { tx, txHash } = yield* exchange.sign([crossing, crossing], { gasLimit: 5_000_000 })
  const refusal = Effect.flip(exchange.waitForTx(txHash))
  const before = yield* Metric.value(Metrics.orderMillis)
  const again = Effect.ignore(exchange.broadcast(tx))
  expect(yield* growth(Effect.all([again, again, refusal, refusal, again]))).toEqual({
    "orders dango accepted": 2,
    "refusals dango PostOnlyWouldCross": 2,
  })
  const after = yield* Metric.value(Metrics.orderMillis)
  expect([after.count - before.count, after.buckets.at(-1)[1]]).toEqual([2, after.count])
})

on(venues.dango)("each metric reads the series that an exporter sees", function* (trader) {
  yield* Effect.all([collect(trader.fills), aWhile, trader.place(eth({ side: "BUY", size: "0.1" })), aWhile])
  yield* Effect.flip(trader.place(eth(bid("1950", "5000"))))
  for (const name of ["requests", "transactions", "orders", "refusals", "fills"]) {
    const exported = [...(yield* countsOf(new RegExp(`^dango_${name}_total`))).values()].reduce((a, b) => a + b)
    expect((yield* Metric.value(Metrics[name])).count).toBe(exported)
  }
})
