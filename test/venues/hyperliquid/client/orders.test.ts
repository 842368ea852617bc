import { expect } from "@effect/vitest"
import { Effect, Either, Option, TestClock } from "effect"
import { Market } from "effect-dango"
import { alice, bid, bob, buy, cloid, inTime, limit, orderAction, scenario, text } from "./harness.js"

const noQuotes = { quotes: false }

scenario(
  "places a limit order in one request once warm, and cancels it by either id",
  function* ({ hyperliquid, wire, resting }) {
    const first = yield* hyperliquid.placeOrder(bid({ price: "1900.50", timeInForce: "POST" }))
    expect(first).toMatchObject({ status: "OPEN", side: "BUY", asset: { displaySymbol: "ETH" } })
    expect(wire.sent[0].action.orders).toEqual([{ ...limit(0.01, 1900.5, "Alo"), c: first.clientOrderId }])
    const asked = wire.asked.length
    const second = yield* hyperliquid.placeOrder(bid({ clientOrderId: cloid(171).toUpperCase() }))
    expect([wire.asked.length, wire.sent.length, second.clientOrderId]).toEqual([asked, 2, cloid(171)])

    yield* hyperliquid.cancelOrder({ symbol: "ETH", orderId: first.orderId })
    yield* hyperliquid.cancelOrder({ symbol: "ETH", clientOrderId: cloid(171) })
    expect(yield* resting).toEqual([])
    const again = yield* Effect.flip(hyperliquid.cancelOrder({ symbol: "ETH", orderId: first.orderId }))
    expect(again).toMatchObject({ _tag: "OrderRejected", reason: "OrderNotFound" })
  },
)

scenario("prices a market order within its slippage of the mid", function* ({ hyperliquid }) {
  const bought = yield* hyperliquid.placeOrder(buy())
  expect([bought.status, text(bought.price), text(bought.filledSize)]).toEqual(["FILLED", "2020", "0.01"])
  const sold = yield* hyperliquid.placeOrder(buy({ side: "SELL", maxSlippage: "0.01234", reduceOnly: true }))
  expect([sold.status, text(sold.price)]).toEqual(["FILLED", "1975.4"])
})

scenario(
  "tells a partial fill that rests from one whose rest is gone",
  function* ({ hyperliquid, sandbox }) {
    const offer = (size) => sandbox.executeAs(bob, orderAction(limit(size, 2000)))
    const told = ({ status, filledSize, averagePrice }) => [status, text(filledSize), text(averagePrice)]
    const order = bid({ size: "1", price: "2000" })
    yield* offer(-0.4)
    expect(told(yield* hyperliquid.placeOrder({ ...order, timeInForce: "IOC" }))).toEqual(["CANCELLED", "0.4", "2000"])
    yield* offer(-0.3)
    expect(told(yield* hyperliquid.placeOrder(order))).toEqual(["PARTIALLY_FILLED", "0.3", "2000"])
    yield* hyperliquid.cancelAll()
    yield* offer(2)
    const cut = yield* hyperliquid.placeOrder({ ...order, side: "SELL", reduceOnly: true })
    expect(told(cut)).toEqual(["CANCELLED", "0.7", "2000"])
  },
  noQuotes,
)

scenario(
  "gives each order of a batch its own result, and a bad one sinks no other",
  function* ({ hyperliquid, resting }) {
    const results = yield* hyperliquid.placeOrders([
      bid(),
      bid({ price: "100", size: "1" }),
      bid({ price: "1900.55" }),
      bid({ size: "5000" }),
      bid({ price: "2100", timeInForce: "POST" }),
      bid({ timeInForce: "IOC" }),
      bid({ symbol: "SOL", price: "90", size: "1" }),
    ])
    expect(
      results.map(Either.match({ onLeft: (error) => error.field ?? error.reason, onRight: ({ status }) => status })),
    ).toEqual(["OPEN", "PriceBand", "price", "InsufficientMargin", "PostOnlyWouldCross", "NoLiquidity", "OPEN"])
    expect(yield* resting).toHaveLength(2)
  },
)

scenario(
  "orders of one moment share an action, apart from post-only ones, those with stops and those whose key is looked up",
  function* ({ hyperliquid, wire }) {
    const orders = Array.from({ length: 20 }, (_, at) =>
      bid({ price: 1900 + at, idempotencyKey: at % 2 ? `k${at}` : undefined }),
    )
    const all = [...orders, bid({ timeInForce: "POST" }), bid({ stopLoss: "1800" })]
    const placed = yield* Effect.forEach(all, hyperliquid.placeOrder, { concurrency: "unbounded" })
    expect(wire.sent.map(({ action }) => action.orders.length).sort()).toEqual([1, 10, 10, 2])
    for (const { orderId, price } of placed) {
      expect(text(Option.getOrThrow(yield* hyperliquid.order({ orderId })).price)).toBe(text(price))
    }
  },
)

scenario("refuses what is off the tick, the lot or the minimum before it signs", function* ({ hyperliquid, wire }) {
  const cases = [
    [bid({ price: "1900.55" }), "price", "use 1900.5 or 1900.6"],
    [bid({ symbol: "BTC", price: "60000.5" }), "price", "use 60000 or 60001"],
    [bid({ size: 0.1 + 0.2 }), "size", "use 0.3 or 0.3001"],
    [bid({ size: "0.005" }), "size", "is worth 9.5 at 1900"],
    [buy({ size: "0.004" }), "size", "is worth 8 at 2000"],
    [bid({ size: "-1" }), "size", "above zero"],
    [bid({ symbol: "eth" }), "symbol", 'Did you mean "ETH"?'],
    [bid({ maxSlippage: "0.01" }), "maxSlippage", "market order"],
    [buy({ maxSlippage: 5 }), "maxSlippage", "fraction"],
    [buy({ timeInForce: "POST" }), "price", "is needed"],
    [bid({ stopLoss: "1950" }), "stopLoss", "below its price"],
    [buy({ stopLoss: "2200" }), "stopLoss", "below its price"],
    [buy({ side: "SELL", takeProfit: "2200" }), "takeProfit", "below its price"],
    [bid({ reduceOnly: true, stopLoss: "1800" }), "stopLoss", "an order that opens"],
    [bid({ takeProfit: { triggerPrice: "2100", price: "2099.99" } }), "takeProfit.price", "tick size"],
    [bid({ takeProfit: { trigerPrice: "2100" } }), "takeProfit.trigerPrice", ""],
    [bid({ clientOrderId: "17" }), "clientOrderId", "32 hex digits"],
    [bid({ reduceonly: true }), "reduceonly", ""],
  ]
  for (const [order, field, reason] of cases) {
    const error = yield* Effect.flip(hyperliquid.placeOrder(order))
    expect(error).toMatchObject({ _tag: "InvalidInput", field, reason: expect.stringContaining(reason) })
  }
  expect(wire.sent).toEqual([])
  const price = yield* Market.roundPrice(yield* hyperliquid.instrument("ETH"), "1900.55", "floor")
  expect((yield* hyperliquid.placeOrder(bid({ price }))).status).toBe("OPEN")
})

scenario(
  "attaches stops to an entry, and one that fires cancels the other",
  function* ({ hyperliquid, sandbox, wire, resting }) {
    const entry = yield* hyperliquid.placeOrder(
      buy({ takeProfit: { triggerPrice: "2200", price: "2190" }, stopLoss: "1800" }),
    )
    expect([entry.status, entry.takeProfit.right.status, entry.stopLoss.right.status]).toEqual([
      "FILLED",
      "OPEN",
      "OPEN",
    ])
    expect(wire.sent[0].action).toMatchObject({
      grouping: "normalTpsl",
      orders: [
        { b: true, r: false },
        { b: false, p: "2190", r: true, t: { trigger: { isMarket: false, triggerPx: "2200", tpsl: "tp" } } },
        { b: false, p: "1620", r: true, t: { trigger: { isMarket: true, triggerPx: "1800", tpsl: "sl" } } },
      ],
    })
    yield* sandbox.setPrice("ETH", "1790")
    expect([(yield* hyperliquid.account()).positions, yield* resting]).toEqual([[], []])
  },
)

scenario(
  "places trigger orders, and stops on the position as it stands",
  function* ({ hyperliquid, sandbox, resting }) {
    const none = yield* Effect.flip(hyperliquid.placePositionStops({ symbol: "ETH", stopLoss: "2300" }))
    expect(none).toMatchObject({ reason: "ReduceOnly" })
    yield* hyperliquid.placeOrder(buy({ side: "SELL", size: "0.5", trigger: { kind: "stopLoss", price: "1950" } }))
    yield* sandbox.setPrice("ETH", "1940")
    const stops = yield* hyperliquid.placePositionStops({ symbol: "ETH", takeProfit: "1700", stopLoss: "2300" })
    expect(Object.keys(stops)).toEqual(["takeProfit", "stopLoss"])
    expect((yield* resting).map(({ side, sz, isPositionTpsl }) => [side, sz, isPositionTpsl])).toEqual([
      ["B", "0.0", true],
      ["B", "0.0", true],
    ])
    expect(yield* hyperliquid.cancelAll({ symbol: "ETH" })).toBeGreaterThan(0)
    expect(yield* resting).toEqual([])
  },
)

scenario(
  "modifies by either id in one action, and says when the old order went all the same",
  function* ({ hyperliquid, wire, resting }) {
    const [one, two] = (yield* hyperliquid.placeOrders([bid(), bid()])).map(Either.getOrThrow)
    const [moved, crossing] = yield* hyperliquid.modifyOrders([
      bid({ price: "1910", replaces: { orderId: one.orderId } }),
      bid({ price: "2100", timeInForce: "POST", replaces: { clientOrderId: two.clientOrderId } }),
    ])
    expect(wire.sent.at(-1).action.modifies).toHaveLength(2)
    expect(crossing.left.message).toContain("The old order was cancelled.")
    expect(yield* resting).toMatchObject([{ limitPx: "1910.0", oid: Number(moved.right.orderId) }])
    const gone = bid({ replaces: { orderId: one.orderId } })
    expect(yield* Effect.flip(hyperliquid.modifyOrder(gone))).toMatchObject({ reason: "OrderNotFound" })
    expect((yield* hyperliquid.modifyOrder({ ...gone, alwaysPlace: true })).status).toBe("OPEN")
  },
)

scenario("schedules a cancel by the venue's clock, and clears it", function* ({ hyperliquid, resting }) {
  yield* hyperliquid.placeOrder(bid())
  expect(yield* Effect.flip(hyperliquid.scheduleCancel({ after: "5 seconds" }))).toMatchObject({ field: "after" })
  yield* hyperliquid.scheduleCancel({ after: "10 seconds" })
  yield* hyperliquid.clearScheduledCancel()
  yield* TestClock.adjust("11 seconds")
  expect(yield* resting).toHaveLength(1)
  yield* hyperliquid.scheduleCancel({ after: "10 seconds" })
  yield* TestClock.adjust("11 seconds")
  expect(yield* resting).toEqual([])
})

scenario(
  "sends actions over the socket once it is open",
  function* ({ hyperliquid, wire, ran, fail }) {
    yield* inTime(hyperliquid.placeOrder(bid()))
    const overHttp = wire.sent.length
    yield* inTime(hyperliquid.placeOrder(bid()))
    expect(wire.sent).toHaveLength(overHttp)
    yield* fail("loseReply")
    expect((yield* inTime(hyperliquid.placeOrder(buy()))).status).toBe("FILLED")
    expect(yield* ran).toHaveLength(3)
  },
  { client: { actionsOverSocket: true } },
)

scenario("signs an order for the caller to send", function* ({ hyperliquid, wire }) {
  const { action, nonce, expiresAfter } = yield* hyperliquid.signOrder(bid({ clientOrderId: cloid(1) }))
  expect(action).toEqual(orderAction(limit(0.01, 1900, "Gtc", { c: cloid(1) })))
  expect([hyperliquid.address, expiresAfter > nonce, wire.sent]).toEqual([alice, true, []])
})

scenario(
  "keeps the old order when the venue would refuse the kind of the new one",
  function* ({ hyperliquid, resting }) {
    const stop = (price) => buy({ trigger: { kind: "stopLoss", price } })
    const replaces = { orderId: (yield* hyperliquid.placeOrder(stop("2100"))).orderId }
    for (const order of [stop("2200"), buy(), bid({ timeInForce: "IOC" })]) {
      expect(yield* Effect.flip(hyperliquid.modifyOrder({ ...order, replaces }))).toMatchObject({
        field: "alwaysPlace",
      })
    }
    expect(yield* resting).toMatchObject([{ triggerPx: "2100.0" }])
    yield* hyperliquid.modifyOrder({ ...stop("2200"), replaces, alwaysPlace: true })
    expect(yield* resting).toMatchObject([{ triggerPx: "2200.0" }])
  },
)
