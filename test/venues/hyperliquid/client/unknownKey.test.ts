import { expect } from "@effect/vitest"
import { Clock, Effect, TestClock } from "effect"
import { addressOf, alice, bid, buy, connect, finish, inTime, loseReply, scenario } from "./harness.js"

const stop = { symbol: "ETH", stopLoss: "1800" }

/** An agent of Alice's with no `address`. The node that answers hears of it 5 seconds late. */
const newAgent = Effect.fnUntraced(function* ({ sandbox, wire }) {
  yield* sandbox.approveAgent(alice, addressOf(9))
  const clock = yield* Effect.clock
  const heardAt = (yield* Clock.currentTimeMillis) + 5_000
  wire.answer = ({ type }) =>
    type === "userRole" && clock.unsafeCurrentTimeMillis() < heardAt ? { role: "missing" } : undefined
  return yield* wire.around(connect({ key: 9 }))
})

scenario("cancelAll of a new agent cancels its own orders at once, and then the account's", function* (scene) {
  const { hyperliquid, resting } = scene
  yield* hyperliquid.placeOrder(bid({ price: "1800" }))
  const agent = yield* newAgent(scene)
  yield* agent.placeOrder(bid())
  const cancelling = yield* Effect.fork(agent.cancelAll())
  yield* TestClock.adjust("1 second")
  expect(yield* resting).toMatchObject([{ limitPx: "1800.0" }])
  expect([yield* finish(cancelling), yield* resting]).toEqual([2, []])
})

scenario("a new agent puts a stop on the position that it opened", function* (scene) {
  const agent = yield* newAgent(scene)
  yield* agent.placeOrder(buy({ size: "1" }))
  yield* inTime(agent.placePositionStops(stop))
  expect(yield* scene.resting).toMatchObject([{ side: "A", triggerPx: "1800.0" }])
})

for (const hasTraded of [false, true]) {
  scenario(`a replaced agent that ${hasTraded ? "has" : "never"} traded calls no account empty`, function* (scene) {
    const { hyperliquid, sandbox, resting } = scene
    yield* hyperliquid.placeOrder(bid())
    yield* sandbox.approveAgent(alice, addressOf(9))
    const agent = yield* connect({ key: 9 })
    yield* (hasTraded ? agent : hyperliquid).placeOrder(buy())
    yield* sandbox.approveAgent(alice, addressOf(10))
    for (const call of [agent.cancelAll(), agent.placePositionStops(stop)]) {
      expect(yield* inTime(Effect.merge(call))).toMatchObject({
        reason: "Unauthorized",
        advice: expect.stringContaining("address"),
      })
    }
    expect(yield* resting).toHaveLength(1)
  })
}

scenario("an agent that was replaced before its lost cancel was found does not call it failed", function* (scene) {
  const { sandbox, wire, resting } = scene
  yield* sandbox.approveAgent(alice, addressOf(9))
  const agent = yield* wire.around(connect({ key: 9 }))
  const { orderId } = yield* agent.placeOrder(bid())
  const lost = [loseReply]
  wire.answer = ({ type, action }) => (type === "userRole" ? { role: "missing" } : action && lost.shift())
  const result = yield* inTime(Effect.merge(agent.cancelOrder({ symbol: "ETH", orderId })))
  expect([result?._tag, yield* resting]).toEqual(["OrderOutcomeUnknown", []])
})
