import { expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { markOf } from "../../../../src/venues/hyperliquid/sending/keyMarks.js"
import { bid, bob, buy, cloid, connect, inTime, limit, loseRequest, orderAction, scenario, text } from "./harness.js"

const keyed = (order, idempotencyKey = "entry") => ({ ...order, idempotencyKey })

it("a key's mark never changes, since orders at the venue bear it", () => {
  // The first 16 bytes of `printf '["effect-dango","order","entry-17"]' | sha256sum`.
  expect(markOf("entry-17", "order")).toBe("0x72296a7bf84bea033c25bdc4cf5dfbc6")
})

for (const statusLag of [0, Number.POSITIVE_INFINITY]) {
  scenario(
    `a new process with no journal finds what ran under a key${statusLag ? ", with unknownOid for all" : ""}`,
    function* ({ hyperliquid, sandbox, ran }) {
      yield* sandbox.setOrderStatusLag(statusLag)
      yield* sandbox.executeAs(bob, orderAction(limit(-0.4, 2000)))
      const orders = [
        keyed(bid({ size: "1", price: "2000", timeInForce: "IOC" }), "part filled"),
        keyed(bid({ stopLoss: "1800" }), "resting"),
        keyed(bid({ price: "1890", clientOrderId: cloid(5) }), "with an id of its own"),
      ]
      const told = ({ orderId, status, filledSize, averagePrice, stopLoss }) =>
        [orderId, status, text(filledSize), text(averagePrice), stopLoss?._tag].join()
      const first = yield* Effect.forEach(orders, hyperliquid.placeOrder)
      const count = (yield* ran).length
      yield* TestClock.adjust("23 hours")
      const again = yield* inTime(Effect.forEach(orders, (yield* connect()).placeOrder))
      expect([again.map(told), (yield* ran).length]).toEqual([first.map(told), count])
    },
    { quotes: false },
  )
}

scenario("a new process refuses a key for other terms than it had", function* ({ hyperliquid, wire }) {
  const waiting = (price) => buy({ trigger: { kind: "stopLoss", price } })
  const stops = (symbol, stopLoss) => ({ symbol, stopLoss })
  const changes = [
    ["placeOrder", buy({ stopLoss: "1800" }), buy({ stopLoss: "1850" })],
    ["placeOrder", waiting("2100"), waiting("2200")],
    ["placeOrder", waiting("2100"), buy()],
    ["placeOrder", buy(), waiting("2100")],
    ["placeOrder", bid(), bid({ timeInForce: "IOC" })],
    ["placePositionStops", stops("ETH", "1800"), stops("ETH", "1850")],
    ["placePositionStops", stops("ETH", "1800"), stops("BTC", "1800")],
  ]
  for (const [at, [method, first]] of changes.entries()) yield* hyperliquid[method](keyed(first, `k${at}`))
  const [next, sent] = [yield* wire.around(connect()), wire.sent.length]
  for (const [at, [method, first, other]] of changes.entries()) {
    expect(yield* Effect.flip(next[method](keyed(other, `k${at}`)))).toMatchObject({ field: "idempotencyKey" })
    yield* next[method](keyed(first, `k${at}`))
  }
  expect(wire.sent).toHaveLength(sent)
})

scenario("a stop that the key's order never had is not passed over", function* ({ hyperliquid }) {
  const { orderId } = yield* hyperliquid.placeOrder(keyed(buy()))
  const again = yield* (yield* connect()).placeOrder(keyed(buy({ stopLoss: "1800" })))
  expect([again.orderId, again.stopLoss.left._tag]).toEqual([orderId, "OrderRejected"])
})

scenario("a new process does not start a second TWAP beside one that may be the key's", function* ({ hyperliquid }) {
  const twap = buy({ size: "1", duration: "10 minutes" })
  const own = [yield* hyperliquid.placeTwap(keyed(twap)), yield* hyperliquid.placeTwap(keyed(twap, "second"))]
  const next = yield* connect()
  expect((yield* Effect.flip(next.placeTwap(keyed(twap)))).message).toMatch(/^The placeTwap call may have run/)
  yield* next.placeTwap(keyed({ ...twap, size: "2" }, "larger"))
  for (const { twapId } of own) yield* next.cancelTwap({ symbol: "ETH", twapId })
  expect(yield* next.placeTwap(keyed(twap, "later"))).toEqual({ twapId: "4" })
})

scenario("a TWAP whose status is not known may be the key's too", function* ({ hyperliquid, sandbox, wire }) {
  const twap = keyed(buy({ size: "1", duration: "10 minutes" }))
  yield* hyperliquid.placeTwap(twap)
  const rows = yield* sandbox.info({ type: "twapHistory", user: hyperliquid.address })
  const paused = [...rows, { ...rows[0], status: { status: "paused" } }]
  wire.answer = ({ type }) => (type === "twapHistory" ? paused : undefined)
  expect((yield* Effect.flip((yield* wire.around(connect())).placeTwap(twap)))._tag).toBe("OrderOutcomeUnknown")
})

scenario("many keys at once are looked up by a few lists", function* ({ hyperliquid, wire, ran }) {
  const orders = Array.from({ length: 100 }, (_, at) => keyed(bid({ price: 1800 + at }), `k${at}`))
  yield* hyperliquid.placeOrders(orders.slice(0, 50))
  yield* (yield* wire.around(connect())).placeOrders(orders)
  expect(yield* ran).toHaveLength(100)
  expect(wire.asked.length).toBeLessThan(20)
})

scenario("a key is free again once the journal would have let it go", function* ({ hyperliquid, fail, ran }) {
  const first = yield* hyperliquid.placeOrder(keyed(buy()))
  yield* TestClock.adjust("25 hours")
  yield* fail("loseReply")
  const second = yield* inTime((yield* connect()).placeOrder(keyed(buy())))
  expect([second.orderId === first.orderId, (yield* ran).length]).toEqual([false, 2])
})

scenario("nothing is signed under a key while the venue cannot be asked", function* ({ hyperliquid, wire }) {
  wire.answer = ({ type }) => (type === "orderStatus" ? loseRequest : undefined)
  const error = yield* inTime(Effect.flip(hyperliquid.placeOrder(keyed(bid()))))
  expect([error._tag, error.idempotencyKey, wire.sent]).toEqual(["OrderOutcomeUnknown", "entry", []])
})

scenario("an unknown outcome says what was sent", function* ({ hyperliquid, wire }) {
  wire.answer = (body) => body.action && loseRequest
  const error = yield* inTime(Effect.flip(hyperliquid.setLeverage({ symbol: "ETH", leverage: 3, marginMode: "CROSS" })))
  expect(error.message).toMatch(/^The setLeverage call may have run/)
})
